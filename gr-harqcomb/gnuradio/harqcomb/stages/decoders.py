"""The stages that decode code blocks and check their CRCs."""

from typing import Any

import numpy as np

from gnuradio.harqcomb.blocks.frame_pdus import FramePdu, check_same_frame
from gnuradio.harqcomb.stages.base import MAX_IN_FLIGHT, Stage, staged_framing
from harqcomb.coding.codes import find_code
from harqcomb.coding.turbo.code import TurboCode
from harqcomb.harq.block_decoder import BlockDecoder, new_decoder
from harqcomb.harq.rx.memory import Pool
from harqcomb.settings import Settings, SettingsError
from harqcomb.simd import Bytes, Mask


class _Decoder(Stage):
    """`codewords` in; `packets` on `out`, and which blocks have passed their CRC on `verdict`."""

    _TITLE: str

    def __init__(self, settings: Settings | None = None, **changes: Any) -> None:
        framing = staged_framing(settings, changes)
        code = framing.settings.code
        if not isinstance(self, fitting := decoder_for(framing.settings)):
            raise SettingsError(f"code = {code} needs the {fitting._TITLE}, not the {self._TITLE}.")
        super().__init__(self._TITLE, framing, "codewords")
        decoder = new_decoder(self._settings, self._layout)
        self._buffers = Pool(
            self._settings.processes, lambda: BlockDecoder(framing.layout, decoder)
        )
        # By sequence number: the latest result, and whether it is the last.
        self._results: dict[int, tuple[FramePdu, Mask, Bytes | None, bool]] = {}
        self._add_outputs("out", "verdict")

    def _take(self, frame: FramePdu) -> None:
        if frame.again:
            if frame.sequence not in self._results:
                return  # too late: it has been given up on
            check_same_frame(frame, self._results[frame.sequence][0])
        passed, payloads, again = np.zeros(self._layout.shape, bool), None, False
        if not frame.header.is_poll:
            blocks = self._buffers[frame.header.process]
            if not frame.again:
                blocks.advance(frame.transmission)
            wanted = blocks.pending & frame.blocks
            if frame.data is not None and wanted.any():
                blocks.decode(frame.data, wanted)
            passed, payloads = blocks.passed.copy(), blocks.payloads.copy()
            helped = (passed & wanted).any(axis=1) & blocks.pending.any(axis=1)
            again = self._settings.cancellation == "crc" and bool(helped.any())
        self._results[frame.sequence] = frame, passed, payloads, not again
        if again:
            self._verdict(frame, passed, payloads, again=True)
        self._release(regardless=frame.overdue or len(self._results) > MAX_IN_FLIGHT)

    def _flush(self) -> None:
        self._release(regardless=True)

    def _release(self, *, regardless: bool) -> None:
        """Later frames wait behind one that has another pass to come, as feedback needs order."""
        for sequence, (frame, passed, payloads, final) in list(self._results.items()):
            if not (final or regardless):
                return
            del self._results[sequence]
            packets = self._format.pdu("packets", frame.meta, payloads, passed=passed, again=False)
            self._publish("out", packets)
            self._verdict(frame, passed, payloads, again=False)

    def _verdict(self, frame: FramePdu, passed: Mask, payloads: Bytes | None, again: bool) -> None:
        if self._connected("verdict"):
            sent = None if self._settings.cancellation == "none" else payloads
            verdict = self._format.pdu("verdict", frame.meta, sent, passed=passed, again=again)
            self._publish("verdict", verdict)


class LdpcDecoder(_Decoder):
    """Decodes the LDPC code blocks of a frame that have yet to pass their CRC."""

    _TITLE = "LDPC Decoder"


class TurboDecoder(_Decoder):
    """Decodes the UMTS or 802.16e turbo code blocks of a frame that have yet to pass their CRC."""

    _TITLE = "Turbo Decoder"


def decoder_for(settings: Settings) -> type[_Decoder]:
    return TurboDecoder if isinstance(find_code(settings.code), TurboCode) else LdpcDecoder
