"""Yamamoto, Adachi, Sun and Adachi, "Recursive QR packet combining for uplink single-carrier
multi-user MIMO HARQ using near ML detection".

The state is an upper triangular R and a vector z, with z = R x + white noise. Each new row of a
channel is rotated into them, which is the paper's QR of the old R stacked on the new channel.

R starts as the prior's square root, not as zero. The paper does not say what to do with a packet
that is dropped undecoded. With the prior in R it can be marginalised exactly: bring its column to
the front, triangularise, and drop the first row.
"""

from functools import cache

import numpy as np

from harqcomb.combining.base import CERTAIN, MAX_LAYERS, NEW, REPEATED
from harqcomb.combining.triangular import (
    Kernels,
    TriangularBelief,
    copy_lanes,
    diagonal,
    extra,
    recall,
    state_size,
    store_likelihood,
    upper,
)
from harqcomb.simd import (
    LANES,
    PAIR,
    Bytes,
    Complex,
    Floats,
    Lanes,
    Pointer,
    any_lane,
    conj,
    inline,
    kernel,
    load,
    load_split,
    power,
    scratch,
    splat,
    sqrt,
    store,
    store_split,
    where,
)

_ROWS = 8
_MIRROR = (_ROWS + 1) * PAIR  # a reflection's unit vector, its cosine, and 1 / (1 + cosine)
_MIRRORS, _COLUMN, _FLAGS = MAX_LAYERS * _MIRROR, _ROWS * PAIR, MAX_LAYERS + 1


@inline
def _rotate_in(state: Pointer, n: int, first: int, row: Pointer, y: Lanes) -> None:
    """Givens rotations that fold y = row . x + noise into R and z. The row starts at `first`."""
    for i in range(first, n):
        entry = load_split(row, i * PAIR)
        if n > 4 and not any_lane(power(entry) > 0):
            continue  # a single-carrier channel is mostly zeros
        old = load(state, diagonal(i))
        new = sqrt(old * old + power(entry))
        inverse = 1 / new
        cosine, sine = old * inverse, entry * inverse
        store(state, diagonal(i), new)
        for j in range(i + 1, n):
            kept, added = load_split(state, upper(i, j)), load_split(row, j * PAIR)
            store_split(state, upper(i, j), kept * cosine + conj(sine) * added)
            store_split(row, j * PAIR, added * cosine - sine * kept)
        z = load_split(state, extra(i))
        store_split(state, extra(i), z * cosine + conj(sine) * y)
        y = y * cosine - sine * z


@inline
def _reflect_in(
    state: Pointer, n: int, received: Floats, channel: Floats, first: int, filled: Pointer
) -> None:
    """Householder reflections that fold _ROWS rows of a channel, from row `first`, into R and z.

    Each column in turn stays in registers while the reflections so far act on it.
    filled: whether a column of R has entries above the diagonal; it is kept up to date.
    """
    column, mirrors = scratch(_COLUMN, np.float32), scratch(_MIRRORS, np.float32)
    pivots, count = scratch(MAX_LAYERS, np.int64), 0
    for j in range(n + 1):
        energy = splat(0, np.float32, LANES)
        for r in range(_ROWS):
            if j < n:
                entry = load_split(channel, ((first + r) * n + j) * PAIR)
            else:
                entry = load_split(received, (first + r) * PAIR)
            store_split(column, r * PAIR, entry)
            energy += power(entry)
        if j < n and not (filled[j] or any_lane(energy > 0)):
            continue
        for k in range(count):
            at, mirror = upper(pivots[k], j) if j < n else extra(pivots[k]), k * _MIRROR
            kept = load_split(state, at)
            new = kept * load(mirrors, mirror + _ROWS * PAIR)
            for r in range(_ROWS):
                new += conj(load_split(mirrors, mirror + r * PAIR)) * load_split(column, r * PAIR)
            store_split(state, at, new)
            step = (kept + new) * load(mirrors, mirror + _ROWS * PAIR + LANES)
            for r in range(_ROWS):
                entry = load_split(column, r * PAIR) - load_split(mirrors, mirror + r * PAIR) * step
                store_split(column, r * PAIR, entry)
        energy = splat(0, np.float32, LANES)
        for r in range(_ROWS):
            energy += power(load_split(column, r * PAIR))
        filled[j] = True
        if j == n or not any_lane(energy > 0):
            continue
        old, mirror = load(state, diagonal(j)), count * _MIRROR
        root = sqrt(old * old + energy)
        inverse = 1 / root
        store(state, diagonal(j), root)
        for r in range(_ROWS):
            store_split(mirrors, mirror + r * PAIR, load_split(column, r * PAIR) * inverse)
        store(mirrors, mirror + _ROWS * PAIR, old * inverse)
        store(mirrors, mirror + _ROWS * PAIR + LANES, root / (old + root))
        pivots[count] = j
        count += 1


