"""The base of the blocks that put bursts on streams."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from gnuradio.harqcomb.blocks.base import WORK_DONE, buffer_samples
from gnuradio.harqcomb.blocks.changes import Adjustable
from harqcomb.simd import Complex

_START, _END = pmt.intern("tx_sob"), pmt.intern("tx_eob")


class BurstSource(Adjustable):
    """Emits whole bursts, tagged as a USRP sink expects, and nothing between them."""

    def __init__(self, name: str, outputs: int, burst_samples: int, byte_inputs: int = 0) -> None:
        buffer = buffer_samples(burst_samples)
        super().__init__(name, byte_inputs, outputs, buffer, input_type=np.uint8)
        self._samples = 0
        self._rest: Complex | None = None

    def counters(self) -> dict[str, Any]:
        return {"samples": self._samples} | super().counters()

    @abstractmethod
    def _next_burst(self) -> Complex | None:
        """(outputs, samples), or None if there is nothing to send now."""

    @abstractmethod
    def _exhausted(self) -> bool:
        """There will be no more bursts."""

    def _work(self, inputs: Sequence[Complex], outputs: Sequence[Complex]) -> int:
        burst = self._rest
        if burst is None:
            burst = self._next_burst()
            if burst is None:
                return WORK_DONE if self._exhausted() else 0
            self._tag(len(outputs), 0, _START)
        count = min(burst.shape[1], *map(len, outputs))
        for output, row in zip(outputs, burst, strict=True):
            output[:count] = row[:count]
        self._rest = burst[:, count:] if count < burst.shape[1] else None
        if self._rest is None:
            self._tag(len(outputs), count - 1, _END)
        self._samples += count
        return count

    def _tag(self, ports: int, offset: int, key: object) -> None:
        for port in range(ports):
            self.add_item_tag(port, self.nitems_written(port) + offset, key, pmt.PMT_T)
