"""The stages that hand each PDU on `in` straight on, with its metadata."""

from dataclasses import asdict
from typing import Any

from gnuradio.harqcomb.blocks.frame_pdus import FramePdu
from gnuradio.harqcomb.blocks.outputs import Deliver, Delivering
from gnuradio.harqcomb.stages.base import Stage, staged_framing
from harqcomb.combining.triangular import TriangularBelief
from harqcomb.detection.choice import make_detector
from harqcomb.harq.rx.llr_buffer import SoftBuffer
from harqcomb.harq.rx.memory import Pool
from harqcomb.harq.rx.symbol_buffer import SymbolBuffer, combines_symbols
from harqcomb.link.peer import Delivery
from harqcomb.settings import Settings
from harqcomb.simd import Floats


class MimoDetector(Stage):
    """A `belief` in, or with combiner = llr or none an `observation`; `llrs` out."""

    def __init__(self, settings: Settings | None = None, **changes: Any) -> None:
        framing = staged_framing(settings, changes)
        self._takes_beliefs = combines_symbols(framing.settings)
        super().__init__(
            "MIMO Detector", framing, "belief" if self._takes_beliefs else "observation"
        )
        self._symbols = SymbolBuffer(self._settings, self._layout)
        self._detector = make_detector(self._settings, self._layout.vectors)
        self._add_outputs("out")

    def _take(self, frame: FramePdu) -> None:
        if frame.data is None:
            self._publish("out", self._format.pdu("llrs", frame.meta))
            return
        belief = self._symbols.belief
        if self._takes_beliefs:
            assert isinstance(belief, TriangularBelief)
            belief.load_matrices(frame.data)
        else:
            self._symbols.combine(frame.transmission, self._observation(frame.data))
        pdu, llrs = self._format.blank("llrs", frame.meta)
        self._detector.detect(belief, frame.blocks, llrs, frame.transmission.rounds)
        self._publish("out", pdu)


class LlrCombiner(Stage):
    """`llrs` in, `codewords` out: each LLR at its bit's place, plus those of earlier rounds that a
    symbol-level combiner has not already counted. Every staged receiver needs it."""

    def __init__(self, settings: Settings | None = None, **changes: Any) -> None:
        framing = staged_framing(settings, changes)
        super().__init__("LLR Combiner", framing, "llrs")
        self._buffers = Pool(
            self._settings.processes, lambda: SoftBuffer(framing.settings, framing.layout)
        )
        self._add_outputs("out")

    def _take(self, frame: FramePdu) -> None:
        total = None
        if frame.data is not None:
            soft = self._buffers[frame.header.process]
            total = frame.data if soft.changes_nothing else self._add(soft, frame, frame.data)
        self._publish("out", self._format.pdu("codewords", frame.meta, total))

    @staticmethod
    def _add(soft: SoftBuffer, frame: FramePdu, llrs: Floats) -> Floats:
        if frame.again:
            soft.llrs()[frame.blocks] = llrs[frame.blocks]
        else:
            soft.advance(frame.transmission)
            soft.llrs()[...] = llrs
        return soft.combined(frame.blocks)


class HarqFeedback(Stage, Delivering):
    """`packets` in; user `pdus` and `feedback` out, as from the HARQ Receiver.

    It repeats the decoder's `verdict` once a frame is delivered. A demodulator that waits for this
    one is also held back by a slow `deliver`.
    """

    def __init__(
        self, settings: Settings | None = None, *, deliver: Deliver | None = None, **changes: Any
    ) -> None:
        framing = staged_framing(settings, changes)
        super().__init__("HARQ Feedback", framing, "packets")
        self._delivery = Delivery(framing)
        self._add_delivering(deliver)
        self._add_outputs("verdict")

    def counters(self) -> dict[str, Any]:
        return asdict(self._delivery.counters) | super().counters()

    def _take(self, frame: FramePdu) -> None:
        passed = None if frame.header.is_poll else frame.blocks
        self._answer(self._delivery.accept(frame.header, passed, frame.data))
        if self._connected("verdict"):
            self._publish("verdict", self._format.pdu("verdict", frame.meta))

    def _flush(self) -> None:
        self._deliver(self._delivery.flush())
