"""The fixed decoder for circulants that fit one vector, on processors that can permute its bytes.

A column then rotates in a register. So it is stored once and aligned, and a row need not wait for
the stores of the row before. The results are those of `fixed`.
"""

from functools import cache

import numpy as np

from harqcomb.coding.base import Decoded, Decoder
from harqcomb.coding.ldpc.int8 import answer, magnitude, shrink, to_steps, write_out
from harqcomb.simd import (
    Bits,
    Floats,
    Integers,
    Kernel,
    Lanes,
    Mask,
    aligned_zeros,
    any_lane,
    inline,
    kernel,
    load_lanes,
    maximum,
    minimum,
    permute,
    scratch,
    splat,
    store,
    subtract_saturated,
    target_has,
)

_WIDTH = 64
_MOST_DEGREE = 24


def suits(shifts: Integers, z: int) -> bool:
    """Half a vector is faster without permuting.

    shifts: (rows, columns), as for `build_graph`.
    """
    degree = (shifts >= 0).sum(axis=1).max()
    return _WIDTH // 2 < z <= _WIDTH and degree <= _MOST_DEGREE and target_has("avx512vbmi")


@inline
def _fetch(beliefs: Integers, column: int, orders: Integers, at: int) -> Lanes:
    return permute(load_lanes(beliefs, column, _WIDTH), load_lanes(orders, at, _WIDTH))


@inline
def _satisfied(starts: Integers, columns: Integers, memory: tuple) -> bool:
    _, beliefs, _, orders, in_use = memory
    for row in range(len(starts) - 1):
        parity = splat(0, np.int8, _WIDTH)
        for edge in range(starts[row], starts[row + 1]):
            parity ^= _fetch(beliefs, columns[edge], orders, (len(columns) + edge) * _WIDTH)
        if any_lane(parity & load_lanes(in_use, 0, _WIDTH) < 0):
            return False
    return True


@cache
def _decoder(most: int) -> Kernel:
    """most: the highest degree of a row. As a constant, it keeps a row's beliefs in registers."""
    room = most * _WIDTH

    @inline
    def iterate(starts: Integers, columns: Integers, memory: tuple) -> None:
        """starts: (rows + 1,) first edge of each row. columns: (edges,) where its beliefs lie."""
        _, beliefs, messages, orders, _ = memory
        held = scratch(room, np.int8)
        for row in range(len(starts) - 1):
            first, degree = np.int64(starts[row]), np.int64(starts[row + 1] - starts[row])
            least = second = splat(255, np.uint8, _WIDTH)
            parity = splat(0, np.int8, _WIDTH)
            for i in range(most):
                if i < degree:
                    at = (first + i) * _WIDTH
                    belief = _fetch(beliefs, columns[first + i], orders, at)
                    belief = subtract_saturated(belief, load_lanes(messages, at, _WIDTH))
                    store(held, i * _WIDTH, belief)
                    parity ^= belief
                    second = minimum(second, maximum(least, magnitude(belief)))
                    least = minimum(least, magnitude(belief))
            weak, strong = shrink(least, parity), shrink(second, parity)
            for i in range(most):
                if i < degree:
                    belief = load_lanes(held, i * _WIDTH, _WIDTH)
                    updated, message = answer(belief, least, weak, strong)
                    store(messages, (first + i) * _WIDTH, message)
                    store(beliefs, columns[first + i], updated)

    @kernel
    def decode(
        starts: Integers,
        columns: Integers,
        memory: tuple,
        limit: int,
        llrs: Floats,
        wanted: Mask,
        bits: Bits,
        iterations: Integers,
        posterior: Floats,
    ) -> None:
        """starts, columns: as for `iterate`. llrs: (count, n). wanted: (count,). bits, iterations,
        posterior: as in `Decoded`.
        """
        steps, beliefs, messages, orders, _ = memory
        edges, count, n = len(columns), len(beliefs), llrs.shape[1]
        z = n // count
        for word in range(len(llrs)):
            if not wanted[word]:
                continue
            to_steps(llrs, word * n, n, steps)
            for column in range(count):
                belief = _fetch(steps, column * z, orders, (2 * edges + column) * _WIDTH)
                store(beliefs, column * _WIDTH, belief)
            for at in range(0, edges * _WIDTH, _WIDTH):
                store(messages, at, splat(0, np.int8, _WIDTH))
            for done in range(limit):
                iterate(starts, columns, memory)
                iterations[word] = done + 1
                if _satisfied(starts, columns, memory):
                    break
            for column in range(count):
                back = (2 * edges + count + column) * _WIDTH
                store(steps, column * z, _fetch(beliefs, column * _WIDTH, orders, back))
            write_out(steps, word * n, n, bits, posterior)

    return decode


class PermutingDecoder(Decoder):
    """The fixed decoder with a column in a register, for a matrix that it `suits`.

    shifts: (rows, columns), as for `build_graph`.
    """

    def __init__(self, shifts: Integers, z: int, iterations: int) -> None:
        super().__init__(shifts.shape[1] * z, iterations)
        rows, columns = np.nonzero(shifts >= 0)
        own, rotation = shifts[rows, columns], np.zeros(shifts.shape[1], int)
        # A column is written back as it was read, so between iterations it has its last rotation.
        rotation[columns] = own
        reads, held = np.zeros_like(own), rotation.copy()
        for edge, column in enumerate(columns):
            reads[edge], held[column] = own[edge] - held[column], own[edge]
        # To iterate, to check, to come in and to go out.
        turns = np.concatenate([reads, own - rotation[columns], rotation, -rotation])
        orders = aligned_zeros((len(turns), _WIDTH), np.int8)
        orders[:] = (turns[:, None] + np.arange(_WIDTH)) % z
        shapes = self.n + _WIDTH, (len(rotation), _WIDTH), (len(own), _WIDTH)
        in_use = np.where(np.arange(_WIDTH) < z, -1, 0).astype(np.int8)
        self._memory = (*(aligned_zeros(shape, np.int8) for shape in shapes), orders, in_use)
        starts = np.searchsorted(rows, np.arange(len(shifts) + 1))
        self._graph = starts.astype(np.uint32), (columns * _WIDTH).astype(np.uint32)
        self._kernel = _decoder(-(-int(np.diff(starts).max()) // 8) * 8)

    def _decode(self, llrs: Floats, wanted: Mask, result: Decoded) -> None:
        self._kernel(*self._graph, self._memory, self.iterations, llrs, wanted, *result)
