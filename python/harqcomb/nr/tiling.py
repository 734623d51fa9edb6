"""From a grid and the estimates on its DM-RS symbols to the tiles of an observation."""

import numpy as np

from harqcomb.nr.algebra import first_lanes, only_first
from harqcomb.nr.smoothing import MARGIN
from harqcomb.nr.whitening import load_parts, store_parts, whiten
from harqcomb.simd import (
    LANES,
    PAIR,
    Complex,
    Floats,
    Integers,
    Lanes,
    inline,
    kernel,
    load,
    load_split,
    scratch,
    store_split,
    where,
)

_LONGEST = 8  # tiles of a piece, which then stay in the nearest cache


def tile_pieces(symbols: Integers, subcarriers: Integers) -> Integers:
    """The runs of neighbouring subcarriers, from where all the vectors lie.

    Gives (pieces, 5): the first tile and the count of them, the symbol, the first lane, and the
    place in a row that lane 0 would have. Each is written to the end of its last tile.
    """
    starts = (np.diff(subcarriers, prepend=-2) != 1) | (np.diff(symbols, prepend=-1) != 0)
    starts[:: _LONGEST * LANES] = True
    vectors = np.flatnonzero(starts)
    tiles, lanes = np.divmod(vectors, LANES)
    counts = (np.append(vectors[1:], len(symbols)) - 1) // LANES - tiles + 1
    places = MARGIN + subcarriers[vectors] - lanes
    return np.stack([tiles, counts, symbols[vectors], lanes, places], axis=1)


@inline
def _read_symbol(grid: Complex, symbol: int, span: tuple, scales: Floats, heard: Floats) -> None:
    first, count = span
    whole, rest = count - count % LANES, scratch(LANES, np.complex64)
    for antenna in range(len(grid)):
        source, scale = (antenna * grid.shape[1] + symbol) * grid.shape[2] + first, scales[antenna]
        target = 2 * antenna * heard.shape[2] + MARGIN
        for at in range(0, whole, LANES):
            store_parts(heard, target + at, load(grid, source + at) * scale)
        for at in range(whole, count):
            rest[at - whole] = grid[antenna, symbol, first + at]
        store_parts(heard, target + whole, only_first(load(rest, 0) * scale, count - whole))


@inline
def _keep_first(tiles: Floats, at: int, lanes: int, before: Lanes) -> None:
    """Give the first lanes back to the piece before."""
    store_split(tiles, at, where(first_lanes(lanes), before, load_split(tiles, at)))


@inline
def _interpolate(
    channels: Floats, source: int, gap: int, weights: Complex, channel: Floats, tiles: range
) -> None:
    """Add up the times, two at once. gap: between their rows. tiles: flat places in `channel`."""
    for time in range(0, len(weights), 2):
        later, at = min(time + 1, len(weights) - 1), source + time * gap
        one, other = weights[time], weights[later] if later > time else np.complex64(0)
        for to in tiles:
            value = load_parts(channels, at) * one
            value += load_parts(channels, at + (later - time) * gap) * other
            store_split(channel, to, value + load_split(channel, to) if time else value)
            at += LANES


@kernel
def fill_tiles(
    grid: Complex,
    span: tuple[int, int],
    pieces: Integers,
    scales: Floats,
    filters: Complex,
    channels: Floats,
    weights: Complex,
    heard: Floats,
    received: Floats,
    channel: Floats,
) -> None:
    """Whiten the data and the channels, and interpolate those in time.

    span: the first subcarrier of the grid that is in use, and their count. scales: (antennas,).
    channels: a `Smoother`'s, which are overwritten. weights: (layers, symbols, times).
    heard: (antennas, 2, row), room for one symbol. received, channel: as in an `Observation`.
    """
    layers, _, times = weights.shape
    antennas, step, ready = len(grid), 2 * heard.shape[2], -1
    for first in range(0, layers * times * antennas, antennas):
        whiten(filters, channels, first)
    for i in range(len(pieces)):
        tile, count, symbol = pieces[i, 0], pieces[i, 1], pieces[i, 2]
        lane, at = pieces[i, 3], pieces[i, 4]
        if symbol != ready:
            ready = symbol
            _read_symbol(grid, symbol, span, scales, heard)
            whiten(filters, heard, 0)
        for antenna in range(antennas):
            to, stride = (tile * antennas + antenna) * PAIR, antennas * PAIR
            before = load_split(received, to)
            for k in range(count):
                value = load_parts(heard, antenna * step + at + k * LANES)
                store_split(received, to + k * stride, value)
            _keep_first(received, to, lane, before)
            for layer in range(layers):
                start, source = to * layers + layer * PAIR, layer * times * antennas + antenna
                tiles = range(start, start + count * stride * layers, stride * layers)
                before, own = load_split(channel, start), weights[layer, symbol]
                _interpolate(channels, source * step + at, antennas * step, own, channel, tiles)
                _keep_first(channel, start, lane, before)
