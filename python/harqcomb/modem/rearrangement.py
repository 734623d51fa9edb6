"""What a retransmission rearranges (Peng and Chen, "Near Optimal Combining Scheme for MIMO-OFDM
HARQ with Bit Rearrangement", section III).

BSI, BSA and BSC build new symbols from a packet's bits. SSA and SSC then move whole symbols, which
the receiver undoes before it combines.
"""

import numpy as np

from harqcomb.observation import Observation
from harqcomb.settings import Settings
from harqcomb.simd import (
    LANES,
    PAIR,
    Complex,
    Floats,
    Integers,
    Mask,
    gather,
    kernel,
    scratch,
    store,
)

# Table I: by how many places each round rotates 16-QAM's two levels, and whether it inverts.
_TABLE_I = ((0, False), (1, True), (1, False), (0, True))


def group_span(settings: Settings) -> int:
    """How many vectors share their bits over the rounds, and so must be detected together."""
    return 2 if "bsc" in settings.rearrange else 1


def _swap_and_invert(bits_per_symbol: int, number: int) -> tuple[Integers, Mask]:
    """BSI in one round: the source of each bit of a symbol, and whether it is inverted.

    A level is an I bit and a Q bit of equal reliability. Larger constellations than the paper's
    give each bit each level in turn, and then do so again with all but the signs inverted.
    """
    levels, bit = bits_per_symbol // 2, np.arange(bits_per_symbol)
    turn, invert = _TABLE_I[number % 4] if levels == 2 else (number, number // levels % 2 == 1)
    return (bit + 2 * turn) % bits_per_symbol, (bit >= 2) & invert


def rearrange_bits(settings: Settings, length: int) -> tuple[Integers, Mask]:
    """BSI, then BSA, then BSC, for a packet's block of `length` vectors.

    Gives, for each round, the first round's place of every bit, as (rounds, layers * length *
    bits), and which bits of a symbol are inverted, as (rounds, bits).
    """
    bits, chosen = settings.bits_per_symbol, settings.rearrange
    shape = settings.antennas_per_packet, settings.layers // settings.rank, length, bits
    sources = np.tile(np.arange(np.prod(shape)).reshape(shape), (settings.rounds, 1, 1, 1, 1))
    inverted = np.zeros((settings.rounds, bits), bool)
    # QPSK has one level, so its I and Q bits part instead.
    parts = np.arange(bits) // 2 if bits > 2 else np.arange(bits)
    for number, source in enumerate(sources):
        if "bsi" in chosen:
            order, inverted[number] = _swap_and_invert(bits, number)
            source[:] = source[..., order]
        for bit, part in enumerate(parts):
            if "bsa" in chosen:
                source[..., bit] = np.roll(source[..., bit], part * number, axis=0)
            # Any shift but half a block would chain more than two vectors together.
            if "bsc" in chosen and number >> (1 - part % 2) & 1:
                source[..., bit] = np.roll(source[..., bit], length // 2, axis=2)
    return sources.reshape(settings.rounds, -1), inverted


class SymbolShifts:
    """SSA and SSC, on blocks of `length` vectors.

    A vector moves whole and all its layers turn together, so it keeps its slot in a combiner.
    Packets that share it must then share one shift, which is that of the oldest one's round.
    """

    def __init__(self, settings: Settings, length: int) -> None:
        self._length = length
        self._layer_step = settings.layers // settings.rank if "ssa" in settings.rearrange else 0
        # Multiples of the golden section stay far apart. An odd step is no whole OFDM symbol.
        self._vector_step = int(0.382 * length) | 1 if "ssc" in settings.rearrange else 0

    def apply(self, symbols: Complex, rounds: Integers) -> Complex:
        """(layers, vectors) from their slots to where they are sent. rounds: (blocks, streams)."""
        moved = np.zeros_like(symbols)
        _move(symbols, *self._places(rounds, *symbols.shape), moved)
        return moved

    def undo(self, seen: Observation, rounds: Integers) -> Observation:
        """The observation as if every symbol had stayed in its slot."""
        return pick_vectors(seen, *self._places(rounds, seen.layers, seen.vectors))

    def _places(self, rounds: Integers, layers: int, vectors: int) -> tuple[Integers, Integers]:
        """For each slot, the vector that carries it and by how many layers it is turned."""
        length, oldest = self._length, rounds.max(axis=1, initial=0)
        if len(rounds) * length != vectors:
            raise ValueError(f"{vectors} vectors are not {len(rounds)} blocks of {length}")
        within = (np.arange(length) + oldest[:, None] * self._vector_step) % length
        places = within + np.arange(0, vectors, length)[:, None]
        return places.ravel(), (oldest * self._layer_step % layers).repeat(length)


def pick_vectors(seen: Observation, places: Integers, turns: Integers | None = None) -> Observation:
    """The chosen vectors. Layer l of each is taken from l + its turn, around the layers."""
    straight = np.zeros_like(places)
    turns = straight if turns is None else turns
    inside = 0 <= places.min() <= places.max() < seen.vectors
    if (
        not inside
        or turns.shape != places.shape
        or not 0 <= turns.min() <= turns.max() < seen.layers
    ):
        raise ValueError(f"expected places among {seen.vectors} vectors, each with a turn")
    result = Observation.zeros(len(places), seen.rx, seen.layers)
    _fetch(seen.channel, places, turns, result.channel)
    _fetch(seen.received[:, :, None], places, straight, result.received[:, :, None])
    return result


@kernel
def _move(symbols: Complex, places: Integers, turns: Integers, moved: Complex) -> None:
    layers = len(symbols)
    for layer in range(layers):
        for slot in range(len(places)):
            turned = layer + turns[slot]
            moved[turned - layers * (turned >= layers), places[slot]] = symbols[layer, slot]


@kernel
def _fetch(tiles: Floats, places: Integers, turns: Integers, slots: Floats) -> None:
    """Both arrays are (tiles, rx, layers, 2, LANES)."""
    count, rx, layers = slots.shape[:3]
    offsets, row = scratch(LANES, np.int64), layers * PAIR
    for tile in range(count):
        for layer in range(layers):
            for lane in range(LANES):
                slot = min(tile * LANES + lane, len(places) - 1)
                turned = layer + turns[slot]
                start = places[slot] // LANES * rx * row + places[slot] % LANES
                offsets[lane] = start + (turned - layers * (turned >= layers)) * PAIR
            for antenna in range(rx):
                at = (tile * rx + antenna) * row + layer * PAIR
                for part in (0, LANES):
                    store(slots, at + part, gather(tiles, antenna * row + part, offsets, 0))