@inline
def _reset(state: Pointer, n: int, layer: int, chosen: Lanes, root: Lanes, value: Lanes) -> None:
    """Where chosen, make a layer's row say only that root * x = value."""
    for j in range(layer + 1, n):
        store_split(state, upper(layer, j), where(chosen, 0.0, load_split(state, upper(layer, j))))
    store(state, diagonal(layer), where(chosen, root, load(state, diagonal(layer))))
    store_split(state, extra(layer), where(chosen, value, load_split(state, extra(layer))))


@inline
def _marginalise_out(state: Pointer, n: int, layer: int, chosen: Lanes, row: Pointer) -> None:
    """Where chosen, rotate all that involves a layer into a copy of its row, to be dropped.

    Going upwards keeps R triangular. It also keeps the diagonal real.
    """
    pivot = load(state, diagonal(layer))
    y = load_split(state, extra(layer))
    for j in range(n):
        entry = load_split(state, upper(layer, j)) if j > layer else splat(0, np.complex64, LANES)
        store_split(row, j * PAIR, entry)
    for i in range(layer - 1, -1, -1):
        entry = where(chosen, load_split(state, upper(i, layer)), 0.0)
        if n > 4 and not any_lane(power(entry) > 0):
            continue  # a layer that was cancelled is tied to nothing
        new = sqrt(pivot * pivot + power(entry))
        cosine, sine, pivot = pivot / new, entry / new, new
        old = load(state, diagonal(i))
        store(state, diagonal(i), old * cosine)
        store_split(row, i * PAIR, conj(sine) * old)
        for j in range(i + 1, n):
            kept, dropped = load_split(state, upper(i, j)), load_split(row, j * PAIR)
            store_split(state, upper(i, j), kept * cosine - sine * dropped)
            store_split(row, j * PAIR, dropped * cosine + conj(sine) * kept)
        store_split(state, upper(i, layer), where(chosen, 0.0, load_split(state, upper(i, layer))))
        store_split(row, layer * PAIR, splat(0, np.complex64, LANES))
        z = load_split(state, extra(i))
        store_split(state, extra(i), z * cosine - sine * y)
        y = y * cosine + conj(sine) * z


