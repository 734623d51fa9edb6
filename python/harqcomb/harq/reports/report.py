"""A whole report, and what both ends derive from it for the process's next frame."""

from typing import NamedTuple

import numpy as np

from harqcomb.combining.linear_feedback.mixing import Mixing
from harqcomb.harq.reports.cells import Cells
from harqcomb.harq.reports.fields import Reader
from harqcomb.harq.reports.outputs import FeedbackCode, OutputFormat, Outputs
from harqcomb.harq.reports.state import StateFormat
from harqcomb.harq.transport import Transport
from harqcomb.modem.rearrangement import SymbolShifts
from harqcomb.observation import Observation, tile_count
from harqcomb.simd import LANES, Complex, Floats, Integers

# A frame this much too strong comes from a report that does not describe what was sent.
MOST_POWER = 4.0


class Report(NamedTuple):
    """What the receiver has told of one frame: channel output, channel state, or both."""

    outputs: Outputs | None
    precoder: Mixing | None


class Shaping(NamedTuple):
    """What lies between a frame's symbols and the antennas: the code, SSA and SSC, the precoder.

    rounds, below: (blocks, streams).
    """

    code: FeedbackCode | None
    shifts: SymbolShifts | None
    precoder: Mixing | None

    def apply(self, symbols: Complex, rounds: Integers) -> Complex:
        """(layers, vectors) to (tx, vectors)."""
        count = symbols.shape[1]
        if self.code:
            symbols = self.code.mixing.apply(_padded(symbols) - self.code.estimates)[:, :count]
        if self.shifts:
            symbols = self.shifts.apply(symbols, rounds)
        return self.precoder.apply(_padded(symbols))[:, :count] if self.precoder else symbols

    def undo(self, seen: Observation, rounds: Integers) -> Observation:
        """From an observation of the antennas to one of the symbols."""
        if self.precoder:
            seen = self.precoder.see_through(seen)
        if self.shifts:
            seen = self.shifts.undo(seen, rounds)
        return self.code.mixing.see_through(seen, self.code.estimates) if self.code else seen


def _padded(symbols: Complex) -> Complex:
    """(layers, vectors) filled with zeros to whole tiles."""
    signal = np.zeros((len(symbols), tile_count(symbols.shape[1]) * LANES), np.complex64)
    signal[:, : symbols.shape[1]] = symbols
    return signal


class ReportFormat:
    """The reports of one link, and the shaping that follows from each.

    plain: the shaping of a frame for which no report came.
    """

    def __init__(self, transport: Transport, cells: Cells) -> None:
        settings, layout = transport.settings, transport.widest
        self.transport, self.settings, self.layout = transport, settings, layout
        coded = settings.retransmit == "linear-feedback"
        self.outputs = OutputFormat(settings, layout, cells.code) if coded else None
        self.state = None if cells.precoder is None else StateFormat(settings, cells.precoder)
        self.plain = Shaping(None, layout.shifts, self.state.blind if self.state else None)
        self.most_bytes = self.outputs.most_bytes if self.outputs else 0
        self.most_bytes += self.state.size if self.state else 0

    def read(self, data: bytes) -> Report:
        """Raises ReportError."""
        reader = Reader(data)
        outputs = self.outputs.read(reader) if self.outputs else None
        precoder = self.state.read(reader) if self.state else None
        reader.finish()
        return Report(outputs, precoder)

    def shaping(self, report: Report, last: Shaping, rounds: Integers) -> Shaping:
        """last: that of the frame reported on. rounds: (blocks, streams), of the next frame."""
        code = None
        if self.outputs and report.outputs and (rounds > 0).any():
            code = self.outputs.code(report.outputs, last.code, rounds)
        return Shaping(code, self.layout.shifts, report.precoder)

    def power(self, signal: Complex, links: int = 1) -> Floats:
        """(links,) from (tx, vectors): the mean power of the strongest antenna or, with a
        precoder, of all of them. The limit is 1."""
        parts = np.ascontiguousarray(signal).view(np.float32).reshape(len(signal), links, -1)
        powers = np.einsum("tlv,tlv->tl", parts, parts) * (2 / parts.shape[2])
        return np.asarray(powers.mean(axis=0) if self.state else powers.max(axis=0))
