"""Kernels of the two-dimensional Wiener filter, which is diagonal in the bases of `priors`.

Arrays of coefficients have the rows of `training`'s raw channel, and a column for each function of
the delay basis.
"""

import numpy as np

from harqcomb.settings.pairings import MAX_ANTENNAS_ON_AIR
from harqcomb.simd import (
    LANES,
    Floats,
    Pointer,
    inline,
    kernel,
    load,
    log,
    power,
    scratch,
    splat,
    store,
    total,
)
from harqcomb.waveform.ofdm.training import load_rows, mix_rows, store_rows

ROWS_AT_ONCE = 4
_BEST_SNR = 5e5
# A function of time is dropped when its strongest coefficient is this far below the noise.
_NEGLIGIBLE = 0.1
_CLEARLY_WORSE = 5.0


@inline
def _multiply(left: Floats, right: Floats, rows: int, product: Floats) -> None:
    """product = left @ right for each antenna, on at least `rows` rows.

    BLAS may be slow, or start threads, on matrices this small. Only as many columns of `left` are
    used as `right` has rows.
    """
    tx, inner, width = right.shape
    for t in range(tx):
        for row in range(0, rows, ROWS_AT_ONCE):
            for at in range(0, width, LANES):
                a = b = c = d = splat(0, np.float32, LANES)
                for i in range(inner):
                    column = load(right, (t * inner + i) * width + at)
                    a += column * left[t, row, i]
                    b += column * left[t, row + 1, i]
                    c += column * left[t, row + 2, i]
                    d += column * left[t, row + 3, i]
                target = (t * product.shape[1] + row) * width + at
                store(product, target, a)
                store(product, target + width, b)
                store(product, target + 2 * width, c)
                store(product, target + 3 * width, d)


@inline
def _energy(planes: Floats, row: int) -> float:
    """Of a row of real parts and the next, over all transmit antennas."""
    tx, rows, width = planes.shape
    energy = 0.0
    for t in range(tx):
        squares = splat(0, np.float32, LANES)
        for at in range(0, 2 * width, LANES):
            value = load(planes, (t * rows + row) * width + at)
            squares += value * value
        energy += total(squares)
    return energy


@inline
def _measure_power(
    raw: Floats,
    coefficients: Floats,
    teeth: int,
    rank: int,
    powers: Floats,
    signal: Floats,
    noise: Floats,
) -> None:
    """Split the raw channel's power into what lies in the delay basis, and the rest: noise.

    teeth, rank: trained subcarriers and basis functions, each summed over the antennas.
    Fills the channel's (slots, rx) powers, their (rx,) mean, and the (rx,) noise variance.
    """
    slots, rx = powers.shape
    for r in range(rx):
        mean_noise = mean_power = 0.0
        for slot in range(slots):
            whole = _energy(raw, 2 * (slot * rx + r))
            rest = (whole - _energy(coefficients, 2 * (slot * rx + r))) / (teeth - rank)
            powers[slot, r] = whole / teeth - rest
            mean_noise += rest / slots
            mean_power += whole / teeth / slots
        noise[r] = max(mean_noise, mean_power / _BEST_SNR, 1e-12)
        signal[r] = max(mean_power - mean_noise, mean_power / teeth)


