"""What one transmission tells the receiver, in the layout that the kernels read."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from harqcomb.simd import LANES, Complex, Floats, Integers, aligned_zeros, kernel


def tile_count(vectors: int) -> int:
    return -(-vectors // LANES)


@kernel
def _transpose(rows: Floats, places: Integers, tiles: Floats, into_tiles: bool) -> bool:
    """False, with nothing done, if a place is not within a row."""
    flat, width = rows.reshape(-1), np.uint64(rows.shape[1])
    for place in places:
        if place >= width:
            return False
    for tile in range(len(rows) // LANES):
        for slot in range(len(places)):
            first, lanes = np.uint64(tile * LANES) * width + places[slot], tiles[tile, slot]
            if into_tiles:
                for lane in range(LANES):
                    lanes[lane] = flat[first + np.uint64(lane) * width]
            else:
                for lane in range(LANES):
                    flat[first + np.uint64(lane) * width] = lanes[lane]
    for vector in range(len(rows) // LANES * LANES, len(rows)):
        for slot in range(len(places)):
            if into_tiles:
                tiles[-1, slot, vector % LANES] = rows[vector, places[slot]]
            else:
                rows[vector, places[slot]] = tiles[-1, slot, vector % LANES]
    return True


def move_lanes(values: Complex, places: ArrayLike, tiles: Floats, *, into_tiles: bool) -> None:
    """Copy between contiguous (vectors, ...) complex64 values and contiguous tiles.

    places: for each LANES floats of a tile, which float of a vector's values they are.
    """
    rows = values.reshape(len(values), -1).view(np.float32)
    slots = np.asarray(places, np.uint64).ravel()
    whole = values.flags.c_contiguous and tiles.flags.c_contiguous and values.dtype == np.complex64
    if not (
        whole
        and len(tiles) == tile_count(len(rows))
        and _transpose(rows, slots, tiles.reshape(len(tiles), len(slots), LANES), into_tiles)
    ):
        raise ValueError(f"{values.shape} values do not fit {tiles.shape} tiles")


@cache
def _matrix_places(rx: int, layers: int) -> tuple[Integers, Integers]:
    """Of what was received and of the channel, among the floats of a (rx, layers + 1) matrix."""
    places = np.arange(2 * rx * (layers + 1), dtype=np.uint64).reshape(rx, -1, 2)
    return places[:, -1].ravel(), places[:, :-1].ravel()


def to_tiles(values: Complex) -> Floats:
    """(vectors, ...) complex to (tiles, ..., 2, LANES) float32, padded with zeros."""
    tiles = aligned_zeros((tile_count(len(values)), *values.shape[1:], 2, LANES))
    places = np.arange(tiles[0].size // LANES)
    move_lanes(np.ascontiguousarray(values, np.complex64), places, tiles, into_tiles=True)
    return tiles


def from_tiles(tiles: Floats, vectors: int) -> Complex:
    """The inverse of `to_tiles`."""
    values, used = (
        np.empty((vectors, *tiles.shape[1:-2]), np.complex64),
        tiles[: tile_count(vectors)],
    )
    places = np.arange(tiles[0].size // LANES)
    move_lanes(values, places, np.ascontiguousarray(used), into_tiles=False)
    return values


@dataclass(frozen=True)
class Observation:
    """y = Hx + n for a run of transmit vectors, scaled so that n has unit variance.

    A tile is LANES consecutive vectors, one in each lane: their real parts, then their imaginary
    parts. Lanes past the last vector hold any finite values.

    received: (tiles, rx, 2, LANES) float32. channel: (tiles, rx, layers, 2, LANES) float32.
    """

    received: Floats
    channel: Floats
    vectors: int

    def __post_init__(self) -> None:
        tiles = tile_count(self.vectors)
        rx, layers = self.channel.shape[1:3]
        expected = (tiles, rx, 2, LANES), (tiles, rx, layers, 2, LANES)
        for array, shape in zip((self.received, self.channel), expected, strict=True):
            if array.shape != shape or array.dtype != np.float32 or not array.flags.c_contiguous:
                raise ValueError(f"expected contiguous float32 tiles {shape}, got {array.shape}")

    @property
    def rx(self) -> int:
        return int(self.channel.shape[1])

    @property
    def layers(self) -> int:
        return int(self.channel.shape[2])

    @classmethod
    def zeros(cls, vectors: int, rx: int, layers: int) -> "Observation":
        tiles = tile_count(vectors)
        received = aligned_zeros((tiles, rx, 2, LANES))
        return cls(received, aligned_zeros((tiles, rx, layers, 2, LANES)), vectors)

    @classmethod
    def whiten(cls, received: ArrayLike, channel: ArrayLike, noise: ArrayLike) -> "Observation":
        """received: (vectors, rx). channel: (vectors, rx, layers). noise: variance, or (rx,)."""
        y, h, variance = np.asarray(received), np.asarray(channel), np.asarray(noise, float)
        if h.ndim != 3 or y.shape != h.shape[:2] or not h.size:
            raise ValueError(
                "received must be (vectors, rx) and channel (vectors, rx, tx), "
                f"not {y.shape} and {h.shape}"
            )
        if not np.all(variance > 0):
            raise ValueError("the noise variance must be positive")
        if not (np.isfinite(y).all() and np.isfinite(h).all()):
            raise ValueError("received and channel must be finite")
        scale = np.broadcast_to(variance**-0.5, y.shape)
        return cls(to_tiles(y * scale), to_tiles(h * scale[..., None]), len(y))

    def arrays(self) -> tuple[Complex, Complex]:
        """Received (vectors, rx) and channel (vectors, rx, layers), with unit noise variance."""
        return from_tiles(self.received, self.vectors), from_tiles(self.channel, self.vectors)

    def to_matrices(self, out: Complex) -> None:
        """out: (vectors, rx, layers + 1), the channel with what was received as one more column."""
        self._move(out, into_tiles=False)

    def load_matrices(self, matrices: Complex) -> None:
        """The inverse of `to_matrices`."""
        self._move(matrices, into_tiles=True)

    def _move(self, matrices: Complex, *, into_tiles: bool) -> None:
        if matrices.shape != (self.vectors, self.rx, self.layers + 1):
            raise ValueError(f"{matrices.shape} is not (vectors, rx, layers + 1)")
        received, channel = _matrix_places(self.rx, self.layers)
        move_lanes(matrices, received, self.received, into_tiles=into_tiles)
        move_lanes(matrices, channel, self.channel, into_tiles=into_tiles)

    def head(self, vectors: int) -> "Observation":
        """A view of the first vectors."""
        if vectors == self.vectors:
            return self
        tiles = tile_count(vectors)
        return Observation(self.received[:tiles], self.channel[:tiles], vectors)
