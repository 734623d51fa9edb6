"""The fixed decoder for small circulants, on processors that can permute the bytes of a vector.

Beliefs then rotate in a register. So they are stored once and aligned, and a row need not wait for
the stores of the row before. Two words can share each vector. The results are those of `fixed`.

A circulant of z = pieces * lanes bits is dealt out in turn: bit i goes to piece i % pieces, and
there to lane i // pieces. With the checks dealt out alike, a piece of a row meets just one piece of
each of its columns, rotated.
"""

from functools import cache
from typing import Any

import numpy as np
from numba.extending import intrinsic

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
    permute,
    store,
    target_has,
)
from harqcomb.simd.vector import call_llvm, pick

_WIDTH = 64
_PAIRED_PIECES = 3  # of half a vector. Two would fill one whole vector as well


def seats_for(matrix: BaseMatrix, mapping: Mapping | None) -> int:
    """How many words should share a vector, or 0 if this decoder does not suit the matrix."""
    z, half = matrix.z, _WIDTH // 2
    if not target_has("avx512vbmi"):
        return 0
    in_thirds = _WIDTH < z <= _PAIRED_PIECES * half and z % _PAIRED_PIECES == 0
    if mapping is None and (z <= half or in_thirds):
        return 2
    return 1 if z <= _WIDTH else 0


@intrinsic
def _choose(_: Any, low: Any, high: Any, order: Any) -> Any:
    """The bytes of two whole vectors, laid end to end, that an order of 32 or 64 names."""

    def emit(context: Any, builder: Any, typed: Any, args: Any) -> Any:
        whole = pick(builder, args[2], args[2], list(range(_WIDTH)))
        chosen = call_llvm(
            builder, "x86.avx512.vpermi2var.qi.512", low.llvm, args[0], whole, args[1]
        )
        return pick(builder, chosen, chosen, list(range(order.lanes)))

    return order(low, high, order), emit


@inline
def _read(walk: LayerWalk, edge: int) -> Lanes:
    beliefs = load_lanes(walk.beliefs, walk.edges[2 * edge], _WIDTH)
    return permute(beliefs, load_lanes(walk.ends, walk.edges[2 * edge + 1], _WIDTH))


@inline
def _leave(walk: LayerWalk, first: int, degree: int) -> None:
    """A row needs no mending."""


@cache
def _decoder(seats: int, most: int) -> Kernel:
    """`LayerWalk.ends` has a vector's order for each rotation, and then a seat's orders to take
    each piece and to give it. The beliefs are followed by room for one seat's."""
    width = _WIDTH // seats

    @inline
    def reorder(walk: LayerWalk, count: int, order: int, source: tuple, target: tuple) -> None:
        """So many columns. source, target: memory, its start, and the step from piece to piece."""
        at, to = source[1], target[1]
        for _ in range(count):
            low = load_lanes(source[0], at, _WIDTH)
            high = load_lanes(source[0], at + _WIDTH, _WIDTH)
            for _ in range(walk.pieces):
                rolled()
                store(target[0], to, _choose(low, high, load_lanes(walk.ends, order, width)))
                to, order = to + target[2], order + width
            at += walk.pieces * source[2]

    @inline
    def take(walk: LayerWalk, seat: int, steps: Integers) -> None:
        source = steps, np.int64(0), walk.lanes
        target = walk.beliefs, seat * width, np.int64(_WIDTH)
        reorder(walk, walk.columns, walk.lanes * _WIDTH, source, target)

    @inline
    def give(walk: LayerWalk, seat: int, steps: Integers, count: int) -> None:
        columns, pieces = -(-count // (walk.pieces * walk.lanes)), walk.columns * walk.pieces
        for piece in range(columns * walk.pieces):
            rolled()
            own = load_lanes(walk.beliefs, piece * _WIDTH + seat * width, width)
            store(walk.beliefs, pieces * _WIDTH + piece * width, own)
        source = walk.beliefs, pieces * _WIDTH, np.int64(width)
        target = steps, np.int64(0), walk.lanes
        reorder(walk, columns, walk.lanes * _WIDTH + pieces * width, source, target)

    return circulant_kernel(take, *row_steps(_WIDTH, seats, most, _read, _leave), give)


def _plan(matrix: BaseMatrix, seats: int) -> LayerWalk:
    (shifts, z), width = matrix, _WIDTH // seats
    (rows, columns), pieces = shifts.shape, -(-z // width)
    row, own, column = list_edges(matrix, pieces)
    wanted, met = np.divmod(shifts[row, column] + own, pieces)
    met += column * pieces
    # Between iterations a piece rests in the rotation of its last reader.
    resting, found, lanes = np.zeros(columns * pieces, int), np.zeros_like(wanted), z // pieces
    resting[met] = wanted
    rotation = resting.copy()
    for chosen in np.split(np.arange(len(row)), pieces * np.cumsum(matrix.degrees)):
        found[chosen], rotation[met[chosen]] = rotation[met[chosen]], wanted[chosen]
    turns = np.concatenate([wanted - found, wanted - resting[met]]) % lanes
    edges = np.stack([np.tile(met, 2), turns], axis=1) * _WIDTH

    lane, resting = np.arange(width), resting.reshape(columns, pieces)
    turned = (np.arange(lanes)[:, None, None] + lane) % lanes + np.arange(seats)[:, None] * width
    taken = (resting[..., None] + lane) % lanes * pieces + np.arange(pieces)[:, None]
    place, piece = np.divmod(np.arange(pieces)[:, None] * lanes + lane, pieces)
    given = piece * width + (place - resting[:, piece]) % lanes
    ends = aligned_zeros(turned.size + taken.size + given.size, np.int8)
    ends[:] = np.concatenate([turned, taken, given], axis=None)
    return LayerWalk(
        seats=seats,
        rows=rows,
        columns=columns,
        pieces=pieces,
        lanes=lanes,
        degrees=matrix.degrees,
        edges=edges.astype(np.uint32).ravel(),
        checks=len(row),
        opening=0,
        ends=ends,
        beliefs=aligned_zeros(resting.size * (_WIDTH + width) + 2 * _WIDTH, np.int8),
        messages=new_messages(matrix, pieces, _WIDTH),
    )


class PermutingDecoder(CirculantDecoder):
    """The fixed decoder with rotations in registers. seats: as from `seats_for`."""

    def __init__(
        self, matrix: BaseMatrix, seats: int, iterations: int, mapping: Mapping | None = None
    ) -> None:
        decode = _decoder(seats, longest_row(matrix))
        super().__init__(matrix, iterations, mapping, decode, _plan(matrix, seats))
