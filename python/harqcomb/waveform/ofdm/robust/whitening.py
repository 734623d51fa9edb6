"""The covariance of the noise in every cell of a segment, and whitening by it.

The steady part is measured on the training, for each subcarrier. Once that is white, the passing
part is measured on the pilots: each symbol has one direction, and a level that may differ across
the band.
"""

from typing import NamedTuple

import numpy as np

from harqcomb.simd import (
    LANES,
    PAIR,
    Complex,
    Floats,
    Mask,
    as_complex,
    conj,
    kernel,
    load,
    load_split,
    maximum,
    real,
    scratch,
    sqrt,
    store_split,
    uncompiled,
    where,
)
from harqcomb.waveform.delays import noise_ceiling
from harqcomb.waveform.interference.spatial import inverse_root, mix
from harqcomb.waveform.ofdm.robust.fitting import TrainingFit
from harqcomb.waveform.ofdm.robust.statistics import Covariances, local_mean, powers, quantile

_PASSING = 4.0  # times what a subcarrier has in its quieter slots
_RARITY = 7.0
_LEAST_NOISE = 1e-3  # in a basis that was made for noise of unit variance
_MOST_FLOATS = 16 * PAIR


def _ceiling(terms: float) -> float:
    return float(uncompiled(noise_ceiling)(terms, _RARITY))


class SteadyNoise(NamedTuple):
    """The noise that lasts through a segment, as its training shows it.

    covariances: (cells, rx, rx) at each trained subcarrier. usual: (rx, rx) where nothing stands
    out. passing: (slots, cells), the cells of training that were left out.
    """

    covariances: Complex
    usual: Complex
    passing: Mask


def steady_noise(training: TrainingFit) -> SteadyNoise:
    errors = training.errors * np.float32(training.inflation**0.5)
    rx, slots, cells = errors.shape
    quiet = ~(training.hit | training.erased)
    usual = Covariances(errors, quiet if quiet.any() else ~quiet).overall()
    usual += _LEAST_NOISE * np.eye(rx)
    whitening = inverse_root(usual)
    white = mix(whitening, errors)

    level = local_mean(powers(white).sum(axis=0))
    level[training.erased] = np.inf
    passing = training.erased | (level > _PASSING * np.sort(level, axis=0)[int(slots > 3)])
    measured = Covariances(white, ~passing)
    (local, samples), own = measured.local(), measured.by_cell()
    samples = np.maximum(samples, 1e-3)

    # A covariance from so few samples costs a little, so it is used only where it tells something.
    identity = np.eye(rx, dtype=np.float32)[..., None]
    differs = powers(local - identity).sum(axis=(0, 1)) * samples > rx * rx * _ceiling(rx * rx / 2)
    # With very few samples some direction is quiet by chance, so white noise makes up for them.
    lacking = np.maximum(1 - samples / (4 * rx), 0)
    local = (local + identity * (lacking + 1e-4)) * (1 + rx / np.maximum(samples, 1))
    chosen = np.where(differs, local, identity)
    alone = np.einsum("iik->k", own).real > _ceiling(slots) * np.einsum("iik->k", chosen).real
    chosen = chosen + own * alone
    colouring = np.linalg.inv(whitening)
    both = np.kron(colouring, colouring.conj()).astype(np.complex64)
    covariances = (both @ chosen.reshape(rx * rx, cells).astype(np.complex64)).T
    return SteadyNoise(covariances.reshape(cells, rx, rx), usual, passing)


class PassingNoise(NamedTuple):
    """The noise that comes and goes within a segment, as its pilots show it.

    directions: (symbols, rx, rx) covariances, zero for a symbol that was not hit.
    levels: (symbols, pilots + 1) factors on them, below, between and above the pilots.
    scale: the factor by which the pilots find the steady noise larger than the training did.

    Where the steady noise is white, the covariance is scale + level * direction.
    """

    directions: Complex
    levels: Floats
    scale: float