@cache
def _kernels(fixed: int, most: int) -> Kernels:
    room, pairs, certain_root = state_size(most), most * PAIR, CERTAIN**-0.5

    @kernel
    def update(
        states: Floats, prior: float, changes: Bytes, received: Floats, channel: Floats
    ) -> None:
        n, rx, width = fixed or len(changes), received.shape[1], changes.shape[1]
        size, zero = n * (n + 2) * LANES, splat(0, np.complex64, LANES)
        state, row = scratch(room, np.float32), scratch(pairs, np.float32)
        filled, reflected = scratch(_FLAGS, np.uint8), 0 if fixed else rx - rx % _ROWS
        for tile in range(len(states)):
            repeated = recall(states, tile, n, changes, state)
            # Where a vector keeps nothing, resetting its rows is enough.
            keeps = load(changes, tile * LANES) == REPEATED
            for layer in range(n):
                keeps |= load(changes, layer * width + tile * LANES) == REPEATED
                filled[layer] = repeated
            for layer in range(n):
                change = load(changes, layer * width + tile * LANES)
                root = where(change == NEW, splat(prior**-0.5, np.float32, LANES), certain_root)
                if not repeated:
                    store(state, diagonal(layer), root)
                elif any_lane(change != REPEATED):
                    _marginalise_out(state, n, layer, keeps & (change != REPEATED), row)
                    _reset(state, n, layer, change != REPEATED, root, zero)
            if not fixed:
                for antenna in range(tile * rx, tile * rx + reflected, _ROWS):
                    _reflect_in(state, n, received, channel, antenna, filled)
            for antenna in range(tile * rx + reflected, (tile + 1) * rx):
                copy_lanes(channel, antenna * n * PAIR, row, 0, n * PAIR)
                _rotate_in(state, n, 0, row, load_split(received, antenna * PAIR))
            copy_lanes(state, 0, states, tile * size, size)

    @kernel
    def condition(states: Floats, known: Bytes, symbols: Complex) -> None:
        """The paper's case 2: subtract the layer's column, and fold its row into those below."""
        n, width = fixed or len(known), known.shape[1]
        size = n * (n + 2) * LANES
        state, row = scratch(room, np.float32), scratch(pairs, np.float32)
        for tile in range(len(states)):
            copy_lanes(states, tile * size, state, 0, size)
            for layer in range(n - 1, -1, -1):
                chosen = load(known, layer * width + tile * LANES) != 0
                if not any_lane(chosen):
                    continue
                symbol = where(chosen, load(symbols, layer * width + tile * LANES), 0.0)
                for i in range(layer):
                    entry = load_split(state, upper(i, layer))
                    store_split(state, extra(i), load_split(state, extra(i)) - entry * symbol)
                    store_split(state, upper(i, layer), where(chosen, 0.0, entry))
                for j in range(layer + 1, n):
                    store_split(
                        row, j * PAIR, where(chosen, load_split(state, upper(layer, j)), 0.0)
                    )
                rest = load_split(state, extra(layer)) - symbol * load(state, diagonal(layer))
                _rotate_in(state, n, layer + 1, row, where(chosen, rest, 0.0))
                root = splat(certain_root, np.float32, LANES)
                _reset(state, n, layer, chosen, root, symbol * certain_root)
            copy_lanes(state, 0, states, tile * size, size)

    @kernel
    def marginalise(states: Floats, prior: float, out: Floats) -> None:
        """Row i of the inverse of R gives the mean and the variance of layer i."""
        n, width = fixed or len(out), out.shape[2]
        row, inverses = scratch(pairs, np.float32), scratch(pairs, np.float32)
        for tile in range(len(states)):
            base = tile * n * (n + 2) * LANES
            for i in range(n):
                store(inverses, i * LANES, 1 / load(states, base + diagonal(i)))
            for i in range(n):
                mean, variance = splat(0, np.complex64, LANES), splat(0, np.float32, LANES)
                for j in range(i, n):
                    entry = splat(j == i, np.complex64, LANES)
                    for k in range(i, j):
                        entry -= load_split(row, k * PAIR) * load_split(states, base + upper(k, j))
                    entry *= load(inverses, j * LANES)
                    store_split(row, j * PAIR, entry)
                    mean += entry * load_split(states, base + extra(j))
                    variance += power(entry)
                store_likelihood(out, i * 3 * width + tile * LANES, mean, variance, prior)

    return Kernels(update, condition, marginalise)


@kernel
def _unpack(states: Floats, z: Floats, r: Floats) -> None:
    """R arrives zeroed."""
    n = z.shape[1]
    for tile in range(len(states)):
        base = tile * n * (n + 2) * LANES
        for i in range(n):
            row = (tile * n + i) * n * PAIR
            store(r, row + i * PAIR, load(states, base + diagonal(i)))
            for j in range(i + 1, n):
                store_split(r, row + j * PAIR, load_split(states, base + upper(i, j)))
            store_split(z, (tile * n + i) * PAIR, load_split(states, base + extra(i)))


class QrBelief(TriangularBelief):
    """`to_matrices` gives R, then z."""

    _kernels = staticmethod(_kernels)
    _triangulate = staticmethod(_unpack)
