"""The OFDM Modulator block."""

from collections import deque
from typing import Any

import numpy as np

from gnuradio.harqcomb._runtime.pdus import Pmt
from gnuradio.harqcomb.blocks import warm_up
from gnuradio.harqcomb.blocks.base import live_settings
from gnuradio.harqcomb.blocks.bursts import BurstSource
from gnuradio.harqcomb.blocks.changes import CHANNEL, RECEIVER
from gnuradio.harqcomb.blocks.frame_pdus import FrameFormat, FramePdu, check_fits_a_pdu
from harqcomb.settings import Settings
from harqcomb.simd import Complex

_MAX_QUEUED = 64


class OfdmModulator(BurstSource):
    """Frames of symbols in on `in`; a stream of bursts out for each antenna.

    It answers each frame on `sent` as its burst starts, so that the sender can pace itself.
    """

    _ignored = CHANNEL | RECEIVER

    def __init__(self, settings: Settings | None = None, **changes: Any) -> None:
        self._framing = framing = warm_up.sending(live_settings(settings, changes))
        check_fits_a_pdu(framing, "use the HARQ Transmitter")
        super().__init__("OFDM Modulator", framing.settings.tx, framing.waveform.samples)
        self._settings, self._format = framing.settings, FrameFormat(framing)
        self._silence = np.zeros(
            (framing.transport.widest.layers, framing.transport.widest.vectors), np.complex64
        )
        self._queue: deque[FramePdu] = deque()
        self._closing = False
        self._refused = 0
        self._add_input("in", self._on_frame)
        self._add_outputs("sent")

    def counters(self) -> dict[str, Any]:
        return super().counters() | {"pdus_refused": self._refused}

    def _on_frame(self, pdu: Pmt) -> None:
        frame = self._format.read("symbols", pdu)
        if len(self._queue) < _MAX_QUEUED:
            self._queue.append(frame)
        else:
            self._refused += 1
            self._warn("frames come faster than they leave, so some are dropped. Wait for `sent`.")

    def _upstream_done(self) -> None:
        self._closing = True

    def _next_burst(self) -> Complex | None:
        if not self._queue:
            return None
        frame, framing = self._queue.popleft(), self._framing
        self._publish("sent", self._format.pdu("sent", frame.meta))
        symbols = self._silence if frame.array is None else frame.array
        return framing.modulate_symbols(frame.said.grant, symbols)

    def _exhausted(self) -> bool:
        return self._closing
