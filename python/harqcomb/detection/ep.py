"""Expectation propagation on a combined state.

Each symbol's discrete prior is replaced by a Gaussian *site*. Dividing a site out of the joint
posterior gives that symbol's likelihood; the site is then refitted to the mean and variance that
this likelihood gives the constellation. With no refits, and sites from the decoder, it is LMMSE
detection with soft interference cancellation.
"""

from functools import cache

import numpy as np

from harqcomb.combining.base import CERTAIN
from harqcomb.combining.triangular import specialisation
from harqcomb.detection.tiles import WantedTiles, first_plane
from harqcomb.modem.constellation import levels
from harqcomb.settings.groups.link import BITS_PER_SYMBOL
from harqcomb.simd import (
    LANES,
    PAIR,
    Floats,
    Integers,
    Kernel,
    Lanes,
    Pointer,
    aligned_zeros,
    any_lane,
    as_complex,
    conj,
    exp,
    imag,
    inline,
    kernel,
    load,
    load_split,
    maximum,
    power,
    real,
    scratch,
    splat,
    store,
    store_split,
    where,
)

_DAMPING = 0.5
# A site's precision is subtracted again in float32, so it must not dwarf the likelihood's.
_LEAST_VARIANCE = 1e-4
_LARGEST_GAIN = 3e5
_MAX_LEVELS = 16 * LANES
# By a constellation's bits: how many amplitudes an axis has, and what they are.
_COUNTS, _AMPLITUDES = np.zeros(9, np.int64), np.zeros((9, 16), np.float32)
for _bits in BITS_PER_SYMBOL.values():
    _COUNTS[_bits] = len(levels(_bits))
    _AMPLITUDES[_bits, : _COUNTS[_bits]] = levels(_bits)


@inline
def _moments(
    amplitudes: Floats, bits: int, matched: Lanes, gain: Lanes, llrs: Floats, at: int
) -> tuple[Lanes, Lanes]:
    """Mean and variance of a symbol, from a likelihood and the bit LLRs from `at` on, if any."""
    axes, row = min(bits, 2), np.uint64(bits)
    count = _COUNTS[row]
    metrics, means = scratch(_MAX_LEVELS, np.float32), scratch(PAIR, np.float32)
    variance = splat(_LEAST_VARIANCE, np.float32, LANES)
    store(means, LANES, splat(0, np.float32, LANES))
    for axis in range(axes):
        part, best = imag(matched) if axis else real(matched), splat(-np.inf, np.float32, LANES)
        for label in range(count):
            level = amplitudes[row, label]
            metric = (part * 2 - gain * level) * level
            bit = 0
            while llrs.size and label >> bit:
                if label >> bit & 1:
                    metric -= load(llrs, at + (bit * axes + axis) * LANES)
                bit += 1
            store(metrics, label * LANES, metric)
            best = maximum(best, metric)
        weights = first = second = splat(0, np.float32, LANES)
        for label in range(count):
            weight = exp(maximum(load(metrics, label * LANES) - best, -30.0))
            level = amplitudes[row, label]
            weights += weight
            first += weight * level
            second += weight * (level * level)
        store(means, axis * LANES, first / weights)
        variance += maximum(second / weights - (first / weights) * (first / weights), 0.0)
    return load_split(means, 0), variance


@inline
def _limit_snr(n: int, gram: Pointer) -> None:
    """Take the noise as larger where rounding in H^H H would drown the sites. A known layer's own
    entry is no measure of that."""
    peak = splat(_LARGEST_GAIN, np.float32, LANES)
    for i in range(n):
        own = load(gram, i * (n + 2) * PAIR)
        peak = maximum(peak, where(own < 0.99 / CERTAIN, own, 0.0))
    if any_lane(peak > _LARGEST_GAIN):
        for at in range(0, n * (n + 1) * PAIR, LANES):
            store(gram, at, load(gram, at) * (_LARGEST_GAIN / peak))


@inline
def _cavities(n: int, gram: Pointer, sites: Pointer, work: Pointer, cavities: Pointer) -> None:
    """Each layer's likelihood with the others at their sites.

    gram: the lower triangle of H^H H by rows of n + 1 entries, with H^H y last. sites, cavities:
    for each layer a complex matched value and a precision. The precision matrix is factored as
    L D L^H, and column i of the inverse of L then gives the mean and variance of layer i.
    """
    width = (n + 1) * PAIR
    inverses, column = n * width, (n + 1) * width
    for i in range(n):
        pivot = load(gram, i * width + i * PAIR) + load(sites, (3 * i + 2) * LANES)
        solved = load_split(gram, i * width + n * PAIR) + load_split(sites, 3 * i * LANES)
        for j in range(i):
            entry = load_split(gram, i * width + j * PAIR)
            for k in range(j):
                entry -= load_split(work, column + k * PAIR) * conj(
                    load_split(work, j * width + k * PAIR)
                )
            store_split(work, column + j * PAIR, entry)
            factor = entry * load(work, inverses + j * LANES)
            store_split(work, i * width + j * PAIR, factor)
            pivot -= real(factor * conj(entry))
            solved -= factor * load_split(work, j * width + n * PAIR)
        # A pivot is at least its site's precision, whatever rounding says.
        store(work, inverses + i * LANES, 1 / maximum(pivot, load(sites, (3 * i + 2) * LANES)))
        store_split(work, i * width + n * PAIR, solved)
    for i in range(n):
        mean, variance = splat(0, np.complex64, LANES), splat(0, np.float32, LANES)
        for j in range(i, n):
            entry = splat(j == i, np.complex64, LANES)
            for k in range(i, j):
                entry -= load_split(work, j * width + k * PAIR) * load_split(
                    work, column + k * PAIR
                )
            store_split(work, column + j * PAIR, entry)
            inverse = load(work, inverses + j * LANES)
            mean += conj(entry) * load_split(work, j * width + n * PAIR) * inverse
            variance += power(entry) * inverse
        store_split(cavities, 3 * i * LANES, mean / variance - load_split(sites, 3 * i * LANES))
        gain = maximum(1 / variance - load(sites, (3 * i + 2) * LANES), 0.0)
        store(cavities, (3 * i + 2) * LANES, gain)


