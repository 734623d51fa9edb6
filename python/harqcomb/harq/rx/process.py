"""The one receive loop, for the simulator and the air."""

from functools import partial

from harqcomb.harq.cqi import CqiMeter
from harqcomb.harq.grant import Slot, Verdict
from harqcomb.harq.reports.ends import Follower
from harqcomb.harq.reports.report import ReportFormat
from harqcomb.harq.rx.schemes import run_passes
from harqcomb.harq.rx.state import SoftState
from harqcomb.harq.rx.symbol_buffer import combines_symbols
from harqcomb.harq.rx.workspace import Workspace
from harqcomb.harq.transport import Transport
from harqcomb.settings.pairings import adapts_nr


def _overhead_advice(slot: Slot, transport: Transport) -> bytes:
    """The end of a verdict's CQI, on a link whose bursts have an overhead to choose."""
    return bytes([slot.burst.advice() or 0]) if slot.burst and transport.groups > 1 else b""


class HarqProcess(SoftState):
    """The receiving end of one stop-and-wait process: slots in, verdicts out.

    Processes share nothing, so each may be worked on by another thread, with its own workspace.
    """

    def __init__(self, transport: Transport, reports: ReportFormat | None = None) -> None:
        """reports: the format of the channel output or state that it feeds back, if any."""
        super().__init__(transport)
        self._follower = Follower(reports) if reports else None
        self.follows_reports = reports is not None
        self._reports_rank = adapts_nr(self.settings)
        self._meter = None if transport.is_fixed or self._reports_rank else CqiMeter(transport)

    def prepare(self) -> None:
        """Make the buffers now. That takes a frame's time, which a stream cannot spare."""
        self.llrs.prepare()
        if combines_symbols(self.settings):
            self.symbols = self.own_symbols

    def receive(self, slot: Slot, workspace: Workspace) -> Verdict | None:
        """None if the slot is built on a report that this process never made."""
        seen = self._follower.undo(slot) if self._follower else slot.observation
        if seen is None:
            return None
        cqi = report = b""
        if self._reports_rank:
            active = slot.transmission.active[:: self.transport.shape[0] // self.transport.groups]
            cqi = workspace.rank_meter.measure(seen, active)
        if self.advance(slot.transmission, always=self._meter is not None):
            self.combine(seen, workspace)
            self.llrs.advance(slot.transmission)
            if self._meter:
                cqi = self._meter.measure(self.symbols.belief, self.earlier)
            run_passes(self, workspace)
        if self._follower:
            self.observation = seen
            report = self._follower.report(self.pending, partial(self.posteriors, workspace))
        cqi += _overhead_advice(slot, self.transport)
        return Verdict(self.passed, self.payloads.copy(), cqi, report)
