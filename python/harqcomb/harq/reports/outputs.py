"""Channel output in a report: how the estimate of some symbols has moved, and each cell's W."""

from typing import NamedTuple

import numpy as np

from harqcomb.combining.linear_feedback import quantiser
from harqcomb.combining.linear_feedback.estimate import mean_squares, whitening
from harqcomb.combining.linear_feedback.mixing import Mixing
from harqcomb.harq.layout import Layout
from harqcomb.harq.reports.fields import Reader, ReportError, pack_flags
from harqcomb.settings import Settings
from harqcomb.settings.groups.link import UNQUANTISED
from harqcomb.simd import Bytes, Complex, Floats, Integers, Mask, kernel

# Places in the table of matrices: symbols sent as they are, those left out of a partial report,
# and then each stream's cells.
_PLAIN, _REST, _FIRST = 0, 1, 2
_LEAST_STEP = 1e-6


@kernel
def _assign(cells: Integers, blocks: Mask, picks: Mask, places: Integers, counts: Integers) -> None:
    """cells: (streams, blocks, length). picks: (blocks, streams, length)."""
    streams, count, length = cells.shape
    for stream in range(streams):
        for block in range(count):
            if not blocks[block, stream]:
                continue
            own, picked = cells[stream, block], picks[block, stream]
            out = places[stream, block * length :]
            for v in range(length):
                place = own[v] if picked[v] else np.uint32(_REST)
                out[v] = place
                counts[place] += 1


