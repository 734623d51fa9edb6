"""The outputs that the one-block receiver shares with the stages."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pmt

from gnuradio.harqcomb._runtime import pdus
from gnuradio.harqcomb._runtime.pdus import Pmt
from gnuradio.harqcomb._runtime.shell import shell_around
from gnuradio.harqcomb.blocks.base import Block
from gnuradio.harqcomb.blocks.byte_streams import ByteOutlet, is_stream
from gnuradio.harqcomb.blocks.frame_pdus import grant_meta
from gnuradio.harqcomb.blocks.gaps import until_gap
from harqcomb.harq.grant import Slot
from harqcomb.link.delivery import Delivery, Outcome, Pdu
from harqcomb.link.finder import SlotFinder
from harqcomb.simd import Complex

Deliver = Callable[[bytes], object]


def slot_meta(slot: Slot, **more: Any) -> Pmt:
    burst = slot.measured
    measured = {name: float(getattr(burst, name)) for name in ("snr", "cfo", "clock_offset")}
    return grant_meta(slot.grant, start=int(burst.start), **measured, **more)


class Measuring(Block):
    """A block that finds frames, with the ports `measurements` and `channel`.

    _consumed: samples on each stream whose frames have all been published.
    _watchers: functions that are shown each frame, in this block's thread.
    _sample_watchers: the same for each piece of the streams, after its frames.
    """

    _consumed = _cut_frames = _cut_headers = 0

    def _add_measuring(self, finder: SlotFinder) -> None:
        self._finder = finder
        self._watchers: list[Callable[[Slot], None]] = []
        self._sample_watchers: list[Callable[[Sequence[Complex]], None]] = []
        self._add_outputs("measurements", "channel")

    @property
    def mismatch(self) -> str:
        """How the settings of the last frame from another link differed, if there was one."""
        return self._finder.mismatch

    def _unbroken(self, count: int) -> int:
        """How many of the next samples come before a gap. A frame that one cuts is dropped whole,
        so that it neither spoils a combiner nor counts against the channel."""
        lost, count = until_gap(self, count)
        if lost:
            before = self._finder.counters()["header_errors"]
            self._cut_frames += sum(1 for _ in self._finder.flush())
            self._cut_headers += self._finder.counters()["header_errors"] - before
        return count

    def _frame_counters(self) -> dict[str, int]:
        counters = self._finder.counters()
        counters["header_errors"] -= self._cut_headers
        return counters | {"frames_cut": self._cut_frames + self._cut_headers}

    def _measure(self, slot: Slot, **more: Any) -> None:
        for watcher in self._watchers:
            watcher(slot)
        if self._connected("measurements"):
            burst = slot.measured
            noise = pdus.to_vector(np.asarray(burst.noise, np.float32))
            more["sinr"] = float(burst.sinr)
            more["interference"] = np.asarray(burst.interference, np.float32)
            self._publish("measurements", pmt.cons(slot_meta(slot, **more), noise))
        if self._connected("channel"):
            estimate = np.asarray(slot.measured.channel(), np.complex64)
            meta = slot_meta(slot, shape=estimate.shape)
            self._publish("channel", pmt.cons(meta, pdus.to_vector(estimate)))

    def _consume(self, rows: Sequence[Complex]) -> None:
        count = len(rows[0])
        for watcher in self._sample_watchers:
            watcher(rows)
        if self.mismatch:
            self._warn(f"ignoring frames of another link: {self.mismatch}.")
        self._consumed += count
        self.consume_each(count)

    def _upstream_done(self) -> None:
        """Only the end of its streams ends this block."""


class Delivering(Block):
    """A block that ends a receiver, with the port `feedback`, and `pdus` or a stream of bytes.

    _answered: frames for which it has given feedback.
    """

    _answered = _delivered_bytes = 0

    def _add_delivering(self, delivery: Delivery, deliver: Deliver | None, data: str) -> None:
        """Call it after all other ports have been added."""
        if not (deliver is None or callable(deliver)):
            raise TypeError(f"deliver must be a function, not {type(deliver).__name__}")
        self._delivery, self._callback = delivery, deliver
        self._bytes = ByteOutlet(self.name()) if is_stream(data) else None
        self._session: int | None = None
        self._add_outputs("feedback")
        if self._bytes:
            self._shell = shell_around(self, self._bytes, self._handlers, self._subscribers)
        else:
            self._add_outputs("pdus")

    @property
    def _is_abandoned(self) -> bool:
        """Nothing reads its stream of bytes any more."""
        return self._bytes is not None and self._bytes.abandoned

    def _deliver_the_rest(self) -> None:
        self._deliver(self._delivery.flush())
        if self._bytes:
            self._bytes.finish()

    def _answer(self, outcome: Outcome) -> None:
        # Deliver first: if that fails, the sender must not be told that the packet arrived.
        self._deliver(outcome.pdus)
        if outcome.feedback and self._connected("feedback"):
            self._publish("feedback", pdus.from_bytes(outcome.feedback))
        self._answered += 1

    def _deliver(self, delivered: Iterable[Pdu]) -> None:
        if self._bytes and self._delivery.counters.segments_lost:
            self._warn("packets were lost for good, so bytes are missing from the stream.")
        for data in delivered:
            self._delivered_bytes += len(data)
            if self._callback:
                self._callback(data)
            if self._bytes:
                if self._session not in (None, data.session):
                    self._warn("a second sender's bytes go into the same stream.")
                self._session = data.session
                self._bytes.write(data)
            elif self._connected("pdus"):
                meta = pdus.with_entries(pmt.make_dict(), {"session": data.session})
                self._publish("pdus", pmt.cons(meta, pmt.cdr(pdus.from_bytes(data))))
