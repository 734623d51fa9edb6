"""Wiener filters across subcarriers and symbols, with priors taken from the slot's own pilots."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import j0

from harqcomb.nr.grant import PRB, SYMBOLS
from harqcomb.nr.resources import pilot_subcarriers
from harqcomb.simd import Complex, Floats, Integers, kernel

_WINDOW, _HOP = 8, 4  # resource blocks that a filter reads, and that it writes
_NARROW = 12  # resource blocks
_REACH = 0.09  # how far a path may lie from the strongest, in symbols: 1.25 prefixes
_NOISES = 10 ** np.arange(-5, 0.6, 0.1)[:, None]  # candidates, beside a received power of 1
_DOPPLERS = np.append(0, np.geomspace(0.002, 0.045, 10))  # candidates, in cycles a symbol
_LAGS = np.arange(PRB * _WINDOW)


class HeardProfile(NamedTuple):
    """A user's power delay profile.

    correlation: of the channel across subcarriers, from the most negative lag.
    delay: of the strongest path, in symbols without their prefix.
    """

    correlation: Complex
    delay: float


@kernel
def _column_powers(values: Complex) -> Floats:
    """The mean power in each column of (rows, columns)."""
    powers = np.zeros(values.shape[1], np.float32)
    for row in values:
        for i in range(len(row)):
            powers[i] += row[i].real * row[i].real + row[i].imag * row[i].imag
    return powers / np.float32(len(values))


@lru_cache(maxsize=256)
def _taper(count: int) -> Floats:
    return np.hanning(count + 2)[1:-1].astype(np.float32)


def delay_profile(despread: Complex, spacing: int, *, alone: bool) -> HeardProfile:
    """The part of the pilots' periodogram that stands above its noise floor.

    despread: (any, pairs), the channel at every `spacing` subcarriers, with noise.
    alone: each layer has a CDM group to itself.
    """
    rows, count = despread.shape
    size = fft.next_fast_len(max(2 * count, 64))
    taper = _taper(count)
    paths = fft.ifft(despread * taper, size)
    power = _column_powers(paths) * size / (taper @ taper)
    peak = int(power.argmax())
    # Signals come late more often than early.
    strongest = peak - size * (peak > 0.6 * size)
    delay = strongest / size / spacing
    floor = float(np.median(power)) * (1 + 2.5 / rows**0.5)
    # A narrow allocation blurs its paths over most delays, so that the median is not noise. Two
    # layers with such wide profiles would leave nothing in their CDM group to tell the noise by.
    if alone and count * spacing < _NARROW * PRB:
        floor = power.min() / 2
    floor = min(floor, power[peak] / 2)
    offsets = (np.arange(size) - peak + size // 2) % size - size // 2
    kept = np.where(abs(offsets) <= _REACH * size * spacing, np.maximum(power - floor, 0), 0)
    spectrum = np.zeros(size * spacing, np.float64)
    spectrum[strongest + offsets] = kept
    forward = fft.rfft(spectrum)[_LAGS]
    return HeardProfile(np.append(forward[:0:-1].conj(), forward), delay)


class Smoothed(NamedTuple):
    """The estimates of a CDM group.

    channels: (layers, rows, subcarriers). errors: (layers,), the variance of their noise.
    residual: (rows, pilots), what they do not explain, scaled to the power of the pilots' noise.
    """

    channels: Complex
    errors: Floats
    residual: Complex


@lru_cache(maxsize=256)
def _windows(prbs: int, per_prb: int) -> tuple[np.ndarray, ...]:
    """Each window's pilots; then for each resource block, its window and its place in that."""
    width = min(prbs, _WINDOW)
    starts = np.clip(np.arange(0, prbs, _HOP) - (_WINDOW - _HOP) // 2, 0, prbs - width)
    chosen = np.arange(prbs) // _HOP
    reads = starts[:, None] * per_prb + np.arange(width * per_prb)
    return reads, chosen * width + np.arange(prbs) - starts[chosen]


@kernel
def _correlate(
    correlation: Complex, sign: int, at: Integers, cross: Complex, among: Floats
) -> None:
    """Fill in one layer's `cross`, and add its share of Re R - Im(R) J to `among`: see `_model`."""
    zero, last = len(correlation) // 2, len(at) - 1
    for j in range(len(at)):
        cover = sign if j % 2 else 1
        for subcarrier in range(len(cross)):
            cross[subcarrier, j] = correlation[zero + subcarrier - at[j]] * cover
        for i in range(len(at)):
            value = correlation[zero + at[i] - at[j]] * (sign if (i + j) % 2 else 1)
            among[i, j] += value.real
            among[i, last - j] -= value.imag


def _model(
    dmrs_type: int, group: int, prbs: int, layers: Sequence[tuple[HeardProfile, int]]
) -> tuple[Complex, Floats, Complex]:
    """The (layers, subcarriers, pilots) correlation of the channels with a window's pilots, and the
    eigenvalues and eigenvectors of the pilots' own, R.

    Reversing the pilots, by J, conjugates R. So I + iJ makes it real, which is quicker to solve.
    """
    at = pilot_subcarriers(dmrs_type, group, prbs)
    cross = np.empty((len(layers), PRB * prbs, len(at)), np.complex64)
    among = np.zeros((len(at), len(at)))
    for own, (profile, sign) in zip(cross, layers, strict=True):
        _correlate(profile.correlation, sign, at, own, among)
    values, real = np.linalg.eigh(among)
    return cross, np.maximum(values, 0), ((real + 1j * real[::-1]) / 2**0.5).astype(np.complex64)


def across_frequency(
    pilots: Complex, dmrs_type: int, group: int, layers: Sequence[tuple[HeardProfile, int]]
) -> Smoothed:
    """Estimate together the layers that share a CDM group.

    Despreading pairs would mix them wherever the channel differs between neighbouring pilots.
    pilots: (rows, pilots), without their sequence. layers: each one's profile and cover sign.
    """
    per_prb, rows = PRB // (dmrs_type + 1), len(pilots)
    prbs = pilots.shape[1] // per_prb
    width, (reads, picks) = min(prbs, _WINDOW), _windows(prbs, per_prb)
    cross, values, vectors = _model(dmrs_type, group, width, layers)
    modes = pilots.take(reads, axis=1).reshape(-1, len(values)) @ vectors.conj()
    # Take the noise that makes the pilots most likely.
    variances = (values + _NOISES).astype(np.float32)
    noise = _NOISES[(np.log(variances) + _column_powers(modes) / variances).sum(axis=1).argmin(), 0]
    weights = (1 / (values + noise)).astype(np.float32)
    filters = cross @ (vectors * weights)
    windows = (modes @ filters.swapaxes(1, 2)).reshape(len(layers), rows, -1, PRB)
    left = weights * np.float32(noise)
    residual = (modes @ (vectors * (left / left.mean() ** 0.5)).T).reshape(rows, -1, per_prb)
    return Smoothed(
        windows.take(picks, axis=2).reshape(len(layers), rows, -1),
        noise / (PRB * width) * np.array([np.vdot(each, each).real for each in filters]),
        residual.take(picks, axis=1).reshape(rows, -1),
    )


@lru_cache(maxsize=64)
def _jakes(times: tuple[float, ...]) -> tuple[Floats, Floats]:
    """For each Doppler, the correlation among these times, and of every symbol with them."""
    turns, at = 2 * np.pi * _DOPPLERS[:, None, None], np.array(times)
    return j0(turns * (at[:, None] - at)), j0(turns * (np.arange(SYMBOLS)[:, None] - at))


def across_time(channels: Complex, times: tuple[float, ...], error: float) -> tuple[Complex, float]:
    """(symbols, times) weights that interpolate a user's channel, and its carrier offset in
    cycles a symbol. channels: (times, any). error: the variance of their noise."""
    if len(times) == 1:
        return np.ones((SYMBOLS, 1), np.complex64), 0.0
    at = np.array(times)
    seen = (channels @ channels.conj().T).astype(complex) / channels.shape[1]
    steps, gaps = np.diagonal(seen, -1), np.diff(at)
    # The closest pilots tell the offset with the least ambiguity, and all of them refine it.
    turn = np.angle(steps[gaps == gaps.min()].sum()) / gaps.min()
    turn += np.angle(steps * np.exp(-1j * turn * gaps)) @ gaps / (gaps @ gaps)
    back = np.exp(-1j * turn * at)
    seen = (seen * back[:, None] * back.conj()).real
    total = np.trace(seen) / len(at)
    error = max(error, 1e-5 * total, 1e-12)
    among, towards = _jakes(times)
    power = max(total - error, error)
    models = power * among + error * np.eye(len(at))
    inverses = np.linalg.inv(models)
    best = (np.linalg.slogdet(models)[1] + (inverses * seen).sum(axis=(1, 2))).argmin()
    # The filter across frequency has already shrunk the estimates for their noise.
    weights = towards[best] @ inverses[best]
    weights /= (among[best] @ inverses[best] @ among[best]).trace() / len(at)
    forth = np.exp(1j * turn * np.arange(SYMBOLS))
    return (weights * forth[:, None] * back).astype(np.complex64), float(turn / (2 * np.pi))
