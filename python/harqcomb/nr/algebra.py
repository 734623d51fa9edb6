"""Products and inverses of real matrices whose rows are three vectors wide.

They are too small for BLAS and LAPACK, which spend longer on a call than on the work.
"""

import numpy as np

from harqcomb.simd import LANES, Floats, Lanes, inline, load, store, total, where

WIDE = 3 * LANES
_LANE_NUMBERS = np.arange(LANES, dtype=np.int32)
Row = tuple[Lanes, Lanes, Lanes]


@inline
def first_lanes(count: int) -> Lanes:
    """A mask of the lanes below `count`."""
    return load(_LANE_NUMBERS, 0) < count


@inline
def only_first(values: Lanes, count: int) -> Lanes:
    return where(first_lanes(count), values, 0.0)


@inline
def _load_row(source: Floats, at: int) -> Row:
    return load(source, at), load(source, at + LANES), load(source, at + 2 * LANES)


@inline
def _store_row(target: Floats, at: int, row: Row) -> None:
    store(target, at, row[0])
    store(target, at + LANES, row[1])
    store(target, at + 2 * LANES, row[2])


@inline
def _scaled(row: Row, weight: float) -> Row:
    return row[0] * weight, row[1] * weight, row[2] * weight


@inline
def _added(sums: Row, row: Row, weight: float) -> Row:
    return sums[0] + row[0] * weight, sums[1] + row[1] * weight, sums[2] + row[2] * weight


@inline
def multiply(left: tuple, right: tuple, out: tuple, rows: int, depth: int, skip: int) -> None:
    """(rows, depth) times (depth, WIDE). Each matrix is (array, flat start, step between rows).

    left: has a flat array, and also the step between its columns.
    skip: so many of those columns, and rows of `right`, are passed over after every two.
    """
    weights, start, down, along = left
    for row in range(0, rows, 4):
        # Past the last row, that one is made again.
        a, b, c, d = row, min(row + 1, rows - 1), min(row + 2, rows - 1), min(row + 3, rows - 1)
        first = second = third = fourth = _scaled(_load_row(right[0], right[1]), 0.0)
        for term in range(depth):
            k = term + (term >> 1) * skip
            values, at = _load_row(right[0], right[1] + k * right[2]), start + k * along
            first = _added(first, values, weights[np.uint64(at + a * down)])
            second = _added(second, values, weights[np.uint64(at + b * down)])
            third = _added(third, values, weights[np.uint64(at + c * down)])
            fourth = _added(fourth, values, weights[np.uint64(at + d * down)])
        _store_row(out[0], out[1] + a * out[2], first)
        _store_row(out[0], out[1] + b * out[2], second)
        _store_row(out[0], out[1] + c * out[2], third)
        _store_row(out[0], out[1] + d * out[2], fourth)


@inline
def invert(matrix: Floats, size: int) -> float:
    """Invert a positive definite matrix in place, by Gauss and Jordan, and give its determinant.

    matrix: (at least size, WIDE) float64, with zeros past column `size`.
    """
    determinant = 1.0
    for p in range(size):
        pivot = matrix[p, p]
        determinant *= pivot
        matrix[p, p] += 1  # so that the step which clears column p also fills it
        row = _scaled(_load_row(matrix, p * WIDE), 1 / pivot)
        for i in range(size):
            _store_row(matrix, i * WIDE, _added(_load_row(matrix, i * WIDE), row, -matrix[i, p]))
        _store_row(matrix, p * WIDE, row)
        matrix[p, p] = 1 / pivot
    return determinant


@inline
def inner_product(one: Floats, other: Floats, rows: int) -> float:
    """The sum of the products of all entries, in the first rows of two (any, WIDE) matrices."""
    sums = load(one, 0) * 0.0
    for at in range(0, rows * WIDE, LANES):
        sums += load(one, at) * load(other, at)
    return total(sums)
