"""The two ends of a link whose frames have headers, and whose reports can be lost."""

from typing import NamedTuple

import numpy as np

from harqcomb.harq.reports.report import MOST_POWER, Report, ReportFormat
from harqcomb.harq.reports.reporter import Posteriors, Reporter
from harqcomb.link.feedback import FeedbackError
from harqcomb.link.header import Header
from harqcomb.observation import Observation
from harqcomb.simd import Bytes, Complex, Mask


class Shaped(NamedTuple):
    """signal: (tx, vectors). gain: at most 1, for the whole burst.

    Scaling the training with the data holds the power without the receiver having to be told.
    """

    signal: Complex
    gain: float


class Shaper:
    """The sender's side of one process.

    report: the one on this process's last frame, once it has come.
    """

    def __init__(self, form: ReportFormat) -> None:
        self._format, self._shaping = form, form.plain
        self.report: Report | None = None

    def shape(self, header: Header, payloads: Bytes) -> Shaped | None:
        """The next frame, if there is a report that it can be built on."""
        form, report, last = self._format, self.report, self._shaping
        self.report, self._shaping = None, form.plain
        if report is None:
            return None
        transmission = header.transmission(form.layout.shape[0])
        shaping = form.shaping(report, last, transmission.rounds)
        signal = shaping.apply(form.layout.encode(payloads, transmission))
        power = float(form.power(signal)[0])
        if not power <= MOST_POWER:
            return None
        self._shaping = shaping
        return Shaped(signal, max(power, 1) ** -0.5)


class Follower:
    """The receiver's side of one process."""

    def __init__(self, form: ReportFormat) -> None:
        self._format, self._reporter = form, Reporter(form)
        self._last: Header | None = None
        self._state = b""

    def undo(self, header: Header, seen: Observation) -> Observation | None:
        """None if the frame is a replay, or builds on a report that this receiver never made."""
        form, last = self._format, self._last
        transmission = header.transmission(form.layout.shape[0])
        known = last is not None and last.session == header.session
        if last and known and last.frame == header.frame:
            return None
        if header.informed and not (known and self._reporter.can_follow(transmission)):
            return None
        self._last, self._state = header, form.state.pack(seen) if form.state else b""
        return self._reporter.undo(transmission, seen, header.informed)

    def report(self, failed: Mask, posteriors: Posteriors) -> bytes:
        try:
            return self._reporter.report(failed, posteriors, self._state)
        except FeedbackError:
            # Wild samples gave numbers that the sender would refuse.
            return b""


def rehearse(form: ReportFormat) -> None:
    """Run two rounds on nothing, so that every kernel is compiled before a stream needs it."""
    layout, settings = form.layout, form.settings
    follower, shaper = Follower(form), Shaper(form)
    seen = Observation.zeros(layout.vectors, settings.rx, settings.tx)
    payloads = np.zeros((*layout.shape, layout.payload_size), np.uint8)
    for sent in range(min(settings.rounds, 2)):
        header = Header(0, sent, 0, (0,) * settings.streams, (sent,) * settings.streams)
        follower.undo(header._replace(informed=bool(shaper.shape(header, payloads))), seen)
        report = follower.report(
            np.ones(layout.shape, bool), lambda new: np.zeros((new.sum(), layout.coded_bits))
        )
        shaper.report = form.read(report) if report else None
