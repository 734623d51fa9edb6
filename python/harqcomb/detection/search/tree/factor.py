"""The tree of each vector: its triangular system, with the layers in the order of the search.

Reordering goes through the Gram matrix and a pivoted Cholesky factorisation. That gives the R of
the sorted QR decomposition (Wübben et al., "Efficient algorithm for detecting layered space-time
codes") in a third of the operations.
"""

from typing import NamedTuple

import numpy as np

from harqcomb.combining.base import CERTAIN, MAX_LAYERS
from harqcomb.modem.constellation import points
from harqcomb.observation import Observation
from harqcomb.settings.groups.link import BITS_PER_SYMBOL
from harqcomb.simd import (
    LANES,
    PAIR,
    Complex,
    Floats,
    Integers,
    Lanes,
    Mask,
    Pointer,
    aligned_zeros,
    any_lane,
    as_complex,
    conj,
    gather,
    inline,
    kernel,
    load,
    load_split,
    maximum,
    minimum,
    power,
    scratch,
    splat,
    sqrt,
    store,
    store_split,
    where,
)

LANE_NUMBERS = np.arange(LANES, dtype=np.int32)
_PER_LAYER = (MAX_LAYERS + 1) * LANES
# This share of its diagonal keeps the Gram matrix positive in float32, even for a singular channel
# at any SNR. The search takes it out again with the prior.
_LOADING = 2.0**-18
_PINNED = 2.0**13  # the precision that stands in for certainty, without swamping float32 metrics
# A point of each constellation, by its bits.
_STAND_INS = np.array(
    [points(b)[0] if b in BITS_PER_SYMBOL.values() else 0 for b in range(9)], complex
)
_UNMIXED = np.zeros((0, 0, LANES), np.int32), np.zeros((0, 2, 0), np.float32)


class Tree(NamedTuple):
    """The triangular systems of some tiles, with their layers in the order of the search.

    A path s costs `|z - R s|^2 - sum(bias |s|^2)`, and is decided from the last position on.

    columns: (tiles, floats), R and then z as column `layers`; see `entry`.
    bias: (tiles, layers, LANES). order: the same, int32: the layer at each position.
    active: (tiles,), those to search.

    Two more are empty unless constellations are mixed: see `embed`.
    bits: like `order`, of the symbol at each position. energies: (bits + 1, 2, MOST_LEVELS), the
    square of what each level stands for on each axis, or -1 if a constellation lacks it.
    """

    columns: Floats
    bias: Floats
    order: Integers
    active: Mask
    bits: Integers
    energies: Floats


@inline
def entry(row: int, column: int) -> int:
    """Where a complex vector lies in an upper triangle that is stored column by column."""
    return ((column * (column + 1) >> 1) + row) * PAIR


@inline
def _dot(columns: Floats, left: int, right: int, length: int) -> Lanes:
    total, first, second = splat(0, np.complex64, LANES), entry(0, left), entry(0, right)
    for at in range(0, length * PAIR, PAIR):
        total += conj(load_split(columns, first + at)) * load_split(columns, second + at)
    return total


@inline
def _pin(gram: Floats, n: int, layer: int, stand_in: complex) -> None:
    """Where a layer is certain, cancel it from the others and leave it one obvious child.

    A silent layer's 0 lies between points, which would multiply the paths. It gets `stand_in`.
    """
    own = load(gram, entry(layer, layer))
    if not any_lane(own > 0.5 / CERTAIN):
        return
    coupling = splat(0, np.float32, LANES)
    for other in range(n):
        if other != layer:
            coupling += power(load_split(gram, entry(min(layer, other), max(layer, other))) / own)
    # A layer that is merely strong is as strongly tied to the others.
    certain = (own > 0.5 / CERTAIN) & (coupling < 1e-4)
    matched = load_split(gram, entry(layer, n))
    symbol = where(certain, matched / own, 0.0)
    for other in range(n):
        if other != layer:
            at = entry(min(layer, other), max(layer, other))
            tie = load_split(gram, at)
            share = (tie if other < layer else conj(tie)) * symbol
            store_split(gram, entry(other, n), load_split(gram, entry(other, n)) - share)
            store_split(gram, at, where(certain, 0.0, tie))
    symbol = where(power(symbol) < 1e-3, stand_in, symbol)
    store_split(gram, entry(layer, n), where(certain, symbol * _PINNED, matched))
    store(gram, entry(layer, layer), where(certain, _PINNED, own))


