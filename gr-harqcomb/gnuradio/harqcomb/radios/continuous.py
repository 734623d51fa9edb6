"""The blocks in front of a radio that must never run out of samples."""

import queue
import threading
from collections.abc import Sequence
from contextlib import suppress

from gnuradio.harqcomb.blocks.base import WORK_DONE, Block
from gnuradio.harqcomb.radios.buffers import lead_samples
from gnuradio.harqcomb.radios.timing import BurstGatherer
from harqcomb.simd import Complex

_WAIT_SECONDS = 0.1
_SMALLEST_STEP = 2048
_STEPS = 8  # in the buffer


class BurstQueue(BurstGatherer):
    """Takes bursts, and hands each to its `filler` once it is whole.

    They are two blocks because one that needs no input never learns that its input has ended.
    held: samples that the radio may take and not send until it has more.
    """

    def __init__(self, name: str, antennas: int, rate: float, lead: float, held: int) -> None:
        super().__init__(name, antennas)
        self._bursts: queue.Queue[Complex] = queue.Queue(2)
        self._complete = threading.Event()
        buffer = lead_samples(rate, lead)
        self.filler = _Filler(name, antennas, buffer, held, self._bursts, self._complete)

    def _work(self, inputs: Sequence[Complex], outputs: Sequence[Complex]) -> int:
        burst = self._gather(inputs)
        while burst is not None and not self.filler._ended.is_set():
            with suppress(queue.Full):
                self._bursts.put(burst, timeout=_WAIT_SECONDS)
                break
        return 0

    def _open(self) -> None:
        self._complete.clear()

    def _close(self) -> None:
        self._complete.set()


class _Filler(Block):
    """An unbroken stream: the bursts, with zeros wherever none is ready. The radio paces it."""

    def __init__(
        self,
        name: str,
        antennas: int,
        buffer: int,
        held: int,
        bursts: queue.Queue[Complex],
        complete: threading.Event,
    ) -> None:
        self._step = max(buffer // _STEPS, _SMALLEST_STEP)
        super().__init__(name, outputs=antennas, buffer=_STEPS * self._step)
        self._offer_room_in(self._step)
        self._bursts, self._complete, self._held = bursts, complete, held
        self._rest: Complex | None = None
        self._zeros = 0  # since the last burst

    def _work(self, inputs: Sequence[Complex], outputs: Sequence[Complex]) -> int:
        complete = self._complete.is_set()  # before the queue is looked at
        if self._rest is None and not self._bursts.empty():
            self._rest, self._zeros = self._bursts.get(), 0
        if self._rest is None:
            if complete and self._zeros >= self._held:
                return WORK_DONE
            for output in outputs:
                output[: self._step] = 0
            self._zeros += self._step
            return self._step
        count = min(self._rest.shape[1], *map(len, outputs))
        for output, row in zip(outputs, self._rest, strict=True):
            output[:count] = row[:count]
        self._rest = self._rest[:, count:] if count < self._rest.shape[1] else None
        return count
