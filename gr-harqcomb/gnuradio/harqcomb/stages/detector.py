"""The MIMO Detector block."""

from typing import Any

import numpy as np

from gnuradio.harqcomb.blocks.frame_pdus import FramePdu
from gnuradio.harqcomb.stages.base import staged_framing
from gnuradio.harqcomb.stages.passes import CombiningStage
from harqcomb.combining.base import Belief
from harqcomb.combining.triangular import TriangularBelief
from harqcomb.detection.base import Part
from harqcomb.harq.rx.base import Pass
from harqcomb.harq.rx.schemes import needs_verdicts
from harqcomb.harq.rx.symbol_buffer import combines_symbols
from harqcomb.settings import Settings
from harqcomb.simd import Floats, Integers, Mask


class MimoDetector(CombiningStage):
    """A `belief` in, or with combiner = llr or none an `observation`; `llrs` out.

    With no combiner stage before it, it is the one that cancels and refines, and then needs the
    decoder's `verdict`.
    """

    def __init__(self, settings: Settings | None = None, **changes: Any) -> None:
        framing = staged_framing(settings, changes)
        self._takes_beliefs = combines_symbols(framing.settings)
        takes = "belief" if self._takes_beliefs else "observation"
        waits = needs_verdicts(framing.settings)
        super().__init__("MIMO Detector", framing, takes, "llrs", waits=waits)

    def _take(self, frame: FramePdu) -> None:
        if not self._takes_beliefs:
            super()._take(frame)
        elif frame.data is None:
            self._send("out", "llrs", frame)
        else:
            belief = self._workspace.symbols.belief
            assert isinstance(belief, TriangularBelief)
            if isinstance(frame.data, np.ndarray):
                belief.load_matrices(frame.data)
            given = frame.data if isinstance(frame.data, TriangularBelief) else belief
            llrs = self._detect(given, frame.blocks, frame.said.transmission.rounds)
            self._send("out", "llrs", frame, llrs)

    def _result(self, step: Pass) -> Floats:
        return self._detect(step.symbols.belief, step.wanted, step.symbols.transmission.rounds)

    def _detect(self, belief: Belief, wanted: Mask, rounds: Integers) -> Floats:
        """(blocks, streams, coded bits) LLRs, with zeros for the blocks that are not wanted."""
        part = Part(self._layout.bits_per_symbol, wanted, self._format.zeros("llrs"), rounds)
        self._workspace.detector.detect(belief, [part])
        return part.llrs
