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


def tile_pieces(symbols: Integers, subcarriers: Integers) -> Integers:
    """The runs of neighbouring subcarriers in each tile, from where all the vectors lie.

    Gives (pieces, 4): tile, symbol, first lane, and the place in a row that lane 0 would have.
    """
    starts = (np.diff(subcarriers, prepend=-2) != 1) | (np.diff(symbols, prepend=-1) != 0)
    starts[::LANES] = True
    vectors = np.flatnonzero(starts)
    tiles, lanes = np.divmod(vectors, LANES)
    return np.stack([tiles, symbols[vectors], lanes, MARGIN + subcarriers[vectors] - lanes], 1)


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
def _put(tiles: Floats, at: int, first_lane: int, values: Lanes) -> None:
    if first_lane:
        values = where(first_lanes(first_lane), load_split(tiles, at), values)
    store_split(tiles, at, values)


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
        tile, symbol, lane, at = pieces[i, 0], np.uint64(pieces[i, 1]), pieces[i, 2], pieces[i, 3]
        if pieces[i, 1] != ready:
            ready = pieces[i, 1]
            _read_symbol(grid, ready, span, scales, heard)
            whiten(filters, heard, 0)
        for antenna in range(antennas):
            target = (tile * antennas + antenna) * PAIR
            _put(received, target, lane, load_parts(heard, antenna * step + at))
            for layer in range(layers):
                source = (layer * times * antennas + antenna) * step + at
                value = load_parts(channels, source) * weights[layer, symbol, 0]
                for time in range(1, times):
                    known = load_parts(channels, source + time * antennas * step)
                    value += known * weights[layer, symbol, np.uint64(time)]
                _put(channel, target * layers + layer * PAIR, lane, value)
