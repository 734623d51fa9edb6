"""The block behind a radio's source, which never keeps the radio waiting."""

import threading
from collections.abc import Sequence
from typing import Any

import pmt

from gnuradio.harqcomb._runtime.pdus import Pmt
from gnuradio.harqcomb.blocks.base import WORK_DONE, Block
from gnuradio.harqcomb.blocks.gaps import mark_gap
from gnuradio.harqcomb.radios.buffers import keep_for_restart
from gnuradio.harqcomb.radios.levels import Meter
from harqcomb.simd import Complex

_TIME, _RATE = pmt.intern("rx_time"), pmt.intern("rx_rate")


class OverflowTagger(Block):
    """Passes samples on, and puts a `gap` tag wherever some are missing.

    A jump in `rx_time` is an overflow. If the receiver falls behind by `backlog` samples, this
    sheds samples until it has made room for several frames. Overflows would instead take a little
    out of every frame.

    stamped: the radio tells the time. Otherwise gr-soapy marks an overflow only by repeating its
    `rx_rate` tag, and the gap counts as one sample.
    source: the driver's block in front, whose buffers are the radio's margin.
    flowing: set once samples have come.
    """

    def __init__(
        self,
        antennas: int,
        rate: float,
        backlog: int,
        name: str = "USRP Source",
        *,
        stamped: bool = True,
        source: Any = None,
    ) -> None:
        step = backlog // 16
        super().__init__(name, antennas, antennas, 16 * step)
        self._stamped, self._source, self.flowing = stamped, source, threading.Event()
        self._offer_room_in(step)
        # The scheduler offers at most half a buffer, and calls no block that has less than a step.
        self._rate, self._enough_room, self._reserve = rate, 5 * step, 3 * step // 2
        self._origin: int | None = None
        self._missing = self._overflows = self._lost = self._shed = 0
        self._shedding = self._finishing = False
        self._meter = Meter()

    def counters(self) -> dict[str, float]:
        own = {"overflows": self._overflows, "samples_lost": self._lost, "samples_shed": self._shed}
        return own | self._meter.counters()

    def finish(self) -> None:
        """End the streams, so that the blocks behind deliver what they hold."""
        self._finishing = True

    def _open(self) -> None:
        self._origin, self._finishing = None, False

    def _close(self) -> None:
        self.flowing.clear()
        if self._source:
            keep_for_restart(self._source)

    def _work(self, inputs: Sequence[Complex], outputs: Sequence[Complex]) -> int:
        if self._finishing:
            return WORK_DONE
        if self._origin is None:
            self.flowing.set()
        count = self._follow_time(min(map(len, inputs)))
        room = min(map(len, outputs)) - self._reserve
        was_shedding = self._shedding
        self._shedding = room < (self._enough_room if was_shedding else 1)
        if self._shedding:
            self._warn("this host cannot keep up, so frames are shed. Lower sample-rate.")
            self._missing, self._shed = self._missing + count - 1, self._shed + count - 1
        if self._missing and not (was_shedding and self._shedding):
            mark_gap(self, self.nitems_written(0), self._missing)
            self._missing = 0
        if self._shedding:
            # GNU Radio makes a block that gives nothing wait for its reader, so one zero goes on.
            for output in outputs:
                output[0] = 0
            self.consume_each(count)
            return 1
        count = min(count, room)
        for output, row in zip(outputs, inputs, strict=True):
            output[:count] = row[:count]
        self._meter.add(row[:count] for row in inputs)
        if self._meter.clipped:
            self._warn("the signal clips. Lower rx-gain, or add attenuation.")
        self.consume_each(count)
        return count

    def _follow_time(self, count: int) -> int:
        """Note a jump in time at the first sample. Gives how many come before the next stamp."""
        start, key = self.nitems_read(0), _TIME if self._stamped else _RATE
        for tag in self.get_tags_in_range(0, start, start + count, key):
            if tag.offset > start:
                count = min(count, tag.offset - start)
                continue
            if lost := self._lost_before(start, tag.value):
                self._overflows, self._lost = self._overflows + 1, self._lost + lost
                self._missing += lost
                self._warn("the radio overflowed. If that goes on, lower sample-rate.")
        return count

    def _lost_before(self, start: int, stamp: Pmt) -> int:
        before = self._origin
        self._origin = round(sum(pmt.to_python(stamp)) * self._rate) - start if self._stamped else 0
        if before is None:
            return 0
        jump = abs(self._origin - before)
        return (jump if jump > 1 else 0) if self._stamped else 1
