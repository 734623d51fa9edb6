"""The two ends of a link whose frames have headers, and whose reports can be lost."""

import numpy as np

from harqcomb.harq.grant import Frame, Grant, Shaped, Slot
from harqcomb.harq.reports.fields import ReportError
from harqcomb.harq.reports.report import MOST_POWER, Report, ReportFormat
from harqcomb.harq.reports.reporter import Posteriors, Reporter
from harqcomb.observation import Observation
from harqcomb.simd import Mask


class Shaper:
    """The sender's side of one process.

    report: the one on this process's last frame, once it has come.
    """

    def __init__(self, form: ReportFormat) -> None:
        self._format, self._shaping = form, form.plain
        self.report: Report | None = None

    def shape(self, frame: Frame) -> Frame:
        """The frame built on the report, or as it is if that cannot be done."""
        form, report, last = self._format, self.report, self._shaping
        self.report, self._shaping = None, form.plain
        if report is None:
            return frame
        transmission = form.transport.transmission(frame.grant)
        shaping = form.shaping(report, last, transmission.rounds)
        signal = shaping.apply(
            form.transport.encode(transmission, frame.payloads), transmission.rounds
        )
        power = float(form.power(signal)[0])
        if not power <= MOST_POWER:
            return frame
        self._shaping, shaped = shaping, Shaped(signal, max(power, 1) ** -0.5)
        return Frame(frame.grant._replace(informed=True), frame.payloads, shaped)


class Follower:
    """The receiver's side of one process."""

    def __init__(self, form: ReportFormat) -> None:
        self._format, self._reporter = form, Reporter(form)
        self._last: Grant | None = None
        self._state = b""

    def undo(self, slot: Slot) -> Observation | None:
        """The observation of the symbols themselves. None if the frame is a replay, or builds on a
        report that this receiver never made."""
        (grant, transmission, seen, _), form, last = slot, self._format, self._last
        known = last is not None and last.session == grant.session
        if last and known and last.frame == grant.frame:
            return None
        if grant.informed and not (known and self._reporter.can_follow(transmission)):
            return None
        self._last, self._state = grant, form.state.pack(seen) if form.state else b""
        return self._reporter.undo(transmission, seen, grant.informed)

    def report(self, failed: Mask, posteriors: Posteriors) -> bytes:
        try:
            return self._reporter.report(failed, posteriors, self._state)
        except ReportError:
            # Wild samples gave numbers that the sender would refuse.
            return b""


def warm_up_reports(form: ReportFormat) -> None:
    """Run two rounds on nothing, so that every kernel is compiled before a stream needs it."""
    layout, settings = form.layout, form.settings
    follower, shaper = Follower(form), Shaper(form)
    seen = Observation.zeros(layout.vectors, settings.rx, settings.tx)
    payloads = np.zeros((*layout.shape, layout.payload_size), np.uint8)
    for sent in range(min(settings.rounds, 2)):
        plain = Grant(0, sent, 0, (0,) * settings.streams, (sent,) * settings.streams)
        grant = shaper.shape(Frame(plain, payloads)).grant
        follower.undo(Slot(grant, form.transport.transmission(grant), seen))
        report = follower.report(
            np.ones(layout.shape, bool), lambda new: np.zeros((new.sum(), layout.coded_bits))
        )
        shaper.report = form.read(report) if report else None
