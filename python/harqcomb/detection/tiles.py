"""The front end of EP and of every search: from code blocks to the tiles that hold them, and back.

Kernels take LLRs as *planes*, (tiles, layers, bits, LANES), where `bits` is that of the largest
constellation. A smaller one has the last planes of each axis: see `first_plane`.
"""

from collections.abc import Sequence
from functools import cache, reduce

import numpy as np

from harqcomb.combining.base import Belief
from harqcomb.detection.base import Part
from harqcomb.observation import Observation
from harqcomb.simd import (
    LANES,
    Floats,
    Integers,
    Kernel,
    Mask,
    aligned_zeros,
    inline,
    kernel,
    load_lanes,
    short_kernel,
    store,
    transpose,
)


@inline
def first_plane(bits: int, widest: int) -> int:
    """The plane of the first bit of a symbol, among those of a constellation of `widest` bits."""
    return (widest - bits) // 2 * 2


@short_kernel
def _mark(wanted: Mask, length: int, chosen: Mask) -> None:
    """Choose the tiles that hold a wanted block. wanted: (blocks, streams). chosen: (tiles,)."""
    for block in range(len(wanted)):
        for stream in range(wanted.shape[1]):
            if wanted[block, stream]:
                chosen[block * length // LANES : -(-(block + 1) * length // LANES)] = True


@short_kernel
def _claim(rounds: Integers, length: int, numbers: Integers, bits: int, table: Integers) -> int:
    """Enter a part's bits in a (tiles, layers) table, wherever it is on the air.

    Gives how often, or -1 if another constellation is there already.
    """
    layers, (blocks, streams), count = table.shape[1], rounds.shape, 0
    for tile, number in enumerate(numbers):
        last = min((number * LANES + LANES - 1) // length, blocks - 1)
        for block in range(number * LANES // length, last + 1):
            for layer in range(layers):
                if rounds[block, layer * streams // layers] >= 0:
                    if table[tile, layer] and table[tile, layer] != bits:
                        return -1
                    table[tile, layer] = bits
                    count += 1
    return count


@inline
def _move_symbols(
    tiled: Floats, place: int, in_order: Floats, sent: int, count: int, bits: int, to_blocks: bool
) -> None:
    """Copy less than a tile of one layer, between flat planes and flat code blocks."""
    for symbol in range(count):
        for bit in range(bits):
            here = np.uint64(place + bit * LANES + symbol)
            there = np.uint64(sent + symbol * bits + bit)
            if to_blocks:
                in_order[there] = tiled[here]
            else:
                tiled[here] = in_order[there]


@cache
def _mover(bits: int) -> Kernel:
    size = bits * LANES

    @kernel
    def move(
        planes: Floats, numbers: Integers, chosen: Mask, llrs: Floats, to_blocks: bool
    ) -> None:
        """Copy the chosen (blocks, streams) between planes and (blocks, streams, coded bits)."""
        (_, layers, widest, _), (blocks, streams, coded_bits) = planes.shape, llrs.shape
        group, first = layers // streams, first_plane(bits, widest)
        length = coded_bits // (group * bits)
        tiled, in_order = planes.reshape(-1), llrs.reshape(-1)
        block = 0
        for tile, number in enumerate(numbers):
            lane, i = 0, number * LANES - block * length
            if not 0 <= i < length:
                block, i = divmod(number * LANES, length)
            while lane < LANES and block < blocks:
                run = min(LANES - lane, length - i)
                for stream in range(streams):
                    if not chosen[block, stream]:
                        continue
                    for layer in range(stream * group, (stream + 1) * group):
                        place = ((tile * layers + layer) * widest + first) * LANES + lane
                        sent = ((block * layers + layer) * length + i) * bits
                        if run == LANES and to_blocks:
                            store(llrs, sent, transpose(load_lanes(planes, place, size), bits))
                        elif run == LANES:
                            store(planes, place, transpose(load_lanes(llrs, sent, size), LANES))
                        else:
                            _move_symbols(tiled, place, in_order, sent, run, bits, to_blocks)
                lane, i = lane + run, i + run
                if i == length:
                    block, i = block + 1, 0

    return move


class WantedTiles:
    """The tiles of a belief that hold a wanted code block, packed side by side.

    numbers: (tiles,), their places in the belief. parts: those that are on the air in them.
    bits: (tiles, layers) int32, of each layer's symbols; a silent layer has the fewest.
    widest: the most bits of any. mixed: whether the parts differ in that.
    """

    def __init__(self, belief: Belief, parts: Sequence[Part]) -> None:
        self.belief = belief
        sized = [(part, part.block_length(belief)) for part in parts]
        chosen = np.zeros(belief.grid[1] // LANES, bool)
        for part, length in sized:
            _mark(part.wanted, length, chosen)
        self.numbers = chosen.nonzero()[0]
        self.bits = np.zeros((len(self.numbers), belief.layers), np.int32)
        if len(sized) > 1:
            sized = [each for each in sized if self._enter(*each)] or sized[:1]
        self._sized, self.parts = sized, [part for part, _ in sized]
        sizes = {part.bits_per_symbol for part in self.parts} or {0}
        self.widest, self.mixed = max(sizes), len(sizes) > 1
        if self.mixed:
            self.bits[self.bits == 0] = min(sizes)
        else:
            self.bits.fill(self.widest)

    def __len__(self) -> int:
        return len(self.numbers)

    def system(self) -> Observation:
        """The belief's z = R x + n in these tiles."""
        return self.belief.triangular_at(self.numbers)

    def vectors(self) -> Integers:
        """(tiles, LANES), the number of each lane's vector in the belief."""
        return self.numbers[:, None] * LANES + np.arange(LANES)

    def runs(self, pieces: int = 1) -> Integers:
        """The first lane of each run of lanes, counted over all tiles, within one code block of
        every part. pieces: the runs into which to cut a block."""
        vectors = self.vectors().ravel()
        starts = np.zeros(len(vectors), bool)
        starts[::LANES] = np.diff(self.numbers, prepend=-2) > 1
        for _, length in self._sized:
            starts |= vectors % (length // pieces) == 0
        return starts.nonzero()[0]

    def wanted(self, vectors: Integers) -> Mask:
        """(*vectors.shape, streams), whether each vector belongs to a wanted code block."""
        return self._look_up([part.wanted for part in self.parts], vectors, False)

    def rounds(self, vectors: Integers) -> Integers:
        """(*vectors.shape, streams), the round of each vector's code block, or -1."""
        return self._look_up([part.rounds for part in self.parts], vectors, -1)

    def extrinsic(self) -> Floats | None:
        """The decoder's extrinsic LLRs as planes, if any part has priors."""
        return self._priors([part.priors and part.priors.extrinsic for part in self.parts])

    def posterior(self) -> Floats | None:
        """The decoder's posterior LLRs as planes, if any part has priors."""
        return self._priors([part.priors and part.priors.posterior for part in self.parts])

    def read(self, llrs: Sequence[Floats | None]) -> Floats:
        """Planes from each part's (blocks, streams, coded bits) LLRs. None stands for zeros."""
        planes = aligned_zeros((*self.bits.shape, self.widest, LANES))
        for part, values in zip(self.parts, llrs, strict=True):
            if values is not None:
                own = part.rounds >= 0 if len(self.parts) > 1 else np.ones(part.rounds.shape, bool)
                given = np.ascontiguousarray(values, np.float32)
                _mover(part.bits_per_symbol)(planes, self.numbers, own, given, False)
        return planes

    def write(self, planes: Floats) -> None:
        """Put (tiles, layers, bits, LANES) LLRs into the wanted blocks of each part."""
        if planes.shape != (*self.bits.shape, self.widest, LANES):
            raise ValueError(f"{planes.shape} planes do not fit the tiles")
        for part in self.parts:
            _mover(part.bits_per_symbol)(planes, self.numbers, part.wanted, part.llrs, True)

    def _priors(self, llrs: Sequence[Floats | None]) -> Floats | None:
        return None if all(each is None for each in llrs) else self.read(llrs)

    def _enter(self, part: Part, length: int) -> bool:
        """Note a part's constellation in `bits`, and say whether it is on the air here."""
        count = _claim(part.rounds, length, self.numbers, part.bits_per_symbol, self.bits)
        if count < 0:
            raise ValueError(f"a stream changes its constellation within a tile of {LANES} vectors")
        return bool(count)

    def _look_up(self, values: Sequence[np.ndarray], vectors: Integers, least: int) -> np.ndarray:
        """The greatest of the parts' (blocks, streams) values at each vector, or else `least`."""
        spread = []
        for (_, length), by_block in zip(self._sized, values, strict=True):
            padded = np.vstack([by_block, np.full(by_block.shape[1], least)])
            spread.append(padded.take(vectors // length, axis=0, mode="clip"))
        return np.asarray(reduce(np.maximum, spread))
