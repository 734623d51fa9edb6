"""From a stream of samples to the slots of one link."""

from collections.abc import Iterable, Iterator, Sequence

from harqcomb.harq.grant import Slot
from harqcomb.link.framing import Framing
from harqcomb.link.header import ForeignHeaderError
from harqcomb.simd import Complex
from harqcomb.waveform.base import Burst


class SlotFinder:
    """A demodulator, and the reader of its headers. Frames of other links are counted and left out.

    mismatch: how the settings of the last such frame differed.
    """

    def __init__(self, framing: Framing) -> None:
        self._framing, self._demodulator = framing, framing.waveform.demodulator()
        self._samples = self._foreign = 0
        self._placer, self.mismatch = framing.placer(), ""

    def push(self, samples: Sequence[Complex] | Complex) -> Iterator[Slot]:
        """samples: (n,) for each antenna. An observation lasts until the next is asked for."""
        self._samples += len(samples[0])
        return self._ours(self._demodulator.push(samples))

    def flush(self) -> Iterator[Slot]:
        return self._ours(self._demodulator.flush())

    def _ours(self, bursts: Iterable[Burst]) -> Iterator[Slot]:
        transport = self._framing.transport
        for burst in bursts:
            try:
                grant = self._framing.headers.unpack(burst.header)
                if burst.observation.vectors != self._placer.vectors(grant):
                    raise ForeignHeaderError("the transmitter's bursts have another length")
            except ForeignHeaderError as error:
                self._foreign, self.mismatch = self._foreign + 1, str(error)
                continue
            seen = self._placer.undo(grant, burst.observation)
            yield Slot(grant, transport.transmission(grant), seen, burst)

    def counters(self) -> dict[str, int]:
        return {
            "samples": self._samples,
            "frames_detected": self._demodulator.frames_detected,
            "header_errors": self._demodulator.header_errors,
            "frames_foreign": self._foreign,
        }
