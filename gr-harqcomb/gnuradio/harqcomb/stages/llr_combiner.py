"""The LLR Combiner block."""

from typing import Any

from gnuradio.harqcomb.blocks.frame_pdus import FramePdu
from gnuradio.harqcomb.stages.base import Stage, staged_framing
from harqcomb.harq.transport import Selection
from harqcomb.settings import Settings
from harqcomb.simd import Floats


class LlrCombiner(Stage):
    """`llrs` in, `codewords` out: each LLR at its bit's place, plus those of earlier rounds that a
    symbol-level combiner has not already counted. Every staged receiver needs it."""

    def __init__(self, settings: Settings | None = None, **changes: Any) -> None:
        framing = staged_framing(settings, changes)
        super().__init__("LLR Combiner", framing, "llrs")
        self._add_outputs("out")

    def _take(self, frame: FramePdu) -> None:
        if not frame.said.again:
            self._peers.hear(frame.said.grant.session, frame.said.start)
        total = None if frame.array is None else self._add(frame, frame.array)
        self._send("out", "codewords", frame, total)

    def _add(self, frame: FramePdu, llrs: Floats) -> Floats | None:
        """(blocks, streams, coded bits) to (blocks, streams, n). Refined LLRs give None."""
        process, bits = self._process(frame), self._layout.bits_per_symbol
        if process.llrs.changes_nothing(self._layout):
            return llrs
        if frame.said.again:
            process.llrs.of(bits, frame.said.age or 0)[frame.blocks] = llrs[frame.blocks]
        else:
            process.advance(frame.said.transmission)
            process.llrs.advance(frame.said.transmission)
            process.llrs.of(bits)[...] = llrs
        if frame.said.age is not None:
            return None
        return process.llrs.combined(
            Selection(0, self._layout, frame.blocks), process.history.heard
        )