@kernel
def _keep_repeats(repeated: Bytes, places: Integers, estimates: Complex) -> None:
    """Take new packets out of `places`, and clear the estimates that are not to be subtracted."""
    size = len(estimates) // len(places)
    for layer in range(len(estimates)):
        again, where, row = repeated[layer], places[layer // size], estimates[layer]
        for v in range(len(row)):
            where[v] = where[v] if again[v] else _PLAIN
        for v in range(len(row)):
            row[v] = row[v] if where[v] >= _FIRST else np.complex64(0)


class Outputs(NamedTuple):
    """The channel output in one report.

    mixing: W. steps: (layers of a packet, places), zero where nothing is fed back.
    """

    mixing: Mixing
    steps: Floats
    values: bytes


class FeedbackCode(NamedTuple):
    """A frame is `mixing` applied to its symbols less `estimates`, which are (layers, width)."""

    mixing: Mixing
    estimates: Complex

    @property
    def coded(self) -> Mask:
        """(streams, width): where an estimate is subtracted."""
        return self.mixing.places >= _FIRST


class OutputFormat:
    """How a report holds channel output.

    cells: (vectors,). A packet's symbols in one vector are fed back or left out together.

    chosen: how many of a block's vectors are fed back. most_bytes: the largest size in a report.
    """

    def __init__(self, settings: Settings, layout: Layout, cells: Integers) -> None:
        self._layout, self._size = layout, settings.layers_per_packet
        self._bits, self._rest = settings.feedback_bits, float(settings.feedback_rest == "chase")
        self._quantised = self._bits != UNQUANTISED
        self._float = np.dtype("<f2" if self._quantised else "<f4")
        self.chosen = max(round(settings.feedback_share * layout.length), 1)
        self.partial = self.chosen < layout.length
        blocks, streams = layout.shape
        count = int(cells.max()) + 1
        first = _FIRST + count * np.arange(streams)[:, None, None]
        self._cells = (first + cells.reshape(blocks, -1)).astype(np.uint32)
        self._all = np.ones((blocks, streams, layout.length), bool)
        self._place_count = _FIRST + streams * count
        self._per_cell = self._size * (self._size + self._quantised)
        flags = blocks * streams * (1 + self.partial * layout.length)
        values = quantiser.packed_size(layout.layers * blocks * self.chosen, self._bits)
        cell_bytes = streams * count * self._per_cell * self._float.itemsize
        self.most_bytes = flags // 8 + 2 + cell_bytes + values
        self.nothing = pack_flags(np.zeros(layout.shape, bool))

    def _places(self, blocks: Mask, picks: Mask | None) -> tuple[Integers, Integers]:
        """Each vector's place, (streams, width), and how many vectors each cell's place has."""
        picks = self._all if picks is None else picks
        if (blocks.shape, picks.shape) != (self._layout.shape, self._all.shape):
            raise ValueError(f"expected flags for {self._all.shape} vectors")
        places = np.full((len(self._cells), self._layout.grid[1]), _PLAIN, np.uint32)
        counts = np.zeros(self._place_count, np.int64)
        _assign(self._cells, blocks, picks, places, counts)
        return places, counts

    def _is_sent(self, places: Integers) -> Mask:
        return (places >= _FIRST).repeat(self._size, axis=0)

    def pack(self, blocks: Mask, picks: Mask | None, moves: Complex, covariance: Complex) -> bytes:
        """blocks: (blocks, streams) to report on. picks: (blocks, streams, length), if partial.

        moves: (layers, width), the estimate less that which the frame subtracted. It is used up.
        covariance: (layers, layers, width), of the estimate's error.
        """
        places, counts = self._places(blocks, picks)
        used, own = _FIRST + np.flatnonzero(counts[_FIRST:]), range(self._size)
        fields = [pack_flags(blocks), b"" if picks is None else pack_flags(picks[blocks])]
        if self._quantised:
            power = mean_squares(moves, None, places, counts)[own, own][:, used].real
            best = np.maximum(quantiser.best_steps(power, self._bits), _LEAST_STEP)
            steps = np.zeros((self._size, len(counts)), np.float32)
            steps[:, used] = rounded = best.astype(self._float)
            count = self._size * int(counts[_FIRST:].sum())
            values = quantiser.quantise(moves, places, steps, self._bits, count)
            fields.append(rounded.tobytes())
        else:
            values = moves[self._is_sent(places)].astype("<c8").tobytes()
            moves[:] = 0
        # What the quantiser left in `moves` is part of the error that the sender will send.
        weights = whitening(mean_squares(moves, covariance, places, counts)[..., used])
        folded = weights.real + weights.imag.transpose(1, 0, 2)
        return b"".join([*fields, folded.astype(self._float, order="C").tobytes(), values])

    def read(self, reader: Reader) -> Outputs | None:
        layout, size = self._layout, self._size
        blocks = reader.flags(layout.shape[0] * layout.shape[1]).reshape(layout.shape)
        if not blocks.any():
            return None
        picks = None
        if self.partial:
            picks = np.zeros((*layout.shape, layout.length), bool)
            picks[blocks] = reader.flags(blocks.sum() * layout.length).reshape(-1, layout.length)
        places, counts = self._places(blocks, picks)
        used, count = _FIRST + np.flatnonzero(counts[_FIRST:]), size * int(counts[_FIRST:].sum())
        numbers = reader.numbers(self._per_cell * len(used), self._float)
        numbers = numbers.reshape(self._per_cell // size, size, len(used))
        steps = np.zeros((size, len(counts)), np.float32)
        if self._quantised:
            steps[:, used], values = (
                numbers[0],
                reader.take(quantiser.packed_size(count, self._bits)),
            )
            if not (numbers[0] > 0).all():
                raise ReportError("a report holds a step that is not positive")
        else:
            values = reader.numbers(2 * count, "<f4").tobytes()
        folded, above = numbers[-size:], np.triu(np.ones((size, size), np.float32), 1)[..., None]
        table = np.zeros((size, size, len(counts)), np.complex64)
        table[..., _PLAIN], table[..., _REST] = np.eye(size), self._rest * np.eye(size)
        table.real[..., used] = folded * (1 - above.transpose(1, 0, 2))
        table.imag[..., used] = folded.transpose(1, 0, 2) * above
        return Outputs(Mixing(table, places), steps, values)

    def code(self, outputs: Outputs, last: FeedbackCode | None, rounds: Integers) -> FeedbackCode:
        """The next frame's code. last: that of the frame reported on. rounds: (blocks, streams)."""
        layout, places = self._layout, outputs.mixing.places.copy()
        estimates = np.zeros(layout.grid, np.complex64) if last is None else last.estimates.copy()
        if self._quantised:
            quantiser.add_levels(outputs.values, places, outputs.steps, self._bits, estimates)
        else:
            estimates[self._is_sent(places)] += np.frombuffer(outputs.values, np.complex64)
        _keep_repeats(layout.symbol_mask(rounds > 0), places, estimates)
        return FeedbackCode(Mixing(outputs.mixing.table, places), estimates)
