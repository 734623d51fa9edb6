"""The OFDM Demodulator block, the first stage."""

import time
from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from typing import Any

from gnuradio.harqcomb._runtime.pdus import Pmt
from gnuradio.harqcomb.blocks.changes import Adjustable
from gnuradio.harqcomb.blocks.frame_pdus import FrameFormat, check_answers
from gnuradio.harqcomb.blocks.outputs import Measuring, slot_meta
from gnuradio.harqcomb.stages.base import MAX_IN_FLIGHT, staged_framing
from gnuradio.harqcomb.stages.relay import Relay
from harqcomb.harq.grant import Slot
from harqcomb.link.finder import SlotFinder
from harqcomb.settings import Settings, SettingsError
from harqcomb.simd import Complex

PATIENCE_SECONDS = 5.0
_NAP_SECONDS = 0.001


class OfdmDemodulator(Relay, Measuring, Adjustable):
    """A stream in for each antenna; an `observation` a frame on `out`, and `measurements` and
    `channel` as from the HARQ Receiver.

    in_flight: it takes no more samples while this many frames lack their `verdict`, because
    message queues have no bound of their own. 0 never waits, for a flowgraph without a decoder.
    """

    def __init__(
        self, settings: Settings | None = None, *, in_flight: int = 8, **changes: Any
    ) -> None:
        if in_flight not in range(MAX_IN_FLIGHT // 2 + 1):
            raise SettingsError(
                f"in_flight = {in_flight!r} must be from 0 to {MAX_IN_FLIGHT // 2}."
            )
        framing = staged_framing(settings, changes)
        super().__init__("OFDM Demodulator", inputs=framing.settings.rx)
        self._format, self._burst = FrameFormat(framing), framing.waveform.samples
        self._settings = framing.settings
        self._window, self._overdue = int(in_flight), False
        self._published = self._settled = 0
        self._active_at = time.monotonic()
        self._add_relaying()
        self._turn = nullcontext()  # a verdict must get in while the block waits for it
        self._add_input("verdict", self._on_verdict)
        self._add_outputs("out")
        self._add_measuring(SlotFinder(framing))

    def counters(self) -> dict[str, int]:
        return self._frame_counters() | super().counters()

    def _on_verdict(self, pdu: Pmt) -> None:
        verdict = self._format.read("verdict", pdu)
        check_answers(verdict, self._published)
        if self._settled <= verdict.said.sequence and not verdict.said.again:
            self._settled, self._active_at = verdict.said.sequence + 1, time.monotonic()

    def _work(self, inputs: Sequence[Complex], outputs: Sequence[Complex]) -> int:
        count = min(map(len, inputs))
        if self._window:
            room = self._window - (self._published - self._settled)
            if room <= 0:
                # A forecast cannot wait here: it would end the block once its source had ended.
                self._nap()
                return 0
            count = min(count, room * self._burst)
        count = self._unbroken(count)
        rows = [row[:count] for row in inputs]
        self._report(self._finder.push(rows))
        self._consume(rows)
        return 0

    def _flush(self) -> None:
        self._report(self._finder.flush())
        while self._window and self._settled < self._published:
            self._nap()
            self._handle_queued()

    def _nap(self) -> None:
        time.sleep(_NAP_SECONDS)
        if time.monotonic() - self._active_at > PATIENCE_SECONDS:
            self._warn("frames get no verdict. A stage drops them, or `verdict` is not connected.")
            self._settled, self._overdue = self._published, True

    def _report(self, slots: Iterable[Slot]) -> None:
        for slot in slots:
            if self._connected("out"):
                overdue = {"overdue": True} if self._overdue else {}
                meta = slot_meta(slot, sequence=self._published, **overdue)
                draft = self._format.first_draft(slot, meta, self._published, self._overdue)
                self._published += 1
                self._relay("out", draft)
                self._overdue, self._active_at = False, time.monotonic()
            self._measure(slot)
            self._pass_on()  # while the frame is in cache
