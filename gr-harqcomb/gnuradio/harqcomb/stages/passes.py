"""What the first stage after the demodulator does: it combines, and runs the link's scheme."""

from abc import abstractmethod
from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gnuradio.harqcomb._runtime.pdus import Pmt
from gnuradio.harqcomb.blocks.frame_pdus import FrameData, FramePdu, check_same_frame
from gnuradio.harqcomb.stages.base import MAX_IN_FLIGHT, Stage
from harqcomb.harq.rx.base import Pass
from harqcomb.harq.rx.process import HarqProcess
from harqcomb.harq.rx.schemes import passes
from harqcomb.link.framing import Framing
from harqcomb.observation import Observation


class _Awaited(NamedTuple):
    """A frame whose last verdict has yet to come, and the passes that are left of its scheme."""

    frame: FramePdu
    process: HarqProcess
    passes: Iterator[Pass]


class CombiningStage(Stage):
    """A stage that takes `observation` PDUs, and sends each pass of a frame down the chain.

    A frame waits for the `verdict` on the last frame of its process, and later frames wait behind
    it. So the result does not depend on the timing of threads.
    """

    def __init__(self, name: str, framing: Framing, takes: str, gives: str, *, waits: bool) -> None:
        """gives: the kind of PDU on `out`. waits: for verdicts. If not, it takes none."""
        super().__init__(name, framing, takes)
        self._gives, self._waits = gives, waits
        self._held: deque[FramePdu] = deque()
        self._awaited: dict[HarqProcess, _Awaited] = {}
        self._seen = Observation.zeros(self._layout.vectors, framing.rows, self._layout.layers)
        self._add_input("verdict", self._on_verdict)
        self._add_outputs("out")

    @abstractmethod
    def _result(self, step: Pass) -> FrameData:
        """What a pass's PDU is to hold."""

    def _take(self, frame: FramePdu) -> None:
        self._peers.hear(frame.said.grant.session, frame.said.start)
        self._held.append(frame)
        if len(self._held) > MAX_IN_FLIGHT:
            self._warn("going on without verdicts, which do not come or come too late.")
        self._release(regardless=frame.said.overdue or len(self._held) > MAX_IN_FLIGHT)

    def _on_verdict(self, pdu: Pmt) -> None:
        verdict = self._format.read("verdict", pdu)
        found = [
            each
            for each in self._awaited.values()
            if each.frame.said.sequence == verdict.said.sequence
        ]
        for frame, process, steps in found:
            check_same_frame(verdict, frame)
            process.adopt(verdict.blocks, verdict.array, verdict.said.decisions)
            # After the last verdict, too, a scheme may have something to cancel or to remember.
            step = next(steps, None) if self._can_cancel(verdict) else None
            if verdict.said.again:
                self._send_pass(frame, step, again=True)
            else:
                del self._awaited[process]
                self._release(regardless=False)

    def _can_cancel(self, verdict: FramePdu) -> bool:
        """A decoder of the user's own may leave out what it has decoded."""
        lacks_decisions = self._settings.cancellation == "cshic" and verdict.said.decisions is None
        return verdict.data is not None and not lacks_decisions

    def _flush(self) -> None:
        self._release(regardless=True)

    def _release(self, *, regardless: bool) -> None:
        while self._held:
            frame = self._held[0]
            if frame.said.grant.is_poll:
                self._send("out", self._gives, frame)
            elif (process := self._process(frame)) not in self._awaited or regardless:
                self._combine(frame, process)
            else:
                return
            self._held.popleft()

    def _combine(self, frame: FramePdu, process: HarqProcess) -> None:
        steps: Iterator[Pass] = iter(())
        if frame.data is not None and process.advance(frame.said.transmission):
            if isinstance(frame.data, np.ndarray):
                self._seen.load_matrices(frame.data)
            seen = frame.data if isinstance(frame.data, Observation) else self._seen
            process.combine(seen, None if self._waits else self._workspace)
            steps = passes(process)
        if self._waits:
            # Its samples are not needed again, and would be held for as long as the verdict takes.
            self._awaited[process] = _Awaited(frame._replace(data=None), process, steps)
        self._send_pass(frame, next(steps, None))

    def _send_pass(self, frame: FramePdu, step: Pass | None, **more: Any) -> None:
        """step: None tells the stages that follow that nothing more is wanted of the frame."""
        wanted = frame.blocks & (False if step is None else step.wanted)
        if step is None or not wanted.any():
            self._send("out", self._gives, frame, wanted=wanted, **more)
            return
        more |= {} if step.age is None else {"age": step.age}
        data = self._result(step._replace(wanted=wanted))
        self._send("out", self._gives, frame, data, wanted=wanted, **more)
