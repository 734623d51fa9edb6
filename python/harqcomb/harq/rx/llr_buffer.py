"""The bit-level memory of one HARQ process."""

from functools import cached_property, lru_cache
from math import prod

import numpy as np

from harqcomb.harq.grant import NO_ROUND, Transmission
from harqcomb.harq.layout import Layout
from harqcomb.harq.rx.reach import within_reach
from harqcomb.harq.rx.symbol_buffer import combines_symbols, llr_depth
from harqcomb.harq.transport import Selection, Transport
from harqcomb.simd import LANES, Floats, Integers, Mask, aligned_zeros, kernel, load, store


class LlrBuffer:
    """The LLRs of each recent transmission, kept apart so that they can be rewritten.

    The decoder gets their sum. With symbol-level combining, a symbol that was repeated is left out
    of the earlier round, since its newer LLRs already hold that round (Park 2021, footnote 2).
    """

    def __init__(self, transport: Transport) -> None:
        self._transport, self.depth = transport, llr_depth(transport)
        self._rooms: dict[int, Floats] = {}  # by the bits of a constellation
        self._unsettled: dict[int, tuple[int, Mask]] = {}
        self._rounds = np.full((self.depth, *transport.shape), NO_ROUND)
        self._newest, self._symbol_level = 0, combines_symbols(transport.settings)

    def advance(self, transmission: Transmission) -> None:
        """Make room for a transmission, whose LLRs then go into `of(bits)`."""
        self._newest = (self._newest - 1) % self.depth
        self._rounds[self._newest] = transmission.rounds

    @cached_property
    def _llrs(self) -> Floats:
        """(depth, blocks, streams, coded bits), each as many as any MCS has."""
        longest = max(layout.coded_bits for layout in self._transport.layouts)
        return aligned_zeros((self.depth, *self._transport.shape, longest))

    def of(self, bits: int, age: int = 0) -> Floats:
        """(blocks, streams, coded bits), in the order sent, of the transmission `age` ago.

        bits: of a constellation. Only the blocks that have it are meaningful.
        """
        layout, slot = self._transport.by_bits[bits], (self._newest + age) % self.depth
        return self._llrs[slot, : layout.shape[0], :, : layout.coded_bits]

    def room_for(self, bits: int, age: int, wanted: Mask) -> Floats:
        """As `of`, for a detector to write the wanted (blocks, streams) to. Then call `settle`.

        Detectors need rows without gaps, which those of the smaller constellations have here.
        """
        place = self.of(bits, age)
        if place.flags.c_contiguous:
            return place
        if bits in self._unsettled:
            self.settle()
        if bits not in self._rooms:
            self._rooms[bits] = aligned_zeros(place.shape)
        self._unsettled[bits] = (self._newest + age) % self.depth, wanted
        return self._rooms[bits]

    def settle(self) -> None:
        """Take in what has been written to each `room_for`."""
        while self._unsettled:
            bits, (slot, wanted) = self._unsettled.popitem()
            _copy_rows(self._rooms[bits], wanted, self._llrs[slot])

    def changes_nothing(self, layout: Layout) -> bool:
        """Whether the newest LLRs are already the decoder's input."""
        return self.depth == 1 and layout.sends_codeword

    def prepare(self) -> None:
        """Do now what would hold up the first use of each MCS."""
        for layout in self._transport.layouts:
            self.room_for(layout.bits_per_symbol, 0, np.zeros(layout.shape, bool))
            self.settle()
            if layout.signs is None and not self.changes_nothing(layout):
                _runs(layout, self._symbol_level)

    def within_reach(self, chosen: Selection, heard: Integers) -> Mask:
        """Those of the chosen blocks that may be decodable. heard: as for `combined`."""
        _, layout, wanted = chosen
        ages = np.where(wanted, heard[: len(wanted)], 0)
        return within_reach(self._llrs, self._newest, ages, layout.coded_bits, layout.code.k)

    def combined(self, chosen: Selection, heard: Integers, room: Floats | None = None) -> Floats:
        """(blocks, streams, n) for the decoder. Only the chosen blocks are meaningful.

        heard: (blocks, streams), how many transmissions of each block there have been.
        room: (at least so many,) to use. Clearing new memory can take as long as decoding.
        """
        _, layout, wanted = chosen
        if self.changes_nothing(layout):
            return self.of(layout.bits_per_symbol)
        if wanted.shape != layout.shape or self._rounds.max() >= len(layout.positions):
            raise ValueError(f"expected rounds of this link for {layout.shape} blocks")
        shape, count = (*layout.shape, layout.code.n), len(wanted)
        if room is None:
            total = np.zeros(shape, np.float32)
        else:
            total = room[: prod(shape)].reshape(shape)
            total[wanted] = 0
        ages = np.where(wanted & (self._rounds[self._newest, :count] >= 0), heard[:count], 0)
        stored = self._llrs, self._rounds, self._newest, ages
        if layout.signs is None:
            _add_up(*stored, *_runs(layout, self._symbol_level), total)
        else:
            _add_up_rearranged(*stored, layout.positions.view(np.uint64), layout.signs, total)
        return total


