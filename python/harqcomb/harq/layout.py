"""Where the bits of each code block lie in the transmit vectors."""

from functools import cache

import numpy as np

from harqcomb.coding.code_blocks import pack, payload_size
from harqcomb.coding.codes import link_code
from harqcomb.coding.rate_matching import sent_positions
from harqcomb.combining.base import NEW, REPEATED, SILENT
from harqcomb.modem.constellation import points
from harqcomb.modem.rearrangement import SymbolShifts, group_span, rearrange_bits
from harqcomb.observation import tile_count
from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.groups.link import rearranges_bits
from harqcomb.simd import (
    LANES,
    Bits,
    Bytes,
    Complex,
    Floats,
    Integers,
    Kernel,
    Mask,
    kernel,
    load,
    short_kernel,
    store,
)


def coded_bits(settings: Settings) -> int:
    """Bits of a codeword in each round. By default the code's usual, filled to whole vectors."""
    code, asked = link_code(settings), settings.coded_bits
    span = group_span(settings)
    step = settings.bits_per_symbol * settings.layers_per_packet * span
    if asked is None:
        return -(-code.usual_bits // step) * step
    if asked < code.k:
        raise SettingsError(f"coded-bits = {asked} is less than the {code.k} bits of the message.")
    if asked % step:
        unit = "one vector" if span == 1 else "the two vectors that rearrange = bsc pairs"
        raise SettingsError(
            f"coded-bits = {asked} must be a multiple of {step}, a packet's bits in {unit}."
        )
    return asked


def vectors_per_block(settings: Settings) -> int:
    return coded_bits(settings) // (settings.bits_per_symbol * settings.layers_per_packet)


class Layout:
    """Where the bits of one MCS lie, in a transmission of `blocks` code blocks on each stream.

    A stream is the antennas that share a packet. A block takes a run of `length` vectors, and its
    symbols fill one antenna after another (Park 2021, eqs. 2 and 3).

    positions: (rounds, coded_bits), the place in the codeword of each bit sent. signs: the same
    shape, -1 where that bit is inverted; None if no bits are rearranged. shifts: SSA and SSC, if
    any. The `Transport` applies them: all here speaks of a symbol's slot.
    """

    def __init__(self, settings: Settings, blocks: int) -> None:
        self.code = link_code(settings)
        self.layers, self.bits_per_symbol = settings.layers, settings.bits_per_symbol
        self.shape = blocks, settings.streams
        self.coded_bits, self.length = coded_bits(settings), vectors_per_block(settings)
        self.vectors = blocks * self.length
        self.grid = self.layers, tile_count(self.vectors) * LANES
        self.payload_size = payload_size(self.code.k)
        rounds = settings.rounds
        # Linear feedback refines the first round's symbols, so its bits are those of Chase.
        scheme = "chase" if settings.retransmit == "linear-feedback" else settings.retransmit
        self.positions = sent_positions(self.code, scheme, self.coded_bits, rounds)
        if settings.precoding == "svd" and settings.layers_per_packet > 1:
            self._put_best_bits_first(self.length * self.bits_per_symbol)
        by_symbol = self.positions.reshape(rounds, -1, self.bits_per_symbol)
        #: (earlier round, later round, symbol): both rounds send the same bits in that symbol,
        #: before any rearrangement.
        self.repeats: Mask = (by_symbol[:, None] == by_symbol[None]).all(axis=3)
        symbols = by_symbol.shape[1]
        if settings.interleave:
            self._interleave(within_layers=settings.precoding == "svd")
        # One more row and column come first, for NO_ROUND.
        self._changes = np.full((rounds + 1, rounds + 1, symbols), NEW, np.uint8)
        self._changes[1:, 1:][self.repeats], self._changes[:, 0] = REPEATED, SILENT
        self._masks = np.zeros((3, 3, symbols), np.uint8)
        self._masks[2, 2] = 1
        self._points = np.tile(points(self.bits_per_symbol), (rounds, 1))
        self.signs: Floats | None = None
        self.shifts: SymbolShifts | None = None
        self._rearrange(settings)
        #: Every round sends the codeword as it is.
        self.sends_codeword = self.signs is None and self.coded_bits == self.code.n
        self.sends_codeword &= bool((self.positions == np.arange(self.coded_bits)).all())

    def _put_best_bits_first(self, per_layer: int) -> None:
        """Water-filling starves the last layers, so the first must hold a good punctured code."""
        k, n = self.code.k, self.code.n
        room = min((k // per_layer + 1) * per_layer, n) - k
        ranks = np.argsort(np.concatenate([np.arange(k), self.code.parity_order(room)]))
        for sent in self.positions[:, :n]:
            sent[:] = sent[np.argsort(ranks[sent])]

    def _interleave(self, *, within_layers: bool) -> None:
        """Shuffle the bits in the same way in every round.

        A bit stays among the symbols that repeat in the same rounds, so IR keeps whole symbols to
        combine. Layers of unequal strength keep their bits too.
        """
        symbols = self.repeats.shape[2]
        layers = np.arange(symbols) // self.length * within_layers
        traits = np.vstack([self.repeats.reshape(-1, symbols), layers])
        kinds = np.unique(traits, axis=1, return_inverse=True)[1].repeat(self.bits_per_symbol)
        # RandomState's stream is frozen, whereas a Generator's may change with NumPy's version.
        draws = np.random.RandomState(0).random_sample(self.coded_bits)
        places, shuffled = np.argsort(kinds, kind="stable"), np.lexsort((draws, kinds))
        self.positions[:, places] = self.positions[:, shuffled]

    def _rearrange(self, settings: Settings) -> None:
        if "ssc" in settings.rearrange and self.length == 1:
            raise SettingsError(
                f"rearrange = ssc moves vectors, and {settings.code} fills just one."
            )
        if {"ssa", "ssc"} & set(settings.rearrange):
            self.shifts = SymbolShifts(settings, self.length)
        if rearranges_bits(settings):
            bits = self.bits_per_symbol
            sources, inverted = rearrange_bits(settings, self.length)
            self.positions = np.take_along_axis(self.positions, sources, axis=1)
            self.signs = np.tile(1 - 2 * inverted.astype(np.float32), self.coded_bits // bits)
            masks = inverted @ (1 << np.arange(bits))
            self._points = points(bits)[np.arange(1 << bits) ^ masks[:, None]]

    def changes(self, earlier: Integers, rounds: Integers) -> Bytes:
        """The Kalman paper's transition vector for every symbol, from the bits that were sent.

        earlier: the round in which each block was last combined, if it was. rounds: its round now.
        """
        return self._spread(earlier, rounds, self._changes, NEW)

    def symbol_mask(self, blocks: Mask) -> Bytes:
        """1 for every symbol of the chosen blocks, and 0 for the rest."""
        chosen = blocks.astype(np.int64)
        return self._spread(chosen, chosen, self._masks, 0)

    def _spread(self, first: Integers, second: Integers, table: Bytes, padding: int) -> Bytes:
        grid = np.empty(self.grid, np.uint8)
        fits = first.shape == second.shape == self.shape
        if not (fits and _spread(table, first, second, padding, grid)):
            raise ValueError(f"expected rounds of this link for {self.shape} blocks")
        return grid

    def as_sent(self, llrs: Floats, rounds: Integers) -> Floats:
        """(count, n) LLRs of codewords to (count, coded_bits), in the order of each one's round."""
        sent = np.take_along_axis(llrs, self.positions[rounds], axis=1)
        return sent if self.signs is None else sent * self.signs[rounds]

    def codewords(self, payloads: Bytes, keys: Integers, chosen: Mask) -> Bits:
        """(blocks, streams, n) bits for the chosen (blocks, streams), and zeros for the rest.

        payloads, keys: (blocks, streams, bytes) and (blocks, streams), or larger.
        """
        own = payloads[: len(chosen), :, : self.payload_size][chosen]
        encoded = self.code.encode(pack(own, keys[: len(chosen)][chosen], self.code.k))
        if len(encoded) == chosen.size:
            return encoded.reshape(*self.shape, -1)
        codewords = np.zeros((*self.shape, self.code.n), np.uint8)
        codewords[chosen] = encoded
        return codewords

    def modulate(self, codewords: Bits, rounds: Integers, symbols: Complex) -> None:
        """Write (blocks, streams, n) codewords into (layers, at least `vectors`) symbols.

        rounds: (blocks, streams). The symbols of a silent block stay as they are.
        """
        fits = (codewords.shape, rounds.shape) == ((*self.shape, self.code.n), self.shape)
        fits &= len(symbols) == self.layers and symbols.shape[1] >= self.vectors
        if not fits or rounds.max() >= len(self.positions):
            raise ValueError(f"expected codewords and rounds of this link for {self.shape} blocks")
        positions = self.positions.view(np.uint64)
        _mapper(self.bits_per_symbol)(codewords, rounds, positions, self._points, symbols)


@short_kernel
def _spread(table: Bytes, first: Integers, second: Integers, padding: int, grid: Bytes) -> bool:
    """Give each block the symbols `table[first + 1, second + 1]`. False if there are none such."""
    blocks, streams = first.shape
    group = len(grid) // streams
    size, length = len(table), table.shape[2] // group
    for layer in range(len(grid)):
        stream, start = layer // group, layer % group * length
        for block in range(blocks):
            row, column = max(first[block, stream] + 1, 0), max(second[block, stream] + 1, 0)
            if max(row, column) >= size:
                return False
            if length < LANES:
                for i in range(length):
                    grid[layer, block * length + i] = table[row, column, start + i]
                continue
            source = (row * size + column) * table.shape[2] + start
            target = layer * grid.shape[1] + block * length
            for chunk in range(0, length, LANES):
                at = min(chunk, length - LANES)
                store(grid, target + at, load(table, source + at))
        for at in range(blocks * length, grid.shape[1]):
            grid[layer, at] = padding
    return True


@cache
def _mapper(bits: int) -> Kernel:
    @kernel
    def modulate(
        codewords: Bits, rounds: Integers, positions: Integers, tables: Complex, symbols: Complex
    ) -> None:
        blocks, streams = rounds.shape
        group = len(symbols) // streams
        length = positions.shape[1] // (bits * group)
        for block in range(blocks):
            for layer in range(len(symbols)):
                if rounds[block, layer // group] < 0:
                    continue
                word = codewords[block, layer // group]
                table = tables[rounds[block, layer // group]]
                sent = positions[rounds[block, layer // group], layer % group * length * bits :]
                out = symbols[layer, block * length :]
                for i in range(length):
                    label = 0
                    for bit in range(bits):
                        label |= int(word[sent[i * bits + bit]] & 1) << bit
                    out[i] = table[label]

    return modulate
