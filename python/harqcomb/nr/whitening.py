"""The covariance of noise and interference between antennas, and the filters that whiten it."""

import numpy as np

from harqcomb.nr.algebra import WIDE, only_first
from harqcomb.nr.grant import PRB
from harqcomb.nr.smoothing import MARGIN
from harqcomb.simd import (
    LANES,
    Complex,
    Floats,
    Lanes,
    as_complex,
    conj,
    imag,
    inline,
    kernel,
    load,
    real,
    splat,
    store,
    total,
)

BAND = WIDE // PRB  # resource blocks that share a covariance
_LEAST_NOISE = 1e-5  # beside a received power of 1. No estimate is better than this


@kernel
def _whitener(covariance: Complex, lower: Complex, inverse: Complex) -> None:
    """The inverse Cholesky factor. lower: room. All are (antennas, antennas)."""
    inverse[:] = 0
    for i in range(len(covariance)):
        for j in range(i + 1):
            rest = covariance[i, j]
            for k in range(j):
                rest -= lower[i, k] * lower[j, k].conjugate()
            if j < i:
                lower[i, j] = rest * inverse[j, j].real
            else:
                inverse[i, i] = 1 / np.sqrt(max(rest.real, 0) + _LEAST_NOISE)
        for j in range(i):
            for k in range(j, i):
                inverse[i, j] -= lower[i, k] * inverse[k, j] * inverse[i, i].real


@kernel
def _shrink(own: Complex, count: int, target: Complex, whitener: Complex, half: Complex) -> None:
    """Move a covariance to the target, unless it differs by more than so many samples explain.

    whitener: that of the target. half: room. All are (antennas, antennas).
    """
    size, distance, trace = len(own), 1e-12, 0.0
    for i in range(size):
        for j in range(i + 1):
            left = 0j
            for k in range(i + 1):
                left += whitener[i, k] * own[k, j]
            half[i, j] = left
        for j in range(i + 1):
            relative = 0j
            for k in range(j + 1):
                relative += half[i, k] * whitener[j, k].conjugate()
            if i == j:
                trace += relative.real
                distance += (relative.real - 1) ** 2
            else:
                distance += 2 * (relative.real**2 + relative.imag**2)
    share = max(1 - 2 * trace**2 / count / distance, 0)
    # Fewer samples than antennas leave directions in which there seems to be no noise.
    if count < 2 * size:
        share *= count / (count + 2 * size)
    for i in range(size):
        for j in range(size):
            own[i, j] = target[i, j] + share * (own[i, j] - target[i, j])


@inline
def _sample(residual: Complex, start: int, pilots: int, covariance: Complex) -> float:
    """The covariance of so many pilots in every row, and its trace."""
    rows, antennas, row = residual.shape
    zero, trace = splat(0, np.float32, LANES), 0.0
    for i in range(antennas):
        for j in range(i + 1):
            sums = as_complex(zero, zero)
            for done in range(0, pilots, LANES):
                part = as_complex(zero, zero)
                for at in range(start + done, rows * antennas * row, antennas * row):
                    part += load(residual, at + i * row) * conj(load(residual, at + j * row))
                sums += only_first(part, pilots - done)
            covariance[i, j] = total(sums) * (1 / (rows * pilots))
            covariance[j, i] = covariance[i, j].conjugate()
        trace += covariance[i, i].real
    return trace


@kernel
def design(residual: Complex, prbs: int, per_prb: int, filters: Complex, noises: Floats) -> None:
    """Fill in each band's (antennas, antennas) filter, and its (antennas,) powers of noise.

    A CDM group with no known user counts too: a stranger there has its data's power on average.
    residual: (any, antennas, pilots and LANES more), without the known users' DM-RS.
    """
    bands, size = noises.shape
    sampled = np.empty((bands, size, size), np.complex128)
    counts, powers = np.empty(bands, np.int64), np.empty(bands, np.float32)
    for band in range(bands):
        pilots = per_prb * min(BAND, prbs - band * BAND)
        counts[band] = pilots * len(residual)
        powers[band] = _sample(residual, band * BAND * per_prb, pilots, sampled[band])
    squares = np.zeros((4, size, size), np.complex128)
    usual, diagonal, whitener, room = squares[0], squares[1], squares[2], squares[3]
    loud, count = 2 * np.median(powers), 0
    for band in range(bands):
        if powers[band] <= loud:
            count += counts[band]
            for i in range(size):
                for j in range(size):
                    usual[i, j] += (sampled[band, i, j] - usual[i, j]) * (counts[band] / count)
    for i in range(size):
        diagonal[i, i] = usual[i, i]
    _whitener(diagonal, room, whitener)
    _shrink(usual, count, diagonal, whitener, room)
    _whitener(usual, room, whitener)
    for band in range(bands):
        _shrink(sampled[band], counts[band], usual, whitener, room)
        _whitener(sampled[band], room, diagonal)
        for i in range(size):
            noises[band, i] = sampled[band, i, i].real + _LEAST_NOISE
            for j in range(size):
                filters[band, i, j] = diagonal[i, j]


@inline
def load_parts(planes: Floats, at: int) -> Lanes:
    """From (..., 2, row) real and imaginary parts. at: the flat index of the real ones."""
    return as_complex(load(planes, at), load(planes, at + planes.shape[-1]))


@inline
def store_parts(planes: Floats, at: int, values: Lanes) -> None:
    store(planes, at, real(values))
    store(planes, at + planes.shape[-1], imag(values))


@inline
def whiten(filters: Complex, planes: Floats, first: int) -> None:
    """Filter in place the antennas' rows of (..., 2, row) planes, from row `first` on."""
    step = 2 * planes.shape[-1]
    for band in range(len(filters)):
        start = first * step + MARGIN + band * WIDE
        for out in range(filters.shape[1] - 1, -1, -1):
            to, gain = start + out * step, filters[band, out, out].real
            a = load_parts(planes, to) * gain
            b = load_parts(planes, to + LANES) * gain
            c = load_parts(planes, to + 2 * LANES) * gain
            for antenna in range(out):
                at, weight = start + antenna * step, filters[band, out, antenna]
                a += load_parts(planes, at) * weight
                b += load_parts(planes, at + LANES) * weight
                c += load_parts(planes, at + 2 * LANES) * weight
            store_parts(planes, to, a)
            store_parts(planes, to + LANES, b)
            store_parts(planes, to + 2 * LANES, c)