@inline
def _hermitian(gram: Floats, row: Lanes, column: Lanes, places: Pointer) -> Lanes:
    """An entry of the Gram matrix, which may be another in each lane."""
    low, high = minimum(row, column), maximum(row, column)
    store(places, 0, ((high * (high + 1) >> 1) + low) * PAIR + load(LANE_NUMBERS, 0))
    imaginary = gather(gram, LANES, places, 0)
    return as_complex(gather(gram, 0, places, 0), where(row > column, -imaginary, imaginary))


@inline
def _exchange(values: Pointer, first: int, second: int) -> None:
    values[first], values[second] = values[second], values[first]


@kernel
def _factorise(
    z: Floats, r: Floats, ranks: Floats, prior: float, stand_ins: Complex, gram: Floats, tree: Tree
) -> None:
    n = z.shape[1]
    left, keys = scratch(_PER_LAYER, np.float32), scratch(_PER_LAYER, np.float32)
    loading, order = scratch(_PER_LAYER, np.float32), scratch(_PER_LAYER, np.int32)
    places = scratch(LANES, np.int32)
    for tile in range(len(z)):
        columns = tree.columns[tile]
        for i in range(n):
            for j in range(i, n):
                store_split(columns, entry(i, j), load_split(r, ((tile * n + i) * n + j) * PAIR))
            store_split(columns, entry(i, n), load_split(z, (tile * n + i) * PAIR))
        for j in range(n + 1):
            for i in range(min(j + 1, n)):
                store_split(gram, entry(i, j), _dot(columns, i, j, i + 1))
        for i in range(n):
            _pin(gram, n, i, stand_ins[tile, i])
            store(loading, i * LANES, load(gram, entry(i, i)) * _LOADING)
            store(left, i * LANES, load(gram, entry(i, i)) + load(loading, i * LANES))
            store(order, i * LANES, splat(i, np.int32, LANES))
            if len(ranks):
                store(keys, i * LANES, load(ranks, (tile * n + i) * LANES))
        store(order, n * LANES, splat(n, np.int32, LANES))
        deciding = keys if len(ranks) else left
        for i in range(n):
            least, pivot = load(deciding, i * LANES), splat(i, np.int32, LANES)
            for j in range(i + 1, n):
                key = load(deciding, j * LANES)
                least, pivot = minimum(key, least), where(key < least, j, pivot)
            store(places, 0, pivot)
            for lane in range(LANES if any_lane(pivot != i) else 0):
                here, there = i * LANES + lane, places[lane] * LANES + lane
                _exchange(left, here, there)
                _exchange(keys, here, there)
                _exchange(loading, here, there)
                _exchange(order, here, there)
                here, there = entry(0, i) + lane, entry(0, np.int64(places[lane])) + lane
                for at in range(0, i * PAIR, LANES):
                    _exchange(columns, np.uint64(here + at), np.uint64(there + at))
            layer, extra = load(order, i * LANES), load(loading, i * LANES)
            root = sqrt(maximum(load(left, i * LANES), extra))
            inverse = 1 / root
            store(columns, entry(i, i), root)
            store(tree.bias, (tile * n + i) * LANES, 1 / prior + extra)
            store(tree.order, (tile * n + i) * LANES, layer)
            for j in range(i + 1, n + 1):
                whole = _hermitian(gram, layer, load(order, j * LANES), places)
                value = (whole - _dot(columns, i, j, i)) * inverse
                store_split(columns, entry(i, j), value)
                if j < n:
                    store(left, j * LANES, load(left, j * LANES) - power(value))


def factorise(system: Observation, bits: Integers, ranks: Floats | None, prior: float) -> Tree:
    """The trees of a belief's `triangular()`, which includes its `prior`.

    bits: (tiles, layers), of each layer's symbols. ranks: (tiles, layers, LANES); the highest is
    decided first. Without them the order is that of sorted QR.
    """
    tiles, n = len(system.channel), system.layers
    shape = tiles, n, LANES
    if system.rx != n or n > MAX_LAYERS or bits.shape != (tiles, n):
        raise ValueError(f"expected {tiles} tiles of a triangle of at most {MAX_LAYERS} layers")
    if ranks is not None and ranks.shape != shape:
        raise ValueError(f"expected ranks of shape {shape}, not {ranks.shape}")
    size = n * (n + 3) // 2 * PAIR
    arrays = aligned_zeros((tiles, size)), aligned_zeros(shape), aligned_zeros(shape, np.int32)
    tree = Tree(*arrays, np.ones(tiles, bool), *_UNMIXED)
    keys = np.ascontiguousarray(np.zeros((0, n, LANES)) if ranks is None else ranks, np.float32)
    stand_ins, gram = _STAND_INS.take(bits), aligned_zeros(size)
    _factorise(system.received, system.channel, keys, float(prior), stand_ins, gram, tree)
    return tree
