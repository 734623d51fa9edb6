"""Beliefs stored as a triangular matrix with a real diagonal, and one more column."""

import copy
from abc import abstractmethod
from typing import Self

import numpy as np

from harqcomb.combining.base import MAX_LAYERS, NEW, Belief
from harqcomb.observation import Observation, from_tiles, tile_count, to_tiles
from harqcomb.simd import LANES, Complex, aligned_zeros, inline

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


class TriangularBelief(Belief):
    """The storage that the Kalman and QR forms share. Its size does not depend on the round."""

    def __init__(self, vectors: int, layers: int, prior: float = 1.0) -> None:
        super().__init__(vectors, layers, prior)
        self.state = aligned_zeros((tile_count(vectors), state_size(layers)))
        self.update(np.full(self.grid, NEW, np.uint8), Observation.zeros(vectors, 0, layers))

    @abstractmethod
    def triangular(self) -> Observation:
        """The belief as `z = R x + n`, with R upper triangular. R includes the prior."""

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.state = aligned_zeros(self.state.shape)
        twin.state[:] = self.state
        return twin

    def to_matrices(self) -> Complex:
        """The state as (vectors, layers, layers + 1): the triangle, then the extra column."""
        slots, places = self._slots()
        tiles = aligned_zeros((len(self.state), self.layers * (self.layers + 1) * 2, LANES))
        tiles[:, places] = self.state.reshape(len(tiles), slots, LANES)
        return from_tiles(tiles.reshape(-1, self.layers, self.layers + 1, 2, LANES), self.vectors)

    def load_matrices(self, matrices: Complex) -> None:
        """The inverse of `to_matrices`."""
        if matrices.shape != (self.vectors, self.layers, self.layers + 1):
            raise ValueError(f"{matrices.shape} is not (vectors, layers, layers + 1)")
        tiles = to_tiles(matrices).reshape(len(self.state), -1, LANES)
        self.state[:] = tiles[:, self._slots()[1]].reshape(self.state.shape)

    def _slots(self) -> tuple[int, list[int]]:
        """How many vectors a tile's state has, and where each lies in a full complex matrix."""
        n, places = self.layers, []
        for column in range(n):
            for row in range(column):
                places += [2 * (row * (n + 1) + column), 2 * (row * (n + 1) + column) + 1]
            last = 2 * (column * (n + 1) + n)
            places += [2 * column * (n + 2), last, last + 1]
        return len(places), places
