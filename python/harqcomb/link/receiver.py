"""The whole receiving end: samples in; PDUs, feedback and measurements out."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from functools import partial
from typing import Any, NamedTuple

from harqcomb.harq.adaptation.receiver import AdaptiveReceiver
from harqcomb.harq.receiver import Receiver
from harqcomb.harq.reports.ends import Follower
from harqcomb.harq.rx.memory import Pool
from harqcomb.link.framing import Framing
from harqcomb.link.header import ForeignHeaderError, Header
from harqcomb.link.peer import Delivery, Outcome
from harqcomb.observation import Observation
from harqcomb.simd import Complex, Mask
from harqcomb.waveform.base import Burst


class Arrival(NamedTuple):
    """A frame of this link. observation: the vectors that carry code blocks, with no hop."""

    header: Header
    observation: Observation
    burst: Burst


class FrameFinder:
    """Samples to frames. Frames of a link with other settings are counted and left out.

    mismatch: how the settings of the last such frame differed.
    """

    def __init__(self, framing: Framing) -> None:
        self._framing, self._demodulator = framing, framing.waveform.demodulator()
        self._samples = self._foreign = 0
        self._hopper, self.mismatch = framing.hopper(), ""

    def push(self, samples: Sequence[Complex] | Complex) -> Iterator[Arrival]:
        """samples: one array for each antenna. Use each frame before asking for the next."""
        self._samples += len(samples[0])
        return self._ours(self._demodulator.push(samples))

    def flush(self) -> Iterator[Arrival]:
        return self._ours(self._demodulator.flush())

    def _ours(self, bursts: Iterable[Burst]) -> Iterator[Arrival]:
        for burst in bursts:
            try:
                header = self._framing.headers.unpack(burst.header)
            except ForeignHeaderError as error:
                self._foreign, self.mismatch = self._foreign + 1, str(error)
                continue
            seen = self._hopper.undo(burst.observation, (header.hop,))
            yield Arrival(header, seen.head(self._framing.layout.vectors), burst)

    def counters(self) -> dict[str, int]:
        return {
            "samples": self._samples,
            "frames_detected": self._demodulator.frames_detected,
            "header_errors": self._demodulator.header_errors,
            "frames_foreign": self._foreign,
        }


class Heard(NamedTuple):
    """passed: (blocks, streams), or None for a poll or a frame that was of no use."""

    arrival: Arrival
    passed: Mask | None
    outcome: Outcome


class Listener:
    """`finder`, the receiver and `delivery` in a row."""

    def __init__(self, framing: Framing) -> None:
        self._blocks, settings = framing.blocks, framing.settings
        self._receiver = (
            AdaptiveReceiver(framing.ladder, settings.processes)
            if framing.ladder
            else Receiver(settings, framing.layout, settings.processes)
        )
        form = framing.reports
        self._followers = Pool(settings.processes, partial(Follower, form)) if form else None
        self.finder, self.delivery = FrameFinder(framing), Delivery(framing)

    def prepare(self) -> None:
        """Do now what would hold up the first frame of each process."""
        self._receiver.prepare()

    def push(self, samples: Sequence[Complex] | Complex) -> Iterator[Heard]:
        return map(self._receive, self.finder.push(samples))

    def flush(self) -> Iterator[Heard]:
        """At the end of the stream. Follow it with `delivery.flush()`."""
        return map(self._receive, self.finder.flush())

    def _receive(self, arrival: Arrival) -> Heard:
        header = arrival.header
        seen = None if header.is_poll else arrival.observation
        follower = self._followers[header.process] if self._followers else None
        if follower and seen:
            seen = follower.undo(header, seen)
        if seen is None:
            return Heard(arrival, None, self.delivery.accept(header, None, None))
        if isinstance(self._receiver, AdaptiveReceiver):
            passed, payloads, qualities = self._receiver.receive(header, seen)
            outcome = self.delivery.accept(header, passed, payloads, qualities=qualities)
            return Heard(arrival, passed, outcome)
        transmission = header.transmission(self._blocks)
        blocks = self._receiver.receive(header.process, transmission, seen)
        report = b""
        if follower:
            posteriors = partial(self._receiver.posteriors, header.process, transmission.rounds)
            report = follower.report(blocks.pending, posteriors)
            arrival = arrival._replace(observation=seen)  # of the symbols, not of the antennas
        outcome = self.delivery.accept(header, blocks.passed, blocks.payloads, report)
        return Heard(arrival, blocks.passed, outcome)

    def counters(self) -> dict[str, Any]:
        return self.finder.counters() | asdict(self.delivery.counters)
