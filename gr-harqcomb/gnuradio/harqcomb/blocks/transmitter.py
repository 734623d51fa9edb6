"""The HARQ Transmitter block."""

import operator
import secrets
import time
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pmt

from gnuradio.harqcomb._runtime import pdus
from gnuradio.harqcomb._runtime.pdus import Pmt
from gnuradio.harqcomb.blocks import warm_up
from gnuradio.harqcomb.blocks.base import WORK_DONE, live_settings
from gnuradio.harqcomb.blocks.bursts import BurstSource
from gnuradio.harqcomb.blocks.byte_streams import ByteInlet, is_stream
from gnuradio.harqcomb.blocks.changes import CHANNEL, RECEIVER
from gnuradio.harqcomb.blocks.frame_pdus import (
    FrameFormat,
    check_answers,
    check_fits_a_pdu,
    grant_meta,
)
from gnuradio.harqcomb.blocks.pacing import Pacer
from harqcomb.harq.grant import Frame
from harqcomb.link import feedback
from harqcomb.link.segmentation import MAX_PDU_BYTES
from harqcomb.link.sender import Sender
from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.pairings import hop_kinds
from harqcomb.simd import Complex

_TICK, _FEEDBACK, _SENT = map(pmt.intern, ("_tick", "feedback", "sent"))
_TICK_SECONDS = 0.01
_WARNING_SECONDS = 10.0
_FRAMES_AHEAD = 4
_NAP_SECONDS, _NAPS = 0.0005, 10
_MOST_AT_PORT = 256 << 20  # bytes
_MESSAGE_BYTES = 256  # about what an empty PDU takes
_FLOOD = "Message ports cannot hold a source back: for bulk data, set data = stream."


def _as_bytes(pdu: Any) -> bytes:
    """An array's `len` need not count bytes, and its owner may change it while it is queued."""
    try:
        return pdu if isinstance(pdu, bytes) else memoryview(pdu).tobytes()
    except TypeError:
        raise SettingsError(f"source must give bytes, not {type(pdu).__name__}.") from None