def passing_noise(errors: Complex, erased: Mask) -> PassingNoise:
    """errors: (symbols, pilots, rx), rising in frequency, with the steady noise made white.
    erased: (symbols, pilots)."""
    _, pilots, rx = errors.shape
    errors, counts = errors * ~erased[..., None], np.maximum((~erased).sum(axis=1), 1)
    excess = np.einsum("spi->sp", powers(errors)) / rx
    means = excess.sum(axis=1) / counts
    terms = rx * pilots
    # The quietest quarter of the symbols lies two thirds of a standard deviation below the mean.
    scale = float(np.clip(quantile(means, 0.25) / (1 - 0.67 / terms**0.5), 1, 2))
    hit = (means > scale * _ceiling(terms)) | (excess.max(axis=1) > 1.5 * scale * _ceiling(rx))
    directions = np.einsum("spi,spj->sij", errors, errors.conj()) * (hit / counts)[:, None, None]

    # A pilot's power is a poor measure, so a level that may be flat is taken as flat.
    shape = np.where(erased, 1, excess / np.maximum(means, 1e-20)[:, None]).astype(np.float32)
    flat = np.log(shape + 0.02).mean(axis=1) > -0.9
    near = np.maximum(shape, local_mean(shape, 1))[:, np.arange(-1, pilots + 1).clip(0, pilots - 1)]
    levels = np.where(flat[:, None], 1, 1.5 * np.maximum(near[:, 1:], near[:, :-1]))
    return PassingNoise(directions.astype(np.complex64), levels.astype(np.float32), scale)


def cholesky(covariances: Complex) -> Complex:
    """Of (..., rx, rx), with every direction given a little variance."""
    loading = 2e-6 * np.einsum("...ii->...i", covariances).real + 1e-20
    return np.linalg.cholesky(covariances + loading[..., None] * np.eye(covariances.shape[-1]))


@kernel
def whiten_tiles(
    steady: Floats,
    directions: Complex,
    levels: Floats,
    received: Floats,
    gains: Floats,
) -> None:
    """Multiply each vector of an observation by the inverse Cholesky factor of its covariance.

    steady: (tiles of all patterns, rx, rx, 2, LANES). directions: (symbols, rx, rx).
    levels: (symbols, data subcarriers), negative where a cell is erased.
    received, gains: (tiles, rx, 2, LANES) and (tiles, rx, tx, 2, LANES).
    """
    count, rx, tx = gains.shape[:3]
    tiles, factor = count // len(directions), scratch(_MOST_FLOATS, np.float32)
    for tile in range(count):
        symbol, level = tile // tiles, load(levels, tile * LANES)
        kept, first = level >= 0, tile % len(steady) * rx * rx
        level = maximum(level, 0)
        for i in range(rx):
            for j in range(i + 1):
                entry = load_split(steady, (first + i * rx + j) * PAIR)
                entry += level * directions[symbol, i, j]
                least = real(entry) * 2e-6 + 1e-20
                for k in range(j):
                    left = load_split(factor, (i * rx + k) * PAIR)
                    entry -= left * conj(load_split(factor, (j * rx + k) * PAIR))
                if j < i:
                    entry = entry * real(load_split(factor, (j * rx + j) * PAIR))
                else:  # the diagonal is kept as its inverse
                    inverse = 1 / sqrt(maximum(real(entry), least))
                    entry = as_complex(inverse, inverse * 0)
                store_split(factor, (i * rx + j) * PAIR, entry)
        for i in range(rx):
            inverse = where(kept, real(load_split(factor, (i * rx + i) * PAIR)), 0)
            value = load_split(received, (tile * rx + i) * PAIR)
            for k in range(i):
                earlier = load_split(received, (tile * rx + k) * PAIR)
                value -= load_split(factor, (i * rx + k) * PAIR) * earlier
            store_split(received, (tile * rx + i) * PAIR, value * inverse)
            for t in range(tx):
                value = load_split(gains, ((tile * rx + i) * tx + t) * PAIR)
                for k in range(i):
                    earlier = load_split(gains, ((tile * rx + k) * tx + t) * PAIR)
                    value -= load_split(factor, (i * rx + k) * PAIR) * earlier
                store_split(gains, ((tile * rx + i) * tx + t) * PAIR, value * inverse)
