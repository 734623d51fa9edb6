"""Blocks that join the streams of all antennas to a recording or a socket."""

from collections.abc import Callable, Sequence

from gnuradio.harqcomb.block import WORK_DONE, Block
from harqcomb.simd import Complex

_BUFFER = 1 << 19


class SampleSource(Block):
    """read: fills the start of an array for each antenna and gives the count, or None at the end.
    It must not wait for long."""

    def __init__(
        self, name: str, antennas: int, read: Callable[[Sequence[Complex]], int | None]
    ) -> None:
        super().__init__(name, outputs=antennas, buffer=_BUFFER)
        self._read = read
        # `read` does the waiting. The scheduler would add a quarter of a second.
        self.set_blkd_input_timer_value(1)

    def _work(self, inputs: Sequence[Complex], outputs: Sequence[Complex]) -> int:
        count = self._read(outputs)
        return WORK_DONE if count is None else count


class SampleSink(Block):
    """write: takes an array for each antenna and gives how many samples of each it used.
    It must not wait for long."""

    def __init__(self, name: str, antennas: int, write: Callable[[Sequence[Complex]], int]) -> None:
        super().__init__(name, inputs=antennas)
        self._write = write

    def _work(self, inputs: Sequence[Complex], outputs: Sequence[Complex]) -> int:
        count = min(map(len, inputs))
        self.consume_each(self._write([row[:count] for row in inputs]))
        return 0
