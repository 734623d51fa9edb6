"""What one transmission tells the receiver, in the layout that the kernels read."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from harqcomb.simd import LANES, Complex, Floats, aligned_zeros


def tile_count(vectors: int) -> int:
    return -(-vectors // LANES)


def to_tiles(values: Complex) -> Floats:
    """(vectors, ...) complex to (tiles, ..., 2, LANES) float32, padded with zeros."""
    padded = np.zeros((tile_count(len(values)) * LANES, *values.shape[1:]), np.complex64)
    padded[: len(values)] = values
    pairs = padded.view(np.float32).reshape(-1, LANES, *values.shape[1:], 2)
    tiles = aligned_zeros((len(pairs), *values.shape[1:], 2, LANES))
    tiles[:] = np.moveaxis(pairs, 1, -1)
    return tiles


def from_tiles(tiles: Floats, vectors: int) -> Complex:
    """The inverse of `to_tiles`."""
    pairs = np.ascontiguousarray(np.moveaxis(tiles, -1, 1))
    return pairs.view(np.complex64).reshape(len(tiles) * LANES, *tiles.shape[1:-2])[:vectors]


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

    def head(self, vectors: int) -> "Observation":
        """A view of the first vectors."""
        tiles = tile_count(vectors)
        return Observation(self.received[:tiles], self.channel[:tiles], vectors)
