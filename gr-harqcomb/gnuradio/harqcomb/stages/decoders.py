"""The stages that decode code blocks and check their CRCs."""

from typing import Any, NamedTuple

import numpy as np

from gnuradio.harqcomb.blocks.frame_pdus import FramePdu, check_same_frame
from gnuradio.harqcomb.stages.base import MAX_IN_FLIGHT, Stage, staged_framing
from harqcomb.coding.codes import find_code
from harqcomb.coding.turbo.code import TurboCode
from harqcomb.harq.rx.schemes import may_go_on, needs_verdicts
from harqcomb.harq.transport import Selection
from harqcomb.settings import Settings, SettingsError
from harqcomb.simd import Bits, Bytes, Mask


class _BlocksSoFar(NamedTuple):
    """A frame after its latest pass. passed: (blocks, streams). final: no other pass can follow.

    payloads: (blocks, streams, bytes). decisions: (blocks, streams, n), for CSHIC.
    """

    frame: FramePdu
    passed: Mask
    payloads: Bytes | None
    decisions: Bits | None
    final: bool


class _DecoderStage(Stage):
    """`codewords` in; `packets` on `out`, and which blocks have passed their CRC on `verdict`."""

    _TITLE: str

    def __init__(self, settings: Settings | None = None, **changes: Any) -> None:
        framing = staged_framing(settings, changes)
        code = framing.settings.code
        if not isinstance(self, fitting := decoder_for(framing.settings)):
            raise SettingsError(f"code = {code} needs the {fitting._TITLE}, not the {self._TITLE}.")
        super().__init__(self._TITLE, framing, "codewords")
        self._workspace.decoder(0)
        self._results: dict[int, _BlocksSoFar] = {}  # by sequence number
        self._add_outputs("out", "verdict")

    def _take(self, frame: FramePdu) -> None:
        if not frame.said.again:
            self._peers.hear(frame.said.grant.session, frame.said.start)
        elif frame.said.sequence in self._results:
            check_same_frame(frame, self._results[frame.said.sequence].frame)
        else:
            return  # too late: it has been given up on
        result = self._results[frame.said.sequence] = self._decode(frame)
        if not result.final:
            self._verdict(result, again=True)
        self._release(regardless=frame.said.overdue or len(self._results) > MAX_IN_FLIGHT)

    def _decode(self, frame: FramePdu) -> _BlocksSoFar:
        if frame.said.grant.is_poll:
            return _BlocksSoFar(frame, np.zeros(self._layout.shape, bool), None, None, True)
        process = self._process(frame)
        if not (frame.said.again and process.history.heard.any()):
            process.advance(frame.said.transmission, always=True)
        wanted = process.pending & frame.blocks
        if frame.array is not None and wanted.any():
            process.decode_llrs(Selection(0, self._layout, wanted), frame.array, self._workspace)
        final = not may_go_on(self._settings, wanted, process.passed, process.pending)
        decisions = process.decisions[0].copy() if process.decisions else None
        return _BlocksSoFar(frame, process.passed, process.payloads.copy(), decisions, final)

    def _flush(self) -> None:
        self._release(regardless=True)

    def _release(self, *, regardless: bool) -> None:
        """Later frames wait behind one that has another pass to come, as feedback needs order."""
        for sequence, result in list(self._results.items()):
            if not (result.final or regardless):
                return
            del self._results[sequence]
            more = {"passed": result.passed, "again": False}
            self._send("out", "packets", result.frame, result.payloads, **more)
            self._verdict(result, again=False)

    def _verdict(self, result: _BlocksSoFar, again: bool) -> None:
        if not self._connected("verdict"):
            return
        payloads = result.payloads if needs_verdicts(self._settings) else None
        more = {"passed": result.passed, "again": again}
        more |= {} if result.decisions is None else {"decisions": result.decisions}
        self._send("verdict", "verdict", result.frame, payloads, **more)


class LdpcDecoder(_DecoderStage):
    """Decodes the LDPC code blocks of a frame that have yet to pass their CRC."""

    _TITLE = "LDPC Decoder"


class TurboDecoder(_DecoderStage):
    """Decodes the UMTS or 802.16e turbo code blocks of a frame that have yet to pass their CRC."""

    _TITLE = "Turbo Decoder"


def decoder_for(settings: Settings) -> type[_DecoderStage]:
    return TurboDecoder if isinstance(find_code(settings.code), TurboCode) else LdpcDecoder
