"""A user's power delay profile, from the periodogram of its pilots."""

import numpy as np
from scipy.fft import next_fast_len

from harqcomb.nr.algebra import WIDE
from harqcomb.nr.grant import PRB, NrGrant
from harqcomb.simd import LANES, Complex, Floats, Integers, inline, kernel, load, power, store
from harqcomb.waveform.fourier import Plan, Transform, run_plan

LAGS = 2 * WIDE  # subcarriers over which the correlation is wanted, either way
_NARROW = 12  # resource blocks
_REACH = 0.09  # how far a path may lie from the strongest, in symbols: 1.25 prefixes


@inline
def _periodogram(heard: Complex, ports: Integers, first: int, taper: Floats, fft: tuple) -> Floats:
    plan, source, paths = fft
    rows, size = heard.shape[1], source.shape[1]
    for port in range(len(ports)):
        sign = np.float32(ports[port, 1])
        for row in range(rows):
            pilots, pairs = heard[ports[port, 0], row, first:], source[port * rows + row]
            for i in range(np.uint64(len(taper))):
                even, odd = pilots[i + i], pilots[i + i + np.uint64(1)]
                real, imag = even.real + sign * odd.real, even.imag + sign * odd.imag
                pairs[i] = complex(real * taper[i], imag * taper[i])
    run_plan(plan)
    powers = np.empty(size, np.float32)
    for chunk in range(0, size, LANES):
        at = min(chunk, size - LANES)
        sums = power(load(paths, at))
        for row in range(1, len(paths)):
            sums += power(load(paths, row * size + at))
        store(powers, at, sums * (1 / (len(paths) * size)))
    return powers


@inline
def _correlate(kept: Floats, last: int, turns: Floats, correlation: Floats) -> None:
    """The Fourier transform at LAGS lags, by Horner's rule, of powers that end at delay `last`."""
    period, sums = turns.shape[1], np.zeros((2, LAGS))
    real, imag, cosines, sines = sums[0], sums[1], turns[0], turns[1]
    for path in kept:
        for lag in range(LAGS):
            turned = real[lag] * cosines[lag] - imag[lag] * sines[lag] + path
            imag[lag] = real[lag] * sines[lag] + imag[lag] * cosines[lag]
            real[lag] = turned
    for lag in range(LAGS):
        at = -lag * last % period
        value = complex(real[lag], imag[lag]) * complex(cosines[at], sines[at])
        correlation[0, LAGS + lag] = correlation[0, LAGS - lag] = value.real
        correlation[1, LAGS + lag], correlation[1, LAGS - lag] = value.imag, -value.imag


@kernel
def _profile(
    heard: Complex,
    ports: Integers,
    first: int,
    taper: Floats,
    plan: Plan,
    source: Complex,
    paths: Complex,
    turns: Floats,
    is_blurred: bool,
    correlation: Floats,
) -> tuple[float, float]:
    powers = _periodogram(heard, ports, first, taper, (plan, source, paths))
    size, period, peak = len(powers), turns.shape[1], powers.argmax()
    usual = powers.min() / 2 if is_blurred else np.median(powers)
    floor = usual if is_blurred else usual * (1 + 2.5 / np.sqrt(len(paths)))
    floor = min(floor, powers[peak] / 2)
    # Signals come late more often than early.
    strongest = peak - size if peak > 0.6 * size else peak
    early, late = min(int(_REACH * period), size // 2), min(int(_REACH * period), (size - 1) // 2)
    kept = np.empty(early + late + 1)
    for i in range(len(kept)):
        at = peak - early + i
        kept[i] = max(powers[at - size if at >= size else at] - floor, 0)
    _correlate(kept, strongest + late, turns, correlation)
    return strongest / period, float(2 * size * usual)


class DelayProfiler:
    """Finds the part of a user's periodogram that stands above its noise floor."""

    def __init__(self, grant: NrGrant, ports: Integers, first: int, rows: int, alone: bool) -> None:
        """ports: (layers, 2), each one's comb and its cover's sign across frequency.
        first: the user's first pilot in a comb. alone: no two layers of the slot share a comb."""
        spacing = 2 * grant.dmrs_type + 2  # subcarriers between pairs of pilots
        pairs = PRB * grant.prbs // spacing
        size, window = next_fast_len(max(2 * pairs, 64)), np.hanning(pairs + 2)[1:-1]
        taper = (window / (2 * np.linalg.norm(window))).astype(np.float32)
        self._fft = fft = Transform(len(ports) * rows, size, inverse=True)
        angles = 2 * np.pi / (size * spacing) * np.arange(size * spacing)
        # A narrow allocation blurs its paths over most delays, so that the median is not noise. Two
        # layers with such wide profiles would leave nothing in their comb to tell the noise by.
        is_blurred = alone and grant.prbs < _NARROW
        turns = np.array([np.cos(angles), np.sin(angles)])
        self._fixed = ports, first, taper, fft.plan, fft.source, fft.result, turns, is_blurred

    def measure(self, heard: Complex, correlation: Floats) -> tuple[float, float]:
        """The strongest path's delay in symbols without their prefix, and a guess at the noise.

        heard: (combs, rows, pilots). correlation: (2, 2 LAGS), which gets the real and imaginary
        parts of the channel's correlation across subcarriers, with lag 0 at LAGS.
        """
        delay, noise = _profile(heard, *self._fixed, correlation)
        return delay, noise
