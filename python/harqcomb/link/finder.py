"""From a stream of samples to the slots of one link."""

from collections.abc import Iterable, Iterator, Sequence

from harqcomb.harq.grant import Grant, Slot
from harqcomb.link.framing import Framing
from harqcomb.link.header import ForeignHeaderError
from harqcomb.simd import Complex
from harqcomb.waveform.base import Burst, Capture


class SlotFinder:
    """A demodulator, and the reader of its headers. Frames of other links are counted and left out.

    mismatch: how the settings of the last such frame differed.
    """

    def __init__(self, framing: Framing, *, robust: bool = True) -> None:
        """robust: as for `Waveform.demodulator`."""
        self._framing, self.demodulator = framing, framing.waveform.demodulator(robust=robust)
        self._samples = self._foreign = 0
        self._placer, self.mismatch = framing.placer(), ""

    def push(self, samples: Sequence[Complex] | Complex) -> Iterator[Slot]:
        """samples: (n,) for each antenna. An observation lasts until the next is asked for."""
        return (self.slot(grant, capture.burst()) for grant, capture in self.find(samples))

    def flush(self) -> Iterator[Slot]:
        return (self.slot(grant, capture.burst()) for grant, capture in self.find_last())

    def find(self, samples: Sequence[Complex] | Complex) -> Iterator[tuple[Grant, Capture]]:
        """As `push`, but the bodies are left to the caller. samples: (n,) for each antenna."""
        self._samples += len(samples[0])
        return self._ours(self.demodulator.find(samples))

    def find_last(self) -> Iterator[tuple[Grant, Capture]]:
        """The same for `flush`."""
        return self._ours(self.demodulator.find_last())

    def slot(self, grant: Grant, burst: Burst) -> Slot:
        seen = self._placer.undo(grant, burst.observation)
        return Slot(grant, self._framing.transport.transmission(grant), seen, burst)

    def _ours(self, captures: Iterable[Capture]) -> Iterator[tuple[Grant, Capture]]:
        for capture in captures:
            try:
                grant = self._framing.headers.unpack(capture.lock.header)
                if capture.vectors != self._placer.vectors(grant):
                    raise ForeignHeaderError("the transmitter's bursts have another length")
            except ForeignHeaderError as error:
                self._foreign, self.mismatch = self._foreign + 1, str(error)
                continue
            yield grant, capture

    def counters(self) -> dict[str, int]:
        return {
            "samples": self._samples,
            "frames_detected": self.demodulator.frames_detected,
            "header_errors": self.demodulator.header_errors,
            "frames_foreign": self._foreign,
        }
