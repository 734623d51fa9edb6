"""The work on one base row, for the fixed decoders that put a circulant across the lanes.

The z checks of a base row are cut into `pieces` of one vector each. An edge joins a piece to the
vector of beliefs that it has in one column. Those are written back as they were read, still
rotated, and the next reader allows for that.
"""

from typing import NamedTuple

import numpy as np

from harqcomb.coding.ldpc.graph import BaseMatrix
from harqcomb.coding.ldpc.int8 import answer, magnitude, shrink
from harqcomb.coding.unrolling import rolled, specialised
from harqcomb.simd import (
    Integers,
    Kernel,
    aligned_zeros,
    bitmask,
    inline,
    load_lanes,
    maximum,
    minimum,
    scratch,
    splat,
    store,
    subtract_saturated,
    where,
)

HIGHEST_DEGREE = 240  # since a row is held on the stack
_SPARSE = 7  # the highest degree of WiMAX at rate 1/2, whose kernel is to compile soon
_DENSE = 24  # and of other standard codes
#: The degrees that get code of their own. Rows of any other are held on the stack.
_SPARSE_DEGREES, _DENSE_DEGREES = (6, 7), (3, 4, 5, 6, 7, 8, 9, 10, 14, 15, 19, 20)
_WHOLE_VECTOR = 64  # of AVX-512


class LayerWalk(NamedTuple):
    """A decoder's way through a matrix, with its memory. Every array is flat.

    seats: how many words share each vector.
    degrees: (rows,) edges of each of a row's pieces.
    edges: pairs of where an edge's beliefs go, and how to read them. Those to iterate come first.
    checks, opening: the first pair for the syndrome, and for a word's first iteration.
    lanes: bits that a rotation turns through. ends: what `take` and `give` need.
    messages: zeros for the longest row, and then a vector for each edge.
    """

    seats: int
    rows: int
    columns: int
    pieces: int
    lanes: int
    degrees: Integers
    edges: Integers
    checks: int
    opening: int
    ends: Integers
    beliefs: Integers
    messages: Integers


def longest_row(matrix: BaseMatrix) -> int:
    """A bound on the degrees, of few values so that matrices share a kernel."""
    degree = int(matrix.degrees.max())
    return _SPARSE if degree <= _SPARSE else -(-degree // _DENSE) * _DENSE


def list_edges(matrix: BaseMatrix, pieces: int) -> tuple[Integers, Integers, Integers]:
    """(edges,) each, in the order of a `LayerWalk`: the row, the piece and the column."""
    rows, columns = matrix.shifts.shape
    blocks = np.broadcast_to(matrix.shifts[:, None] >= 0, (rows, pieces, columns))
    row, piece, column = np.nonzero(blocks)
    return row, piece, column


def new_messages(matrix: BaseMatrix, pieces: int, width: int) -> Integers:
    return aligned_zeros((longest_row(matrix) + pieces * matrix.degrees.sum()) * width, np.int8)


def row_steps(
    width: int, seats: int, most: int, read: Kernel, mend: Kernel
) -> tuple[Kernel, Kernel]:
    """`update` and `check` for `circulant_kernel`, from two `inline` functions.

    width: of a vector, which 1 or 2 `seats` share. most: from `longest_row`.
    `read(walk, edge)` gives an edge's beliefs. `mend(walk, first edge, degree)` follows each row.
    """
    room, every, own_lanes = most * width, (1 << seats) - 1, width // seats
    # The first iteration masks the old messages off, or else reads the zeros in their place.
    masked = width == _WHOLE_VECTOR
    # Short rows in whole vectors are faster in one copy of the code, which skips the last edges.
    one_copy = most == _SPARSE and width == _WHOLE_VECTOR
    # For each set of fresh seats, -1 in the lanes that have messages from an earlier iteration.
    started = -(~np.arange(every + 1)[:, None] >> np.arange(width) // own_lanes & 1).astype(np.int8)

    @inline
    def update_row(degree: int, first: int, fresh: int, walk: LayerWalk) -> None:
        """A base row, from its first edge. With a constant degree, a piece stays in registers."""
        held, later = scratch(room, np.int8), load_lanes(started, fresh * width, width) < 0
        edge, new = first + (walk.opening if fresh else 0), room + first * width
        for _ in range(walk.pieces):
            rolled()
            old = new if masked or not fresh else 0
            least = second = splat(255, np.uint8, width)
            parity = splat(0, np.int8, width)
            for i in range(most if one_copy else degree):
                rolled()
                if i >= degree:
                    continue
                before = read(walk, edge + i)
                message = load_lanes(walk.messages, old + i * width, width)
                belief = subtract_saturated(before, message)
                if masked:
                    belief = where(later, belief, before)
                store(held, i * width, belief)
                parity ^= belief
                second = minimum(second, maximum(least, magnitude(belief)))
                least = minimum(least, magnitude(belief))
            weak, strong = shrink(least, parity), shrink(second, parity)
            for i in range(most if one_copy else degree):
                rolled()
                if i >= degree:
                    continue
                updated, message = answer(load_lanes(held, i * width, width), least, weak, strong)
                store(walk.messages, new + i * width, message)
                store(walk.beliefs, walk.edges[2 * (edge + i)], updated)
            edge, new = edge + degree, new + degree * width
        mend(walk, first, degree)

    @inline
    def check_row(degree: int, edge: int, walk: LayerWalk) -> int:
        """A bit for each seat in which a check fails."""
        failed = splat(0, np.int8, width)
        for _ in range(walk.pieces):
            rolled()
            parity = splat(0, np.int8, width)
            for i in range(degree):
                rolled()
                parity ^= read(walk, edge + i)
            failed, edge = failed | parity, edge + degree
        lanes, in_use = np.int64(bitmask(failed < 0)), ~(-2 << min(walk.lanes, own_lanes) - 1)
        first_seat = 1 if lanes & in_use else 0
        return first_seat | (2 if seats == 2 and lanes >> own_lanes & in_use else 0)

    degrees = _SPARSE_DEGREES if most == _SPARSE else _DENSE_DEGREES
    return specialised(update_row, () if one_copy else degrees), specialised(check_row, degrees)
