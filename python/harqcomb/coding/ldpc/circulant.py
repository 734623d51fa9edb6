"""The loop of the fixed decoders that put a circulant across the lanes.

One compiled call goes from LLRs to bits, or on to payloads with their CRCs checked.
"""

import numpy as np

from harqcomb.coding.base import Decoded, Decoder
from harqcomb.coding.code_blocks import CRC_BYTES, CodeBlocks, open_block, room
from harqcomb.coding.ldpc.graph import BaseMatrix
from harqcomb.coding.ldpc.int8 import CERTAIN, to_bits, to_llrs, to_steps
from harqcomb.coding.ldpc.layers import LayerWalk
from harqcomb.coding.ldpc.mapped import Mapping, runs_of
from harqcomb.coding.unrolling import pointers, rolled
from harqcomb.simd import (
    Bits,
    Floats,
    Integers,
    Kernel,
    Mask,
    aligned_zeros,
    inline,
    kernel,
    scratch,
)

_MOST_SEATS = 2
_OVERRUN = 128  # past the last column, by vectors that are read or written
_NO_BLOCKS = np.zeros(0, np.uint64), np.zeros(0, np.uint8), np.zeros(0, np.uint8), 0, 0


@inline
def _columns_needed(runs: Integers, first: int, last: int, needed: int) -> int:
    """How many of a word's first columns hold all that it has of the first `needed` bits."""
    count = 0
    for run in range(first, last):
        rolled()
        bit, column, length = runs[3 * run], runs[3 * run + 1], runs[3 * run + 2]
        if bit < needed:
            count = column + min(length, needed - bit)
    return count


def circulant_kernel(take: Kernel, update: Kernel, check: Kernel, give: Kernel) -> Kernel:
    """A kernel with a word in each seat of its vectors. A word that ends makes way for the next.

    `take(walk, seat, steps)` starts on a word, and `give(walk, seat, steps, count)` writes its
    first beliefs. update, check: from `row_steps`. A set of seats has a bit for each.
    """

    @kernel
    def decode(
        tables: tuple,
        own: tuple,
        limit: int,
        llrs: Floats,
        wanted: Mask,
        bits: Bits,
        iterations: Integers,
        posterior: Floats,
        blocks: tuple,
    ) -> int:
        """llrs: (count, n). wanted: (count,). bits, iterations, posterior: as in `Decoded`.

        Given `CodeBlocks.flat`, it fills those in, and uses only one row of bits. Gives the sum of
        the iterations. own: as made by `CirculantDecoder`. A row of several words needs one seat.
        """
        walk = LayerWalk(*pointers(tables))
        starts, runs, received, decided, words, last_word = pointers(own)
        values, signs, soft = pointers((llrs, bits, posterior))
        n, opening = llrs.shape[1], len(blocks[0]) > 0
        needed = 8 * (blocks[3] + CRC_BYTES) if opening else n
        rows, done = scratch(_MOST_SEATS, np.int64), scratch(_MOST_SEATS, np.int64)
        idle = every = (1 << walk.seats) - 1
        next_row = word = slowest = total = 0
        while True:
            fresh = np.int64(0)
            for seat in range(walk.seats):
                rolled()
                while next_row < len(llrs) and not wanted[next_row]:
                    next_row += 1
                if idle >> seat & 1 and next_row < len(llrs):
                    for run in range(starts[word], starts[word + 1]):
                        bit, column, length = runs[3 * run], runs[3 * run + 1], runs[3 * run + 2]
                        to_steps(values, next_row * n + bit, length, received, column)
                    take(walk, seat, received)
                    rows[seat], done[seat], fresh = next_row, 0, fresh | 1 << seat
                    next_row += word == last_word
            idle &= ~int(fresh)
            if idle == every:
                return total
            edge = 0
            for layer in range(walk.rows):
                update(walk.degrees[layer], (edge, fresh, walk))
                edge += walk.degrees[layer] * walk.pieces
            failed, edge = idle, walk.checks
            for layer in range(walk.rows):
                failed |= check(walk.degrees[layer], (edge, walk))
                edge += walk.degrees[layer] * walk.pieces
                if failed == every:
                    break
            for seat in range(walk.seats):
                rolled()
                done[seat] += 1
                if idle >> seat & 1 or (failed >> seat & 1 and done[seat] < limit):
                    continue
                row, first, last = rows[seat], starts[word], starts[word + 1]
                give(walk, seat, decided, _columns_needed(runs, first, last, needed))
                for run in range(first, last):
                    bit, column, length = runs[3 * run], runs[3 * run + 1], runs[3 * run + 2]
                    out = bit if opening else row * n + bit
                    to_bits(decided, column, min(length, needed - bit), signs, out)
                    to_llrs(decided, column, length if len(posterior) else 0, soft, out)
                idle, word, slowest = idle | 1 << seat, word + 1, max(slowest, done[seat])
                if word > last_word:
                    if opening:
                        open_block(signs, 0, row, pointers(blocks), words)
                    else:
                        iterations[row] = slowest
                    total, word, slowest = total + slowest, 0, 0

    return decode


class CirculantDecoder(Decoder):
    """A layered offset min-sum decoder on int8, for a quasi-cyclic matrix.

    Stops each word as soon as its syndrome is zero. It expects LLRs at their true scale.

    decode: a `circulant_kernel` for that walk.
    """

    def __init__(
        self,
        matrix: BaseMatrix,
        iterations: int,
        mapping: Mapping | None,
        decode: Kernel,
        walk: LayerWalk,
    ) -> None:
        columns = matrix.shifts.shape[1] * matrix.z
        places, n = mapping or Mapping.plain(columns)
        super().__init__(n, iterations)
        runs = [runs_of(each) for each in places]
        received, decided = (aligned_zeros(columns + _OVERRUN, np.int8) for _ in range(2))
        received[:] = CERTAIN  # and no run ever writes over a filler
        starts = np.cumsum([0, *map(len, runs)])
        own = starts, np.concatenate(runs, axis=None), received, decided, room(n), len(runs) - 1
        # numba types a plain tuple much faster than a named one.
        self._kernel, self._arguments = decode, (tuple(walk), own)
        bits = aligned_zeros((1, n), np.uint8)
        self._one_row = Decoded(bits, np.zeros(0, np.int32), np.zeros((0, n), np.float32))

    def _decode(self, llrs: Floats, wanted: Mask, result: Decoded) -> None:
        self._kernel(*self._arguments, self.iterations, llrs, wanted, *result, _NO_BLOCKS)

    def _decode_blocks(self, llrs: Floats, wanted: Mask, blocks: CodeBlocks) -> int:
        outputs = *self._one_row, blocks.flat(*llrs.shape)
        return int(self._kernel(*self._arguments, self.iterations, llrs, wanted, *outputs))
