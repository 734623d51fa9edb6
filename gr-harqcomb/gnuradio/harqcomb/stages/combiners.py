"""The stages that combine the rounds of a packet symbol by symbol."""

from collections import deque
from typing import Any

import numpy as np

from gnuradio.harqcomb._runtime.pdus import Pmt
from gnuradio.harqcomb.blocks.frame_pdus import FramePdu, check_same_frame
from gnuradio.harqcomb.stages.base import MAX_IN_FLIGHT, Stage, staged_framing
from harqcomb.combining.triangular import TriangularBelief
from harqcomb.harq.grant import History
from harqcomb.harq.rx.memory import Pool
from harqcomb.harq.rx.symbol_buffer import SymbolBuffer
from harqcomb.link.framing import Framing
from harqcomb.settings import Settings, SettingsError
from harqcomb.simd import Mask


class _Process:
    """awaited: the frame whose verdict has yet to come. decoded: the last verdict."""

    def __init__(self, framing: Framing) -> None:
        self.symbols, self.history = SymbolBuffer(framing.settings, framing.layout), History()
        self.passed = np.zeros(framing.layout.shape, bool)
        self.awaited: FramePdu | None = None
        self.decoded: FramePdu | None = None


class _SymbolCombiner(Stage):
    """An `observation` in on `in`, a `belief` out on `out`.

    A frame waits for the `verdict` on the last frame of its process, and later frames wait behind
    it. So the result does not depend on the timing of threads. With `cancel`, the verdict holds
    the decoded blocks, and may ask for the frame's belief again.
    """

    _COMBINER: str
    _TITLE: str

    def __init__(self, settings: Settings | None = None, **changes: Any) -> None:
        framing = staged_framing(settings, changes)
        if framing.settings.combiner != self._COMBINER:
            raise SettingsError(
                f"the {self._TITLE} needs combiner = {self._COMBINER}, "
                f"not {framing.settings.combiner}."
            )
        super().__init__(self._TITLE, framing, "observation")
        self._processes = Pool(framing.settings.processes, lambda: _Process(framing))
        self._held: deque[FramePdu] = deque()
        self._add_input("verdict", self._on_verdict)
        self._add_outputs("out")

    def _take(self, frame: FramePdu) -> None:
        self._held.append(frame)
        if len(self._held) > MAX_IN_FLIGHT:
            self._warn("going on without verdicts, which do not come or come too late.")
        self._release(regardless=frame.overdue or len(self._held) > MAX_IN_FLIGHT)

    def _on_verdict(self, pdu: Pmt) -> None:
        verdict = self._format.read("verdict", pdu)
        process = self._processes[verdict.header.process]
        frame = process.awaited
        if frame is None or frame.sequence != verdict.sequence:
            return
        check_same_frame(verdict, frame)
        process.passed, process.decoded = verdict.blocks, verdict
        helped = self._cancel(frame, process)
        if verdict.again:
            self._publish_belief(frame, process, helped, again=True)
        else:
            process.awaited = None
            self._release(regardless=False)

    def _cancel(self, frame: FramePdu, process: _Process) -> Mask:
        """Condition on the blocks that have passed. Gives those that this may help."""
        pending, decoded = frame.blocks & ~process.passed, process.decoded
        news = process.passed & ~process.symbols.known & pending.any(axis=1, keepdims=True)
        if news.any() and decoded and decoded.data is not None:
            codewords = self._layout.codewords(decoded.data, decoded.transmission.keys)
            process.symbols.cancel(news, codewords)
        return pending & news.any(axis=1, keepdims=True)

    def _flush(self) -> None:
        self._release(regardless=True)

    def _release(self, *, regardless: bool) -> None:
        while self._held:
            frame = self._held[0]
            process = self._processes[frame.header.process]
            if frame.header.is_poll:
                self._publish("out", self._format.pdu("belief", frame.meta))
            elif process.awaited is None or regardless:
                self._combine(frame, process)
            else:
                return
            self._held.popleft()

    def _combine(self, frame: FramePdu, process: _Process) -> None:
        process.passed = process.passed & (process.history.follow(frame.transmission) >= 0)
        # Its samples are not needed again, and would be held for as long as the verdict takes.
        process.awaited, wanted = frame._replace(data=None), frame.blocks & ~process.passed
        if frame.data is not None and wanted.any():
            process.symbols.combine(frame.transmission, self._observation(frame.data))
            if self._settings.cancellation == "crc":
                self._cancel(frame, process)
        self._publish_belief(frame, process, wanted)

    def _publish_belief(
        self, frame: FramePdu, process: _Process, wanted: Mask, **more: Any
    ) -> None:
        belief = process.symbols.belief
        assert isinstance(belief, TriangularBelief)
        if wanted.any():
            pdu, matrices = self._format.blank("belief", frame.meta, wanted=wanted, **more)
            belief.to_matrices(matrices)
        else:
            pdu = self._format.pdu("belief", frame.meta, wanted=wanted, **more)
        self._publish("out", pdu)


class KalmanCombiner(_SymbolCombiner):
    """Park, "Kalman Filtering Based Combining for MIMO Systems With Hybrid ARQ", as a stage."""

    _COMBINER, _TITLE = "kalman", "Kalman Combiner"


class QrCombiner(_SymbolCombiner):
    """Yamamoto, Adachi, Sun and Adachi, "Recursive QR packet combining for uplink single-carrier
    multi-user MIMO HARQ using near ML detection", as a stage."""

    _COMBINER, _TITLE = "qr", "QR Combiner"
