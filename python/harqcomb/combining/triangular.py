"""Beliefs stored as a triangular matrix with a real diagonal, and one more column."""

import copy
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from harqcomb.combining.base import MAX_LAYERS, NEW, REPEATED, Belief
from harqcomb.observation import Observation, move_lanes, tile_count
from harqcomb.simd import (
    LANES,
    Bytes,
    Complex,
    Floats,
    Integers,
    Kernel,
    Lanes,
    Pointer,
    aligned_zeros,
    any_lane,
    imag,
    inline,
    load,
    maximum,
    real,
    splat,
    store,
)

_MAX_UNROLLED = 4


def specialisation(layers: int) -> tuple[int, int]:
    """The layer count that kernels take as constant, or 0; and the most layers they then hold.

    Small systems are unrolled into registers. All larger ones share one compiled kernel.
    """
    return (layers, layers) if layers <= _MAX_UNROLLED else (0, MAX_LAYERS)


# Offsets into the state of one tile. Column j holds its j entries above the diagonal, the real
# diagonal entry, and then entry j of the extra column.


@inline
def upper(row: int, column: int) -> int:
    return (column * (column + 2) + 2 * row) * LANES


@inline
def diagonal(column: int) -> int:
    return column * (column + 4) * LANES


@inline
def extra(row: int) -> int:
    return (row * (row + 4) + 1) * LANES


def state_size(layers: int) -> int:
    return layers * (layers + 2) * LANES


@inline
def copy_lanes(source: Pointer, start: int, target: Pointer, at: int, count: int) -> None:
    for i in range(0, count, LANES):
        store(target, at + i, load(source, start + i))


@inline
def recall(states: Floats, tile: int, n: int, changes: Bytes, state: Pointer) -> bool:
    """Fetch a tile's state if any of its symbols repeats, and otherwise clear it. Says which."""
    size, repeated = n * (n + 2) * LANES, False
    for layer in range(n):
        repeated |= any_lane(load(changes, layer * changes.shape[1] + tile * LANES) == REPEATED)
    if repeated:
        copy_lanes(states, tile * size, state, 0, size)
    else:
        for at in range(0, size, LANES):
            store(state, at, splat(0, np.float32, LANES))
    return repeated


@inline
def store_likelihood(out: Floats, at: int, mean: Lanes, variance: Lanes, prior: float) -> None:
    """Divide the prior out of a posterior. Park's eq. (17) leaves it in, which biases all LLRs
    beyond QPSK."""
    precision = 1 / variance
    store(out, at, real(mean) * precision)
    store(out, at + out.shape[2], imag(mean) * precision)
    store(out, at + 2 * out.shape[2], maximum(precision - 1 / prior, 0.0))


class Kernels(NamedTuple):
    update: Kernel
    condition: Kernel
    marginalise: Kernel


class TriangularBelief(Belief):
    """What the Kalman and QR forms share. The state's size does not depend on the round."""

    _kernels: Callable[[int, int], Kernels]
    _triangulate: Kernel

    def __init__(self, vectors: int, layers: int, prior: float = 1.0) -> None:
        super().__init__(vectors, layers, prior)
        self._run = self._kernels(*specialisation(layers))
        self.state = aligned_zeros((tile_count(vectors), state_size(layers)))
        self.update(np.full(self.grid, NEW, np.uint8), Observation.zeros(vectors, 0, layers))

    def _update(self, changes: Bytes, observation: Observation) -> None:
        self._run.update(self.state, self.prior, changes, observation.received, observation.channel)

    def _condition(self, known: Bytes, symbols: Complex) -> None:
        self._run.condition(self.state, known, symbols)

    def _marginalise(self, out: Floats) -> None:
        self._run.marginalise(self.state, self.prior, out)

    def triangular(self) -> Observation:
        result = Observation.zeros(self.vectors, self.layers, self.layers)
        self._triangulate(self.state, result.received, result.channel)
        return result

    def triangular_at(self, tiles: Integers) -> Observation:
        states = self.state if len(tiles) == len(self.state) else self.state[tiles]
        result = Observation.zeros(len(tiles) * LANES, self.layers, self.layers)
        self._triangulate(states, result.received, result.channel)
        return result

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.state = aligned_zeros(self.state.shape)
        twin.state[:] = self.state
        return twin

    def to_matrices(self, zeros: Complex | None = None) -> Complex:
        """The state as (vectors, layers, layers + 1): the triangle, then the extra column.

        zeros: an array to write it to.
        """
        shape = self.vectors, self.layers, self.layers + 1
        matrices = np.zeros(shape, np.complex64) if zeros is None else zeros.reshape(shape)
        move_lanes(matrices, self._places(), self.state, into_tiles=False)
        return matrices

    def load_matrices(self, matrices: Complex) -> None:
        """The inverse of `to_matrices`."""
        if matrices.shape != (self.vectors, self.layers, self.layers + 1):
            raise ValueError(f"{matrices.shape} is not (vectors, layers, layers + 1)")
        move_lanes(matrices, self._places(), self.state, into_tiles=True)

    def _places(self) -> list[int]:
        """Where each vector of a tile's state lies among the floats of a full complex matrix."""
        n, places = self.layers, []
        for column in range(n):
            for row in range(column):
                places += [2 * (row * (n + 1) + column), 2 * (row * (n + 1) + column) + 1]
            last = 2 * (column * (n + 1) + n)
            places += [2 * column * (n + 2), last, last + 1]
        return places