@cache
def _propagator(fixed: int, most: int) -> Kernel:
    triples = 3 * most * LANES

    @kernel
    def propagate(
        z: Floats,
        r: Floats,
        prior: float,
        amplitudes: Floats,
        bits: Integers,
        refits: int,
        numbers: Integers,
        start: Floats,
        extrinsic: Floats,
        memory: Floats,
        out: Floats,
    ) -> None:
        """z, r: the wanted tiles' system. amplitudes: `_AMPLITUDES`. bits: (tiles, layers).

        numbers: (tiles,), their places in `out`. start, extrinsic: (tiles or 0, layers, bits,
        LANES) LLRs. memory: (2, floats) to work in. out: (layers, 3, vectors and padding).
        """
        n, widest = fixed or z.shape[1], start.shape[2]
        gram, work = memory[0], memory[1]
        sites, cavities = scratch(triples, np.float32), scratch(triples, np.float32)
        zero = splat(0, np.float32, LANES)
        for tile in range(len(z)):
            for i in range(n):
                matched = as_complex(zero, zero)
                for j in range(i + 1):
                    entry = splat(-1 / prior if i == j else 0.0, np.complex64, LANES)
                    for k in range(tile * n, tile * n + j + 1):
                        entry += conj(load_split(r, (k * n + i) * PAIR)) * load_split(
                            r, (k * n + j) * PAIR
                        )
                    store_split(gram, (i * (n + 1) + j) * PAIR, entry)
                    row = tile * n + j
                    matched += conj(load_split(r, (row * n + i) * PAIR)) * load_split(z, row * PAIR)
                store_split(gram, (i * (n + 1) + n) * PAIR, matched)
                mean, variance = as_complex(zero, zero), zero + 1
                if start.size:
                    own = bits[tile, i]
                    at = ((tile * n + i) * widest + first_plane(own, widest)) * LANES
                    mean, variance = _moments(amplitudes, own, mean, zero, start, at)
                store_split(sites, 3 * i * LANES, mean / variance)
                store(sites, (3 * i + 2) * LANES, 1 / variance)
            _limit_snr(n, gram)
            for refit in range(refits + 1):
                _cavities(n, gram, sites, work, cavities)
                for i in range(n if refit < refits else 0):
                    matched, gain = (
                        load_split(cavities, 3 * i * LANES),
                        load(cavities, (3 * i + 2) * LANES),
                    )
                    own = bits[tile, i]
                    at = ((tile * n + i) * widest + first_plane(own, widest)) * LANES
                    mean, variance = _moments(amplitudes, own, matched, gain, extrinsic, at)
                    precision = 1 / variance - gain
                    step = where(precision > 0, zero + _DAMPING, 0.0)
                    old = load_split(sites, 3 * i * LANES)
                    store_split(
                        sites, 3 * i * LANES, old + (mean / variance - matched - old) * step
                    )
                    before = load(sites, (3 * i + 2) * LANES)
                    store(sites, (3 * i + 2) * LANES, before + (precision - before) * step)
            for row in range(3 * n):
                store(out, row * out.shape[2] + numbers[tile] * LANES, load(cavities, row * LANES))

    return propagate


def propagate(tiles: WantedTiles, refits: int, out: Floats) -> None:
    """Write the likelihoods of the wanted tiles into `out`: (layers, 3, vectors and padding).

    The decoder's posterior LLRs give the first sites, and its extrinsic ones go into each refit.
    """
    belief, n = tiles.belief, tiles.belief.layers
    if out.shape != (n, 3, belief.grid[1] + LANES):
        raise ValueError(f"{out.shape} is not the shape of this belief's likelihoods")
    if not len(tiles):
        return
    system, start = tiles.system(), tiles.posterior()
    if start is None:
        start = np.zeros((0, n, tiles.widest, LANES), np.float32)
    extrinsic = tiles.extrinsic() if refits and len(start) else start[:0]
    memory = aligned_zeros((2, (n + 1) * (n + 2) * PAIR))
    arguments = belief.prior, _AMPLITUDES, tiles.bits, refits, tiles.numbers, start, extrinsic
    _propagator(*specialisation(n))(system.received, system.channel, *arguments, memory, out)
