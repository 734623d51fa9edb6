"""A small matrix for each vector, from a table: the feedback code's W, or a precoder."""

from dataclasses import dataclass

import numpy as np

from harqcomb.observation import Observation
from harqcomb.simd import (
    LANES,
    PAIR,
    Complex,
    Floats,
    Integers,
    gather,
    kernel,
    load,
    load_split,
    splat,
    store,
    store_split,
)


@kernel
def _apply(table: Complex, places: Integers, symbols: Complex, out: Complex) -> None:
    outputs, inputs, size = table.shape
    groups, width = places.shape
    for group in range(groups):
        for first in range(0, width, LANES):
            for i in range(outputs):
                total = splat(0, np.complex64, LANES)
                for j in range(inputs):
                    weight = gather(table, (i * inputs + j) * size, places, group * width + first)
                    total += weight * load(symbols, (group * inputs + j) * width + first)
                store(out, (group * outputs + i) * width + first, total)


@kernel
def _see_through(
    table: Complex,
    places: Integers,
    offsets: Complex,
    received: Floats,
    channel: Floats,
    new_received: Floats,
    new_channel: Floats,
) -> None:
    outputs, inputs, size = table.shape
    (groups, width), rx = places.shape, received.shape[1]
    for row in range(len(received) * rx):
        first, y = row // rx * LANES, load_split(received, row * PAIR)
        for group in range(groups):
            part = row * groups + group
            for j in range(inputs):
                entry = splat(0, np.complex64, LANES)
                for i in range(outputs):
                    weight = gather(table, (i * inputs + j) * size, places, group * width + first)
                    entry += load_split(channel, (part * outputs + i) * PAIR) * weight
                store_split(new_channel, (part * inputs + j) * PAIR, entry)
                if len(offsets):
                    y += entry * load(offsets, (group * inputs + j) * width + first)
        store_split(new_received, row * PAIR, y)


@dataclass(frozen=True)
class Mixing:
    """A block-diagonal matrix M for each vector, with a block for each group of layers.

    table: (outputs, inputs, size) complex64. places: (groups, width) uint32, each block's place
    in the table.
    """

    table: Complex
    places: Integers

    def __post_init__(self) -> None:
        if self.places.shape[1] % LANES or self.places.max() >= self.table.shape[2]:
            raise ValueError("places must fill whole tiles, and lie within the table")

    def apply(self, symbols: Complex) -> Complex:
        """M s, from (groups * inputs, width) to (groups * outputs, width)."""
        groups, width = self.places.shape
        self._check(symbols)
        out = np.empty((groups * len(self.table), width), np.complex64)
        _apply(self.table, self.places, symbols, out)
        return out

    def see_through(self, seen: Observation, offsets: Complex | None = None) -> Observation:
        """From an observation of M (s - offsets) to one of s, with the same noise."""
        (groups, width), (outputs, inputs, _) = self.places.shape, self.table.shape
        tiles = len(seen.received)
        if (tiles * LANES, seen.layers) != (width, groups * outputs):
            raise ValueError(f"expected {groups * outputs} layers of {width} vectors")
        if offsets is None:
            offsets = np.empty((0, width), np.complex64)
        else:
            self._check(offsets)
        received = np.empty_like(seen.received)
        channel = np.empty((tiles, seen.rx, groups * inputs, 2, LANES), np.float32)
        arrays = seen.received, seen.channel, received, channel
        _see_through(self.table, self.places, offsets, *arrays)
        return Observation(received, channel, seen.vectors)

    def _check(self, symbols: Complex) -> None:
        shape = len(self.places) * self.table.shape[1], self.places.shape[1]
        if symbols.shape != shape:
            raise ValueError(f"expected symbols of shape {shape}, not {symbols.shape}")
