"""Channel output and state on bare vectors, where no report is late or lost."""

import numpy as np

from harqcomb.combining.linear_feedback.mixing import Mixing
from harqcomb.harq.grant import Transmission
from harqcomb.harq.reports.cells import Cells, bare_cells
from harqcomb.harq.reports.fields import Reader
from harqcomb.harq.reports.report import Report, ReportFormat
from harqcomb.harq.reports.reporter import Posteriors, Reporter
from harqcomb.harq.reports.state import StateFormat
from harqcomb.harq.transport import Transport
from harqcomb.observation import Observation
from harqcomb.settings.groups.link import UNQUANTISED
from harqcomb.simd import Complex, Integers, Mask


class IdealReports:
    """Both ends' handling of reports, for links side by side that are one code block each.

    As in the paper, a precoder knows the channel that its frame will meet.
    sent: (layers, vectors), what the last frame gave the precoder or the antennas.
    """

    def __init__(self, transport: Transport, rng: np.random.Generator) -> None:
        """rng: for the noise of analogue feedback."""
        settings, layout, self._links = transport.settings, transport.widest, transport.groups
        cells = bare_cells(layout, settings)
        self._format = ReportFormat(transport, Cells(cells, None))
        self._state = None if settings.precoding == "none" else StateFormat(settings, cells)
        self._reporter, self._shaping = Reporter(self._format, rng), self._format.plain
        self._report: Report | None = None
        owners = np.minimum(np.arange(layout.grid[1]) // layout.length, self._links - 1)
        self._owners = np.tile(owners.astype(np.uint32), (layout.layers, 1))
        # Lemma 1 holds the power by itself, but not once outputs are quantised or selected.
        self._limits = settings.feedback_bits != UNQUANTISED or settings.feedback_share < 1
        self.sent = np.zeros((layout.layers, layout.vectors), np.complex64)

    def send(self, transmission: Transmission, symbols: Complex, empty: Observation) -> Observation:
        """The observation of (layers, vectors) symbols, from one of the channel and noise alone."""
        form, report, layout, rounds = (
            self._format,
            self._report,
            self._format.layout,
            transmission.rounds,
        )
        self._shaping = form.shaping(report, self._shaping, rounds) if report else form.plain
        signal = np.zeros(layout.grid, np.complex64)
        signal[:, : layout.vectors] = self._shaping.apply(symbols, rounds)
        gains = self._gains(signal[:, : layout.vectors], rounds)
        self.sent = signal[:, : layout.vectors] * gains.repeat(layout.length)
        if self._state:
            empty = self._state.read(Reader(self._state.pack(empty))).see_through(empty)
        seen = Mixing(gains[None, None], self._owners).see_through(empty, signal)
        return self._reporter.undo(transmission, seen, report is not None)

    def _gains(self, signal: Complex, rounds: Integers) -> Complex:
        """(links,): as on the air, a retransmission that is too strong is scaled down."""
        gains = np.ones(self._links, np.complex64)
        if self._limits and self._shaping.code:
            again = (rounds > 0).any(axis=1)
            gains[again] = np.maximum(self._format.power(signal, self._links), 1)[again] ** -0.5
        return gains

    def answer(self, failed: Mask, posteriors: Posteriors) -> int:
        """Report on the frame just sent. Gives the bits fed back for it, over all links."""
        data = self._reporter.report(failed, posteriors, b"")
        self._report = self._format.read(data) if data else None
        return 8 * (len(data) + (self._state.size if self._state else 0))
