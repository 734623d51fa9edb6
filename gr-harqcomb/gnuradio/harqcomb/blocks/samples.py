"""Blocks that join the streams of all antennas to a recording or a socket."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence

from gnuradio.harqcomb.blocks.base import WORK_DONE, Block
from gnuradio.harqcomb.blocks.gaps import mark_gap, until_gap
from harqcomb.simd import Complex

_BUFFER = 1 << 19


class SampleSource(Block):
    """A GNU Radio source whose samples come from a function.

    read: fills the start of a (samples,) array for each antenna and gives the count, or None at the
    end. It must not wait for long. gaps: samples lost, by the index of the one that follows them.
    """

    def __init__(
        self,
        name: str,
        antennas: int,
        read: Callable[[Sequence[Complex]], int | None],
        gaps: Mapping[int, int],
    ) -> None:
        super().__init__(name, outputs=antennas, buffer=_BUFFER)
        self._read, self._gaps = read, deque(sorted(gaps.items()))
        # `read` does the waiting. The scheduler would add a quarter of a second.
        self.set_blkd_input_timer_value(1)

    def _work(self, inputs: Sequence[Complex], outputs: Sequence[Complex]) -> int:
        count = self._read(outputs)
        while count and self._gaps and self._gaps[0][0] < self.nitems_written(0) + count:
            mark_gap(self, *self._gaps.popleft())
        return WORK_DONE if count is None else count


class SampleSink(Block):
    """A GNU Radio sink that hands its samples to a function.

    write: takes a (samples,) array for each antenna and gives how many of each it used. It must not
    wait for long. skip: takes the length of each gap; `write` must then use all.
    """

    def __init__(
        self,
        name: str,
        antennas: int,
        write: Callable[[Sequence[Complex]], int],
        skip: Callable[[int], None] | None = None,
    ) -> None:
        super().__init__(name, inputs=antennas)
        self._write, self._skip = write, skip

    def _work(self, inputs: Sequence[Complex], outputs: Sequence[Complex]) -> int:
        count = min(map(len, inputs))
        if self._skip:
            lost, count = until_gap(self, count)
            if lost:
                self._skip(lost)
        self.consume_each(self._write([row[:count] for row in inputs]))
        return 0
