"""Park, "Kalman Filtering Based Combining for MIMO Systems With Hybrid ARQ".

The paper's Algorithm 1 updates the covariance P itself, and rounding makes it diverge. Here P is
kept as U D U^H, with U unit upper triangular and D diagonal, at the same cost. It is then Hermitian
and positive by construction, in float32 and at any SNR. The state is U, D and the mean.
"""

from functools import cache

import numpy as np

from harqcomb.combining.base import CERTAIN, NEW, REPEATED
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


@inline
def _absorb(state: Pointer, n: int, row: Pointer, y: Lanes, noise: float, gain: Pointer) -> None:
    """Bierman's update for one scalar observation y = row . x + noise."""
    spread = splat(noise, np.float32, LANES)
    inverse = 1 / spread
    for j in range(n):
        seen = load_split(row, j * PAIR)
        y -= seen * load_split(state, extra(j))
        for i in range(j):
            seen += load_split(row, i * PAIR) * load_split(state, upper(i, j))
        variance = load(state, diagonal(j))
        weight, step = conj(seen) * variance, seen * inverse
        kept = variance * spread
        spread += variance * power(seen)
        inverse = 1 / spread
        store(state, diagonal(j), kept * inverse)
        for i in range(j):
            u, k = load_split(state, upper(i, j)), load_split(gain, i * PAIR)
            store_split(state, upper(i, j), u - k * step)
            store_split(gain, i * PAIR, k + u * weight)
        store_split(gain, j * PAIR, weight)
    y *= inverse
    for j in range(n):
        store_split(state, extra(j), load_split(state, extra(j)) + load_split(gain, j * PAIR) * y)


@inline
def _forget(state: Pointer, n: int, layer: int, new: Lanes, prior: Lanes, column: Pointer) -> None:
    """Replace a layer where `new` is true. Its share of the layers above it goes back into their
    factors by Agee and Turner's rank-one update."""
    weight = where(new, load(state, diagonal(layer)), 0.0)
    for i in range(layer):
        store_split(column, i * PAIR, load_split(state, upper(i, layer)))
        store_split(state, upper(i, layer), where(new, 0.0, load_split(state, upper(i, layer))))
    for j in range(layer - 1, -1, -1):
        entry, before = load_split(column, j * PAIR), load(state, diagonal(j))
        after = before + weight * power(entry)
        store(state, diagonal(j), after)
        share = weight / after
        weight, step = share * before, conj(entry) * share
        for i in range(j):
            u = load_split(state, upper(i, j))
            rest = load_split(column, i * PAIR) - entry * u
            store_split(column, i * PAIR, rest)
            store_split(state, upper(i, j), u + step * rest)
    for j in range(layer + 1, n):
        store_split(state, upper(layer, j), where(new, 0.0, load_split(state, upper(layer, j))))
    store(state, diagonal(layer), where(new, prior, load(state, diagonal(layer))))
    store_split(state, extra(layer), where(new, 0.0, load_split(state, extra(layer))))


@cache
def _kernels(fixed: int, most: int) -> Kernels:
    room, pairs = state_size(most), most * PAIR

    @kernel
    def update(
        states: Floats, prior: float, changes: Bytes, received: Floats, channel: Floats
    ) -> None:
        n, rx, width = fixed or len(changes), received.shape[1], changes.shape[1]
        size = n * (n + 2) * LANES
        state = scratch(room, np.float32)
        row, gain = scratch(pairs, np.float32), scratch(pairs, np.float32)
        for tile in range(len(states)):
            repeated = recall(states, tile, n, changes, state)
            for layer in range(n):
                change = load(changes, layer * width + tile * LANES)
                variance = where(change == NEW, splat(prior, np.float32, LANES), CERTAIN)
                if not repeated:
                    store(state, diagonal(layer), variance)
                elif any_lane(change != REPEATED):
                    _forget(state, n, layer, change != REPEATED, variance, gain)
            for antenna in range(tile * rx, (tile + 1) * rx):
                copy_lanes(channel, antenna * n * PAIR, row, 0, n * PAIR)
                _absorb(state, n, row, load_split(received, antenna * PAIR), 1.0, gain)
            copy_lanes(state, 0, states, tile * size, size)

    @kernel
    def condition(states: Floats, known: Bytes, symbols: Complex) -> None:
        n, width = fixed or len(known), known.shape[1]
        size = n * (n + 2) * LANES
        state = scratch(room, np.float32)
        row, gain = scratch(pairs, np.float32), scratch(pairs, np.float32)
        for tile in range(len(states)):
            for layer in range(n):
                chosen = load(known, layer * width + tile * LANES) != 0
                if not any_lane(chosen):
                    continue
                zero = splat(0, np.complex64, LANES)
                for j in range(n):
                    store_split(row, j * PAIR, where(chosen, 1.0, zero) if j == layer else zero)
                symbol = where(chosen, load(symbols, layer * width + tile * LANES), 0.0)
                copy_lanes(states, tile * size, state, 0, size)
                _absorb(state, n, row, symbol, CERTAIN, gain)
                copy_lanes(state, 0, states, tile * size, size)

    @kernel
    def marginalise(states: Floats, prior: float, out: Floats) -> None:
        n, width = fixed or len(out), out.shape[2]
        for tile in range(len(states)):
            base = tile * n * (n + 2) * LANES
            for i in range(n):
                variance = load(states, base + diagonal(i))
                for j in range(i + 1, n):
                    u = load_split(states, base + upper(i, j))
                    variance += power(u) * load(states, base + diagonal(j))
                mean = load_split(states, base + extra(i))
                store_likelihood(out, i * 3 * width + tile * LANES, mean, variance, prior)

    return Kernels(update, condition, marginalise)


@kernel
def _invert(states: Floats, z: Floats, r: Floats) -> None:
    """R = D^(-1/2) U^(-1) and z = R mean. R arrives zeroed."""
    n = z.shape[1]
    for tile in range(len(states)):
        base = tile * n * (n + 2) * LANES
        for i in range(n):
            row = (tile * n + i) * n * PAIR
            store(r, row + i * PAIR, 1 / sqrt(load(states, base + diagonal(i))))
            total = load_split(r, row + i * PAIR) * load_split(states, base + extra(i))
            for j in range(i + 1, n):
                entry = splat(0, np.complex64, LANES)
                for k in range(i, j):
                    entry -= load_split(r, row + k * PAIR) * load_split(states, base + upper(k, j))
                store_split(r, row + j * PAIR, entry)
                total += entry * load_split(states, base + extra(j))
            store_split(z, (tile * n + i) * PAIR, total)


class KalmanBelief(TriangularBelief):
    """Mean and covariance. `to_matrices` gives U above the diagonal, D on it, then the mean."""

    _kernels = staticmethod(_kernels)
    _triangulate = staticmethod(_invert)