class HarqTransmitter(BurstSource):
    """User PDUs in on `pdus` and feedback on `feedback`; a stream of bursts out for each antenna.

    It ends once its source of PDUs has, and all of them have arrived.

    data: "pdus", or "stream" for an input of bytes in place of that port, which is read only as
    fast as the link carries it.
    open_loop: expect no feedback, and send every packet `rounds` times.
    emit: "samples", or "frames" for PDUs of symbols on `frames`, each answered on `sent`.
    source: PDUs as bytes, taken only as fast as the link carries them.
    session: 32 bits that tell this run from others; random by default.
    timeout: end on a dead link, after at least this many seconds if no feedback comes, and leave
    the reason in `gave_up`. By default the block warns and goes on.
    patient: whatever the timeout, wait without limit for a receiver's first answer.
    """

    def __init__(
        self,
        settings: Settings | None = None,
        *,
        open_loop: bool = False,
        emit: str = "samples",
        source: Iterable[bytes] | None = None,
        session: int | None = None,
        timeout: float | None = None,
        patient: bool = False,
        data: str = "pdus",
        **changes: Any,
    ) -> None:
        if emit not in ("samples", "frames"):
            raise SettingsError(f"emit = {emit!r:.60} must be samples or frames.")
        streamed = is_stream(data)
        if streamed and source is not None:
            raise SettingsError("source cannot go with data = stream: give the data in one way.")
        if timeout is not None and not timeout > 0:
            raise SettingsError(f"timeout = {timeout} must be above 0 seconds, or None.")
        self._framing = framing = warm_up.sending(live_settings(settings, changes))
        if emit == "frames" and framing.reports:
            raise SettingsError("linear feedback and precoding need emit = samples, not frames.")
        if emit == "frames":
            check_fits_a_pdu(framing, "use emit = samples")
        self._emits_frames, burst = emit == "frames", framing.waveform.samples
        outputs = 0 if self._emits_frames else framing.settings.tx
        super().__init__("HARQ Transmitter", outputs, burst, byte_inputs=int(streamed))
        self._settings = framing.settings
        # A frame's PDU cannot say how it hops. What `auto` means depends on the receiver.
        self._live = () if self._emits_frames else RECEIVER | {"hopping"}
        self._ignored = CHANNEL | RECEIVER if self._emits_frames else CHANNEL
        self._new_hopping: deque[tuple[str, ...]] = deque(maxlen=1)
        frame_bytes = framing.packet_bytes * framing.transport.groups * framing.settings.streams
        self._inlet = ByteInlet(_FRAMES_AHEAD * frame_bytes) if streamed else None
        self._open_loop, self._timeout, self._patient = open_loop, timeout, patient
        session = secrets.randbits(32) if session is None else operator.index(session)
        self._begin(self._inlet or (() if source is None else source), session)
        self._closing = source is not None
        self._format = FrameFormat(framing)
        self._published = self._modulated = self._refused = 0
        self.gave_up = ""
        if not streamed:
            self._add_input("pdus", self._on_pdu)
        self._add_input("feedback", self._on_feedback)
        self._add_input("_tick", lambda _: self._publish_frames())
        if self._emits_frames:
            self._add_input("sent", self._on_sent)
            self._add_outputs("frames")

    def _begin(self, source: Iterable[bytes], session: int) -> None:
        self._sender = Sender(self._framing, session, open_loop=self._open_loop)
        self._sender.segmenter.draw_from(map(_as_bytes, source))
        burst = self._framing.waveform.samples
        self._pacer = Pacer(self._sender, burst, self._timeout or _WARNING_SECONDS)

    def counters(self) -> dict[str, Any]:
        return asdict(self._sender.counters) | super().counters() | {"pdus_refused": self._refused}

    def _adjust(self, settings: Settings) -> None:
        if hop_kinds(settings) != hop_kinds(self._settings):
            warm_up.sending(settings)
            self._new_hopping.append(hop_kinds(settings))

    def _work(self, inputs: Sequence[np.ndarray], outputs: Sequence[np.ndarray]) -> int:
        if self._inlet is None:
            return super()._work(inputs, outputs)
        settled = self._rest is None and self._sender.finished
        taken = self._inlet.read(inputs[0], self.nitems_read(0), settled)
        self.consume(0, taken)
        if self._emits_frames:
            self._publish_frames()
            produced = WORK_DONE if self.gave_up else 0
        else:
            produced = super()._work(inputs, outputs)
        if not (taken or produced):
            self._await_answer()
        return produced

    def _await_answer(self) -> None:
        """The scheduler calls a block that has input again at once, however little it has done."""
        ports = (_FEEDBACK, _SENT) if self._emits_frames else (_FEEDBACK,)
        for _ in range(_NAPS):
            if not all(map(self.empty_p, ports)):
                return
            time.sleep(_NAP_SECONDS)

    def _flush(self) -> None:
        if self._refused:
            self._warn(f"{self._refused:,} PDUs were dropped, so the data is not whole.")

    def _open(self) -> None:
        self._spawn(self._tick)

    def _tick(self) -> None:
        """Wake the block's thread to start, and whenever a poll may be due."""
        self._post(_TICK, pmt.PMT_T)
        while not self._ended.wait(_TICK_SECONDS):
            if self._pacer.waiting and self.empty_p(_TICK):
                self._post(_TICK, pmt.PMT_T)

    def _on_pdu(self, pdu: Pmt) -> None:
        data = pdus.to_bytes(pdu, MAX_PDU_BYTES)
        if not self._sender.segmenter.submit(data):
            self._refused += 1
            self._warn(
                f"PDUs come faster than the link carries them, so some are dropped. {_FLOOD}"
            )
            if self.nmsgs(pdus.symbol("pdus")) * (len(data) + _MESSAGE_BYTES) > _MOST_AT_PORT:
                raise SettingsError(
                    f"a source floods the port pdus, and would fill all memory. {_FLOOD}"
                )
        self._publish_frames()

    def _on_feedback(self, pdu: Pmt) -> None:
        self._sender.hear(pdus.to_bytes(pdu, feedback.MAX_BYTES))
        self._publish_frames()

    def _on_sent(self, pdu: Pmt) -> None:
        sent = self._format.read("sent", pdu)
        check_answers(sent, self._published)
        self._modulated = max(self._modulated, sent.said.sequence + 1)
        self._publish_frames()

    def _upstream_done(self) -> None:
        self._closing = self._inlet is None
        self._publish_frames()

    def _next_frame(self) -> Frame | None:
        if self._new_hopping:
            self._sender.set_hopping(self._new_hopping.pop())
        counters = self._sender.counters
        trouble = self._pacer.trouble()
        if trouble and self._patient and counters.feedback_received == counters.feedback_stale:
            self._warn("no receiver has answered yet. Still trying.")
        elif trouble and self._timeout is not None:
            self.gave_up = self.gave_up or trouble
        elif trouble:
            self._warn(f"{trouble}. The receiver's diagnosis says why. Still trying.")
        return None if self.gave_up else self._pacer.next_frame()

    def _next_burst(self) -> Complex | None:
        frame = self._next_frame()
        return None if frame is None else self._framing.modulate(frame)

    def _exhausted(self) -> bool:
        return bool(self.gave_up) or (self._closing and self._sender.finished)

    def _publish_frames(self) -> None:
        while self._emits_frames and self._published < self._modulated + _FRAMES_AHEAD:
            frame = self._next_frame()
            if frame is None:
                if self._exhausted():
                    self._end()
                return
            meta = grant_meta(frame.grant, sequence=self._published)
            transmission = self._framing.transport.transmission(frame.grant)
            symbols = self._framing.transport.encode(transmission, frame.payloads)
            self._publish("frames", self._format.pdu("symbols", meta, symbols))
            self._published += 1