@lru_cache(maxsize=64)
def _runs(layout: Layout, symbol_level: bool) -> tuple[Integers, Integers]:
    """The stretches of a round's LLRs that count, as rows of (source, target, length, step).

    Also gives (round, next round heard or last for none, 2): each case's first and last row.
    """
    rounds = len(layout.positions)
    spans, runs = np.zeros((rounds, rounds + 1, 2), np.int64), []
    every, bits = np.arange(layout.coded_bits), layout.bits_per_symbol
    whole = [_stretches(every, positions, bits) for positions in layout.positions]
    for earlier, later in np.ndindex(rounds, rounds + 1):
        found = whole[earlier]
        if symbol_level and later < rounds and layout.repeats[earlier, later].any():
            source = every[~layout.repeats[earlier, later].repeat(bits)]
            found = _stretches(source, layout.positions[earlier, source], bits)
        spans[earlier, later] = spans.max() + np.array([0, len(found)])
        runs.append(found)
    return np.concatenate(runs), spans


def _stretches(source: Integers, target: Integers, bits: int) -> Integers:
    """Sources that lie a step apart go to neighbouring targets. NR's interleaver makes the step a
    symbol's bits."""
    choices = []
    for step in (1, bits):
        order = np.argsort(source % step, kind="stable")
        sent, places = source[order], target[order]
        jumps = (np.diff(sent, prepend=-2 * step) != step) | (np.diff(places, prepend=-2) != 1)
        starts = np.flatnonzero(jumps)
        lengths = np.diff(starts, append=len(sent))
        steps = np.full(len(starts), step)
        choices.append(np.stack([sent[starts], places[starts], lengths, steps], axis=1))
    return min(choices, key=len)


@kernel
def _copy_rows(source: Floats, wanted: Mask, target: Floats) -> None:
    """source, target: (blocks, streams, bits), of which the target may have more."""
    for block, stream in np.ndindex(wanted.shape):
        old, new = source[block, stream], target[block, stream]
        for i in range(len(old) * wanted[block, stream]):
            new[i] = old[i]


@kernel
def _add_up(
    llrs: Floats,
    rounds: Integers,
    newest: int,
    ages: Integers,
    runs: Integers,
    spans: Integers,
    total: Floats,
) -> None:
    depth, (blocks, streams) = len(llrs), ages.shape
    for block in range(blocks):
        for stream in range(streams):
            later, out = NO_ROUND, total[block, stream]
            for age in range(min(ages[block, stream], depth)):
                slot = (newest + age) % depth
                sent, values = rounds[slot, block, stream], llrs[slot, block, stream]
                for run in range(spans[sent, later, 0], spans[sent, later, 1]):
                    source, target, length = runs[run, 0], runs[run, 1], runs[run, 2]
                    step = runs[run, 3]
                    whole = length - length % LANES if step == 1 else 0
                    for i in range(0, whole, LANES):
                        store(out, target + i, load(out, target + i) + load(values, source + i))
                    for i in range(whole, length):
                        out[np.uint64(target + i)] += values[np.uint64(source + i * step)]
                later = sent


@kernel
def _add_up_rearranged(
    llrs: Floats,
    rounds: Integers,
    newest: int,
    ages: Integers,
    positions: Integers,
    signs: Floats,
    total: Floats,
) -> None:
    """Rearranged bits form no runs. None is left out: a joint detector's buffer has depth 1."""
    depth, (blocks, streams), count = len(llrs), ages.shape, positions.shape[1]
    for block in range(blocks):
        for stream in range(streams):
            out = total[block, stream]
            for age in range(min(ages[block, stream], depth)):
                slot = (newest + age) % depth
                sent, values = rounds[slot, block, stream], llrs[slot, block, stream]
                for i in range(count):
                    out[positions[sent, i]] += signs[sent, i] * values[i]
