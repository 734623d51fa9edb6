"""The fixed decoder for any circulant on any processor. It rotates a column by unaligned loads.

A piece is a strip of neighbouring checks. A column is followed by a copy of its first vector, so
that a strip may start anywhere in it. Strips are written aligned, and so would land on beliefs that
later strips have yet to read. Hence a column moves to another of its three banks with each row.
"""

from functools import cache

import numpy as np

from harqcomb.coding.ldpc.circulant import CirculantDecoder, circulant_kernel
from harqcomb.coding.ldpc.graph import BaseMatrix
from harqcomb.coding.ldpc.layers import LayerWalk, list_edges, longest_row, new_messages, row_steps
from harqcomb.coding.ldpc.mapped import Mapping
from harqcomb.coding.unrolling import rolled
from harqcomb.simd import (
    Integers,
    Kernel,
    Lanes,
    aligned_zeros,
    inline,
    load_lanes,
    store,
    target_has,
)

_NARROW, _WIDE = 32, 64
_RESTING_BANK, _SPARE_BANK, _BANKS = 0, 2, 3


@cache
def _decoder(width: int, most: int) -> Kernel:
    """`LayerWalk.ends` is (columns, 3): where each comes in, where it rests, and where its bit 0
    is there."""

    @inline
    def read(walk: LayerWalk, edge: int) -> Lanes:
        return load_lanes(walk.beliefs, walk.edges[2 * edge + 1], width)

    @inline
    def wrap(walk: LayerWalk, first: int, degree: int) -> None:
        for edge in range(first, first + degree):
            rolled()
            start = walk.edges[2 * edge]
            store(walk.beliefs, start + walk.lanes, load_lanes(walk.beliefs, start, width))

    @inline
    def take(walk: LayerWalk, seat: int, steps: Integers) -> None:
        for column in range(walk.columns):
            start, goal = column * walk.lanes, walk.ends[3 * column]
            for lane in range(0, walk.lanes, width):
                rolled()
                store(walk.beliefs, goal + lane, load_lanes(steps, start + lane, width))
            store(walk.beliefs, goal + walk.lanes, load_lanes(steps, start, width))

    @inline
    def give(walk: LayerWalk, seat: int, steps: Integers, count: int) -> None:
        for column in range(-(-count // walk.lanes)):
            start, at = walk.ends[3 * column + 1], np.int64(walk.ends[3 * column + 2])
            for lane in range(0, walk.lanes, width):
                rolled()
                store(
                    steps, column * walk.lanes + lane, load_lanes(walk.beliefs, start + at, width)
                )
                at += width - walk.lanes if at + width >= walk.lanes else width

    return circulant_kernel(take, *row_steps(width, 1, most, read, wrap), give)


def _plan(matrix: BaseMatrix, width: int) -> LayerWalk:
    shifts, z = matrix
    (rows, columns), strips, stride = shifts.shape, -(-z // width), -(-(z + width) // 64) * 64
    turn = np.cumsum(shifts >= 0, axis=0)  # how many rows have written each column
    weight, homes = turn[-1], np.arange(columns) * stride
    # (1 + rows, columns): each column's rotation and start, at rest and then after each row.
    last = np.maximum.accumulate(np.where(shifts >= 0, np.arange(rows)[:, None], -1), axis=0)
    resting = np.maximum(shifts[last[-1], np.arange(columns)], 0)
    rotations = np.vstack([resting, np.where(last < 0, resting, shifts[last, np.arange(columns)])])
    # Banks 0 and 1 take turns, but an odd weight needs the spare one to end where it began.
    banks = np.where((weight % 2 == 1) & (turn == weight - 1), _SPARE_BANK, turn % 2)
    banks = np.where((turn == 0) | (turn == weight), _RESTING_BANK, banks)
    starts = np.vstack([homes, homes + banks * columns * stride])
    entries = homes + np.where(weight > 0, _SPARE_BANK, _RESTING_BANK) * columns * stride

    row, strip, column = list_edges(matrix, strips)
    wanted, goals = shifts[row, column] + strip * width, starts[row + 1, column] + strip * width
    later = starts[row, column] + (wanted - rotations[row, column]) % z
    at_rest = homes[column] + (wanted - resting[column]) % z
    opening = np.where(turn[row, column] == 1, entries[column] + wanted % z, later)
    edges = np.stack([np.tile(goals, 3), np.concatenate([later, at_rest, opening])], axis=1)
    return LayerWalk(
        seats=1,
        rows=rows,
        columns=columns,
        pieces=strips,
        lanes=z,
        degrees=matrix.degrees,
        edges=edges.astype(np.uint32).ravel(),
        checks=len(row),
        opening=2 * len(row),
        ends=np.stack([entries, homes, -resting % z], axis=1).astype(np.uint32).ravel(),
        beliefs=aligned_zeros(_BANKS * columns * stride, np.int8),
        messages=new_messages(matrix, strips, width),
    )


class FixedDecoder(CirculantDecoder):
    """The fixed decoder in strips."""

    def __init__(self, matrix: BaseMatrix, iterations: int, mapping: Mapping | None = None) -> None:
        fills_wide = -matrix.z % _WIDE < _NARROW
        width = _WIDE if fills_wide and target_has("avx512bw") else _NARROW
        decode = _decoder(width, longest_row(matrix))
        super().__init__(matrix, iterations, mapping, decode, _plan(matrix, width))
