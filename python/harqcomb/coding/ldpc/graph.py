"""Parity-check matrices, as the tables that the decoders walk.

The fixed decoder puts the z checks of one base row in the lanes of a vector. Each base column is
stored twice over, so that a rotation is an unaligned load. It is written back as it was read, still
rotated, and the next reader's offset allows for that.
"""

from typing import NamedTuple

import numpy as np

from harqcomb.simd import Integers


class Checks(NamedTuple):
    """Any matrix of n columns. Check c meets `bits[starts[c] : starts[c + 1]]`."""

    n: int
    starts: Integers
    bits: Integers


def expand(shifts: Integers, z: int) -> Checks:
    """The checks of a base matrix, a base row at a time. `shifts` is as for `build_graph`."""
    lanes, columns = np.arange(z)[:, None], [np.flatnonzero(row >= 0) for row in shifts]
    rows = [met * z + (lanes + row[met]) % z for row, met in zip(shifts, columns, strict=True)]
    starts = np.cumsum([0, *np.repeat([len(met) for met in columns], z)])
    return Checks(shifts.shape[1] * z, starts, np.concatenate(rows, axis=None))


class BaseMatrix(NamedTuple):
    """A quasi-cyclic matrix. `shifts` is as for `build_graph`."""

    shifts: Integers
    z: int


class Graph(NamedTuple):
    """Offsets into the decoder's memory. An edge is a non-zero block of the base matrix."""

    z: int
    width: int  # z, rounded up to whole vectors
    stride: int  # distance between columns
    row_starts: Integers  # (rows + 1,) first edge of each row
    writes: Integers  # (edges,) start of the edge's column
    reads: Integers  # (2, edges) in the first iteration, and in later ones
    checks: Integers  # (2, edges) before the first iteration, and after any
    outputs: Integers  # (columns,) each column in natural order, after any iteration


def build_graph(shifts: Integers, z: int, lanes: int) -> Graph:
    """shifts: (rows, columns); check r of a block meets bit (r + shift) mod z; -1 is no block."""
    width = -(-z // lanes) * lanes
    stride = -(-(z + width) // 64) * 64
    rows, columns = np.nonzero(shifts >= 0)
    writes, shift = columns * stride, shifts[rows, columns]
    rotation = np.zeros(shifts.shape[1], int)
    reads, checks = np.zeros((2, 2, len(rows)), np.uint32)
    for iteration in range(2):
        checks[iteration] = writes + (shift - rotation[columns]) % z
        for edge, column in enumerate(columns):
            reads[iteration, edge] = writes[edge] + (shift[edge] - rotation[column]) % z
            rotation[column] = shift[edge]
    starts = np.searchsorted(rows, np.arange(len(shifts) + 1)).astype(np.int64)
    outputs = np.arange(len(rotation)) * stride + -rotation % z
    return Graph(z, width, stride, starts, writes.astype(np.uint32), reads, checks, outputs)
