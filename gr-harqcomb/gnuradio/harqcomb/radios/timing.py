"""The block in front of a radio's sink, which gives each burst its time."""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pmt

from gnuradio.harqcomb._runtime.pdus import Pmt
from gnuradio.harqcomb.blocks.base import Block
from gnuradio.harqcomb.radios.buffers import lead_samples
from gnuradio.harqcomb.radios.levels import Meter
from gnuradio.harqcomb.radios.status import BurstFaults
from harqcomb.simd import Complex

LENGTH_TAG = "burst_length"
_END, _TIME = pmt.intern("tx_eob"), pmt.intern("tx_time")
_STEP = 1 << 17  # samples of room that the scheduler waits for
_LONGEST_BURST = 1 << 21
_PAUSE_SECONDS = 100e-6  # for the radio to end one burst before the next is due
_NAP_SECONDS = 0.2
_CLOCK_SECONDS = 0.5  # between readings of the radio's clock, each of which is a round trip


class BurstGatherer(Block):
    """The base of the blocks that take whole bursts, of any length, that end in `tx_eob`."""

    def __init__(self, name: str, inputs: int, outputs: int = 0, buffer: int = 0) -> None:
        super().__init__(name, inputs, outputs, buffer)
        self._pieces: list[Complex] = []
        self._meter = Meter()

    def counters(self) -> dict[str, float]:
        return self._meter.counters() | super().counters()

    def _gather(self, inputs: Sequence[Complex]) -> Complex | None:
        """Consume samples up to the end of a burst. Gives it, (antennas, samples), once whole."""
        start, count = self.nitems_read(0), min(map(len, inputs))
        ends = [tag.offset for tag in self.get_tags_in_range(0, start, start + count, _END)]
        count = min(ends) + 1 - start if ends else count
        self._pieces.append(np.stack([row[:count] for row in inputs]))
        self.consume_each(count)
        if not ends:
            if sum(piece.shape[1] for piece in self._pieces) > _LONGEST_BURST:
                raise ValueError("the stream has no tx_eob tags; take it from the HARQ Transmitter")
            return None
        pieces, self._pieces = self._pieces, []
        burst = pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=1)
        self._meter.add(burst)
        if self._meter.clipped:
            self._warn("the peaks of the signal clip. Raise backoff, and tx-gain with it.")
        return burst


class BurstTimer(BurstGatherer):
    """Bursts that end in `tx_eob` in; the same with `tx_time` and a length tag out.

    A burst is timed only once all of it is here, and then leaves between one and two leads ahead.
    A radio holds little of that, so the buffer behind this block has room for all of it.

    clock: gives the radio's time in seconds. The port `status` takes reports of bursts.
    reporter: the sink whose `async_msgs` those are.
    """

    def __init__(
        self,
        antennas: int,
        rate: float,
        lead: float,
        clock: Callable[[], float],
        name: str = "USRP Sink",
        reporter: Any = None,
    ) -> None:
        steps = math.ceil(lead_samples(rate, 2 * lead) / _STEP) + 3
        super().__init__(name, antennas, antennas, steps * _STEP)
        self._offer_room_in(_STEP)
        self._rate, self._lead, self._clock = rate, lead, clock
        self._burst: Complex | None = None
        self._sent = 0
        self._free_at = self._read_at = self._offset = -math.inf
        self._faults, self._reporter = BurstFaults(), reporter
        self._add_input("status", self._on_status)

    def counters(self) -> dict[str, float]:
        return self._faults.counts | super().counters()

    def _open(self) -> None:
        self._pieces, self._burst, self._sent = [], None, 0

    def _close(self) -> None:
        """gr-uhd goes on reporting after a stop, and aborts the process if this block is gone by
        then. The next start subscribes again."""
        if self._reporter:
            port = pmt.cons(pmt.intern(self.alias()), pmt.intern("status"))
            self._reporter.message_port_unsub(pmt.intern("async_msgs"), port)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [int(self._burst is None)] * ninputs

    def _now(self) -> float:
        host = time.monotonic()
        if host - self._read_at > _CLOCK_SECONDS:
            # The radio is read after the host, so any error adds to the lead.
            self._read_at, self._offset = host, self._clock() - host
        return host + self._offset

    def _work(self, inputs: Sequence[Complex], outputs: Sequence[Complex]) -> int:
        if self._burst is None:
            self._burst = self._gather(inputs)
        if self._burst is None or not (self._sent or self._schedule(self._burst.shape[1])):
            return 0
        rest = self._burst[:, self._sent :]
        count = min(rest.shape[1], *map(len, outputs))
        for output, row in zip(outputs, rest, strict=True):
            output[:count] = row[:count]
        self._sent += count
        if count == rest.shape[1]:
            self._burst, self._sent = None, 0
        return count

    def _schedule(self, length: int) -> bool:
        """Tag the next output sample as a burst's first, unless it is too early for that."""
        early = self._free_at - self._now() - 2 * self._lead
        if early > 0:
            time.sleep(min(early, _NAP_SECONDS))
        if early > _NAP_SECONDS:
            return False
        start = math.ceil(max(self._free_at, self._now() + self._lead) * self._rate) / self._rate
        self._free_at = start + length / self._rate + _PAUSE_SECONDS
        self._faults.expect(start)
        stamp = pmt.make_tuple(pmt.from_uint64(int(start)), pmt.from_double(start % 1))
        for key, value in ((pmt.intern(LENGTH_TAG), pmt.from_long(length)), (_TIME, stamp)):
            self.add_item_tag(0, self.nitems_written(0), key, value)
        return True

    def _on_status(self, message: Pmt) -> None:
        for warning in self._faults.take(message):
            self._warn(warning)

    def _upstream_done(self) -> None:
        """Only the end of its streams ends this block."""

    def _flush(self) -> None:
        """Closing the radio would cut off the bursts that it has yet to send."""
        time.sleep(max(self._free_at + self._lead - self._now(), 0))
        self._handle_queued()