@inline
def _shrink(
    coefficients: Floats,
    delay_variances: Floats,
    analysis: Floats,
    doppler_variances: Floats,
    signal: Floats,
    noise: Floats,
    shrunk: Floats,
    freedom: Pointer,
) -> tuple[int, int]:
    """Choose the likeliest Doppler spread, and apply its Wiener gains.

    signal, noise: (rx,) powers. In `shrunk`, functions of time take the place of slots.
    freedom: (rx,) gets the sum of the gains, which is the estimate's error in units of noise.
    Gives the spread's index, and how many functions of time matter.
    """
    tx, rows, size = coefficients.shape
    spreads, slots = doppler_variances.shape
    rx = len(noise)
    chosen, least, rank, scoring = 0, np.inf, 1, True
    # Spreads are scored until they get clearly worse, and a last pass applies the best.
    for trial in range(spreads + 1):
        spread = trial if scoring else chosen
        surprise = splat(0, np.float32, LANES)
        for r in range(rx):
            gains = splat(0, np.float32, LANES)
            for order in range(slots):
                snr = signal[r] * doppler_variances[spread, order] / noise[r]
                weights = analysis[spread, order]
                if not scoring and snr * delay_variances[0, 0] > _NEGLIGIBLE:
                    rank = max(rank, order + 1)
                for t in range(tx):
                    for at in range(0, size, LANES):
                        first = (t * rows + 2 * r) * size + at
                        value = mix_rows(coefficients, first, size, 2 * rx * size, weights, slots)
                        expected = load(delay_variances, t * size + at) * snr + 1
                        if scoring:
                            surprise += power(value) / (expected * noise[r]) + log(expected)
                        else:
                            gain = 1 - 1 / expected
                            gains += gain
                            store_rows(shrunk, first + order * 2 * rx * size, size, value * gain)
            freedom[r] = total(gains)
        if not scoring:
            break
        if total(surprise) < least:
            chosen, least = spread, total(surprise)
        scoring = trial + 1 < spreads and total(surprise) < least + _CLEARLY_WORSE
    return chosen, rank


@kernel
def smooth(
    raw: Floats,
    trained: int,
    boost: int,
    delay_basis: tuple[Floats, Floats, Floats],
    doppler_bases: tuple[Floats, Floats, Floats],
    work: Floats,
    channel: Floats,
    levels: Floats,
) -> tuple[int, int]:
    """Filter the raw channel, whose `trained` teeth are `boost` times as strong as data.

    work: (2, tx, rows, size). channel: (tx, rows, carriers), with functions of time for slots.
    levels: (2 + slots, rx) gets the signal power, the noise that data will see with the
    estimate's error, and the signal power of each slot. Gives what `_shrink` does.
    raw: (tx, rows, teeth). delay_basis, doppler_bases: shaped as in `priors`.
    """
    analysis, synthesis, variances = delay_basis
    coefficients, shrunk = work[0], work[1]
    signal, noise, powers = levels[0], levels[1], levels[2:]
    freedom = scratch(MAX_ANTENNAS_ON_AIR, np.float64)
    tx, rx = len(raw), len(noise)
    _multiply(raw, analysis, raw.shape[1], coefficients)
    _measure_power(raw, coefficients, trained, tx * synthesis.shape[1], powers, signal, noise)
    spread, rank = _shrink(
        coefficients, variances, doppler_bases[0], doppler_bases[2], signal, noise, shrunk, freedom
    )
    _multiply(shrunk, synthesis, 2 * rank * rx, channel)
    for r in range(rx):
        noise[r] *= boost + tx * freedom[r] / (len(powers) * trained)
    return spread, rank


@kernel
def subtract_fit(
    raw: Floats,
    shrunk: Floats,
    at_teeth: Floats,
    in_time: Floats,
    rank: int,
    rx: int,
    fitted: Floats,
    errors: Floats,
) -> None:
    """errors = raw - what `smooth` made of it. `fitted`, of the same shape, is working space.

    in_time: (slots, slots), the chosen Doppler analysis.
    raw, errors: (tx, rows, teeth). shrunk: (tx, rows, size), the second of `smooth`'s work.
    at_teeth: (tx, rank, teeth).
    """
    tx, rows, teeth = raw.shape
    weights = scratch(LANES, np.float32)
    _multiply(shrunk, at_teeth, 2 * rank * rx, fitted)
    for slot in range(len(in_time)):
        for order in range(rank):
            weights[order] = in_time[order, slot]
        for t in range(tx):
            for first in range((t * rows) * teeth, (t * rows + 2 * rx) * teeth, 2 * teeth):
                for at in range(first, first + teeth, LANES):
                    fit = mix_rows(fitted, at, teeth, 2 * rx * teeth, weights, rank)
                    own = at + 2 * slot * rx * teeth
                    store_rows(errors, own, teeth, load_rows(raw, own, teeth) - fit)
