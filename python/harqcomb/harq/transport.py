"""The transport format: how a frame's packets become code blocks, and those become symbols."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from harqcomb.combining.base import SILENT
from harqcomb.harq.format import Codewords
from harqcomb.harq.grant import NO_ROUND, Grant, Transmission
from harqcomb.harq.layout import Layout, vectors_per_block
from harqcomb.harq.mcs import mcs_table
from harqcomb.observation import Observation
from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.pairings import reports_for
from harqcomb.simd import Bytes, Complex, Floats, Integers, Mask, short_kernel

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class Selection(NamedTuple):
    """Some code blocks of one MCS. blocks: (blocks of its layout, streams)."""

    mcs: int
    layout: Layout
    blocks: Mask


class Transport:
    """A link's `TransportFormat`: its MCS table, with a `Layout` of the frame for each row.

    Rows may differ in the length of their code blocks. Arrays with an entry for each block have
    `shape`, that of the row with the most, and a stream with fewer uses only the first.

    groups: runs of vectors, each with its own packet on every stream.
    vectors, grid, payload_size: the largest of any row. packet_bytes: for each row.
    Its `Codewords` are (blocks of the layout, streams, n) bits for each MCS in use.
    """

    def __init__(self, settings: Settings, vectors: int, groups: int = 1) -> None:
        """Each group gets as many code blocks as fit in its share of the vectors."""
        self.settings, self.groups, self.table = settings, groups, mcs_table(settings)
        self.layouts = [_fill(mcs.link, vectors, groups) for mcs in self.table]
        self.is_fixed = len(self.layouts) == 1
        self.widest = widest = max(self.layouts, key=lambda layout: layout.vectors)
        self.vectors, self.grid = widest.vectors, widest.grid
        self.group_vectors = self.vectors // groups
        self.shape = max(layout.shape for layout in self.layouts)
        self.payload_size = max(layout.payload_size for layout in self.layouts)
        self._blocks = np.array([layout.shape[0] for layout in self.layouts])
        self._lengths = np.array([layout.length for layout in self.layouts])
        #: All code blocks have one length, so those of a row share their vectors and no others.
        self.is_aligned = len(set(self._lengths)) == 1
        self.packet_bytes = [each.shape[0] // groups * each.payload_size for each in self.layouts]
        #: For each constellation's bits, a layout. All with that constellation have its shapes.
        self.by_bits = {layout.bits_per_symbol: layout for layout in self.layouts}
        self._bits = np.array([layout.bits_per_symbol for layout in self.layouts])
        self._repeated = np.array([layout.repeats.all(axis=2) for layout in self.layouts])
        self.always_repeats = bool(self._repeated.all())
        self._changes_alike = self.is_aligned and all(
            np.array_equal(layout.repeats, widest.repeats) for layout in self.layouts
        )
        #: The keys and codewords of the last `encode`, which spare `sim` a second encoding.
        self.last_encoded: tuple[Integers, Codewords] | None = None
        # A report's code comes between the slots and SSA or SSC, so its `Shaping` applies them.
        self._shifts = None if reports_for(settings) else widest.shifts

    def transmission(self, grant: Grant) -> Transmission:
        """The key, round and MCS of each code block."""
        packets = np.array((grant.packets, grant.rounds), np.int64)
        if packets.shape != (2, self.groups * self.shape[1]):
            raise ValueError(f"expected {self.groups * self.shape[1]} packets in {grant}")
        keys, rounds = np.empty(self.shape, np.uint64), np.empty(self.shape, np.int64)
        _spell_out(grant.session, packets, keys, rounds)
        if self.is_fixed:
            return Transmission(keys, rounds)
        mcs = self.by_block(grant.mcs, np.int64)
        if not self.is_aligned:
            rounds[np.arange(len(rounds))[:, None] >= self._blocks[mcs]] = NO_ROUND
        return Transmission(keys, rounds, mcs)

    def by_block(self, by_packet: ArrayLike, kind: type) -> np.ndarray:
        """(blocks, streams) from a value for each packet."""
        values: np.ndarray = np.asarray(by_packet, kind).reshape(self.groups, self.shape[1])
        return values.repeat(self.shape[0] // self.groups, axis=0)

    def decoded(self, transmission: Transmission, passed: Mask) -> Mask:
        """(groups, streams): the packets all of whose (blocks, streams) have passed."""
        by_group = self.groups, -1, self.shape[1]
        if self.is_aligned:
            return np.asarray(passed.reshape(by_group).all(axis=1))
        return np.asarray((passed == transmission.active).reshape(by_group).all(axis=1) & passed[0])

    def packet(self, payloads: Bytes, group: int, stream: int, mcs: int) -> Bytes:
        """A (blocks, bytes) view of one packet in a frame's payloads."""
        layout = self.layouts[mcs]
        count = layout.shape[0] // self.groups
        return payloads[group * count : (group + 1) * count, stream, : layout.payload_size]

    def select(self, transmission: Transmission, blocks: Mask) -> Iterator[Selection]:
        """The chosen (blocks, streams), an MCS at a time."""
        if transmission.mcs is None:
            yield Selection(0, self.widest, blocks)
            return
        for mcs in sorted(set(transmission.mcs[blocks].tolist())):
            own = blocks & (transmission.mcs == mcs)
            yield Selection(mcs, self.layouts[mcs], own[: self._blocks[mcs]])

    def constellations(self, transmission: Transmission) -> Iterator[tuple[Layout, Integers]]:
        """For each on the air, its layout, and its rounds with all other blocks as if silent."""
        if transmission.mcs is None:
            yield self.widest, transmission.rounds
            return
        bits = self._bits[transmission.mcs]
        for own in sorted(set(bits[transmission.active].tolist())):
            layout = self.by_bits[own]
            yield layout, np.where(bits == own, transmission.rounds, NO_ROUND)[: layout.shape[0]]

    def beside(self, transmission: Transmission, blocks: Mask) -> Mask:
        """Those that share a vector with any of the chosen. It broadcasts to (blocks, streams)."""
        if self.is_aligned:
            return np.asarray(blocks.any(axis=1, keepdims=True))
        first, end = self._spans(transmission)
        overlaps = (first[..., None] < end[blocks]) & (first[blocks] < end[..., None])
        return np.asarray(overlaps.any(axis=2))

    def block_sums(self, transmission: Transmission, values: Floats) -> Floats:
        """(blocks, streams): the sum of (vectors, layers) values over each block's symbols."""
        blocks, streams = self.shape
        if self.is_aligned:
            by_block = values[: self.vectors].reshape(blocks, self.widest.length, streams, -1)
            return np.asarray(by_block.sum(axis=(1, 3)))
        sums = np.zeros((self.vectors + 1, streams))
        sums[1:] = values[: self.vectors].reshape(self.vectors, streams, -1).sum(axis=2).cumsum(0)
        first, end = (np.minimum(edge, self.vectors) for edge in self._spans(transmission))
        return np.take_along_axis(sums, end, 0) - np.take_along_axis(sums, first, 0)

    def _spans(self, transmission: Transmission) -> tuple[Integers, Integers]:
        lengths = self._lengths[transmission.mcs]
        first = np.arange(len(lengths))[:, None] * lengths
        return first, first + lengths

    def changes(self, transmission: Transmission, earlier: Integers) -> Bytes:
        """On the grid, whether each symbol is new, repeated or silent: see `Layout.changes`."""
        if self._changes_alike:
            return self.widest.changes(earlier, transmission.rounds)
        grid = np.full(self.grid, SILENT, np.uint8)
        for _, layout, blocks in self.select(transmission, transmission.active):
            rounds = np.where(blocks, transmission.rounds[: len(blocks)], NO_ROUND)
            used, own = grid[:, : layout.vectors], layout.changes(earlier[: len(blocks)], rounds)
            np.minimum(used, own[:, : layout.vectors], out=used)
        return grid

    def is_repeated(self, transmission: Transmission, earlier: Integers) -> Mask:
        """(blocks, streams): those that send all the same symbols as in their earlier round."""
        mcs = 0 if transmission.mcs is None else transmission.mcs
        return (earlier >= 0) & self._repeated[mcs, earlier, transmission.rounds]

    def symbol_mask(self, transmission: Transmission, blocks: Mask) -> Bytes:
        """On the grid, 1 for every symbol of the chosen (blocks, streams), and 0 for the rest."""
        if self.is_aligned:
            return self.widest.symbol_mask(blocks)
        grid = np.zeros(self.grid, np.uint8)
        for _, layout, own in self.select(transmission, blocks):
            grid[:, : layout.grid[1]] |= layout.symbol_mask(own)
        return grid

    def codewords(self, transmission: Transmission, payloads: Bytes, blocks: Mask) -> Codewords:
        """Of the chosen (blocks, streams); the rest are zeros. payloads: as in a `Frame`."""
        return {
            mcs: layout.codewords(payloads, transmission.keys, own)
            for mcs, layout, own in self.select(transmission, blocks)
        }

    def modulate(self, transmission: Transmission, codewords: Codewords, blocks: Mask) -> Complex:
        """The symbols of the chosen (blocks, streams) on the grid, with zeros for the rest."""
        symbols = np.zeros(self.grid, np.complex64)
        for mcs, layout, own in self.select(transmission, blocks):
            rounds = np.where(own, transmission.rounds[: len(own)], NO_ROUND)
            layout.modulate(codewords[mcs], rounds, symbols)
        return symbols

    def encode(self, transmission: Transmission, payloads: Bytes) -> Complex:
        """A frame's payloads to its (layers, vectors) symbols."""
        active = transmission.active
        codewords = self.codewords(transmission, payloads, active)
        self.last_encoded = transmission.keys, codewords
        symbols = self.modulate(transmission, codewords, active)
        symbols = symbols[:, : self.vectors]
        return self._shifts.apply(symbols, transmission.rounds) if self._shifts else symbols

    def in_slots(self, transmission: Transmission, observation: Observation) -> Observation:
        """What was received, with SSA and SSC undone."""
        return self._shifts.undo(observation, transmission.rounds) if self._shifts else observation


@short_kernel
def _spell_out(session: int, packets: Integers, keys: Integers, rounds: Integers) -> None:
    """packets: (2, groups * streams) numbers and rounds. keys, rounds: (blocks, streams)."""
    blocks, streams = keys.shape
    in_group = blocks * streams // packets.shape[1]
    for block in range(blocks):
        for stream in range(streams):
            packet = block // in_group * streams + stream
            number = np.uint64(packets[0, packet]) | np.uint64(session) << np.uint64(32)
            keys[block, stream] = number * _GOLDEN + np.uint64(block * streams + stream)
            rounds[block, stream] = packets[1, packet]


def _fill(settings: Settings, vectors: int, groups: int) -> Layout:
    length = vectors_per_block(settings)
    if vectors < groups * length:
        each = f" for each of {groups} ack-groups" if groups > 1 else ""
        raise SettingsError(
            f"a frame holds {vectors} vectors, and a block of {settings.code} in "
            f"{settings.modulation} needs {length}{each}. "
            "Raise frame-symbols, or use a shorter code."
        )
    return Layout(settings, vectors // groups // length * groups)
