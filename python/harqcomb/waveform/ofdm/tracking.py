"""Kernels that follow the phase through the data symbols, and write the observation.

`channel` is (tx, rows, carriers) float32: for each function of time and receive antenna, a row of
real parts and a row of imaginary parts. `course` is (data symbols, functions of time).
Each data symbol has a delay, in samples, and a phase, in turns, which are taken out of it.
"""

import numpy as np

from harqcomb.settings.pairings import MAX_ANTENNAS_ON_AIR
from harqcomb.simd import (
    LANES,
    Complex,
    Floats,
    Integers,
    Lanes,
    conj,
    gather,
    inline,
    kernel,
    load,
    power,
    scratch,
    splat,
    store_split,
    total,
    where,
)
from harqcomb.waveform.conditioning import phasor, turn, turns_of
from harqcomb.waveform.ofdm.layout import LONGEST_INTERVAL, MOST_INTERVALS
from harqcomb.waveform.ofdm.training import load_rows

_MOST_SYMBOLS = MOST_INTERVALS * LONGEST_INTERVAL
_MOST_AGREEMENTS = _MOST_SYMBOLS * MAX_ANTENNAS_ON_AIR
# The noise that the training predicts counts for as much as this many pilots.
_PRIOR_PILOTS = 32


@inline
def _gain(channel: Floats, first: int, step: int, course: Floats, symbol: int, rank: int) -> Lanes:
    width = channel.shape[2]
    value = load_rows(channel, first, width) * course[symbol, 0]
    for order in range(1, rank):
        value += load_rows(channel, first + order * step, width) * course[symbol, order]
    return value


@kernel
def track(
    spectra: Complex,
    data: Integers,
    bins: Integers,
    frequencies: Floats,
    channel: Floats,
    course: Floats,
    rank: int,
    delays: Floats,
    phases: Floats,
    pilots: Complex,
    count: int,
    noise: Floats,
) -> None:
    """Correct the phases by the pilots, and measure what is left of them as noise.

    pilots: (data symbols, tx, last tiles of the carriers), `count` of them not zero.
    noise: (rx,) comes in as predicted, and goes out as measured.
    """
    rx, symbols, size = spectra.shape
    tx, rows, width = channel.shape
    lanes = pilots.shape[2]
    agreements = scratch(_MOST_AGREEMENTS, np.complex128)
    errors = scratch(_MOST_SYMBOLS, np.float64)
    residuals = scratch(MAX_ANTENNAS_ON_AIR, np.float64)
    for r in range(rx):
        residuals[r] = 0
    information = scatter = 0.0
    for i in range(len(data)):
        combined = 0j
        for r in range(rx):
            agreement = splat(0, np.complex64, LANES)
            strength = residual = splat(0, np.float32, LANES)
            for lane in range(0, lanes, LANES):
                at = width - lanes + lane
                expected = splat(0, np.complex64, LANES)
                for t in range(tx):
                    first = (t * rows + 2 * r) * width + at
                    gain = _gain(channel, first, 2 * rx * width, course, i, rank)
                    expected += gain * load(pilots, (i * tx + t) * lanes + lane)
                frequency = load(frequencies, at)
                value = gather(spectra, (r * symbols + data[i]) * size, bins, at)
                value = where(frequency != 0, value * phasor(frequency * delays[i] - phases[i]), 0)
                agreement += value * conj(expected)
                strength += power(expected)
                residual += power(value - expected)
            agreements[i * rx + r] = total(agreement)
            residuals[r] += total(residual)
            combined += total(agreement) / noise[r]
            information += 2 * total(strength) / noise[r] / len(data)
        errors[i] = turns_of(combined)
        scatter += (2 * np.pi * errors[i]) ** 2 / len(data)

    # The errors are believed as far as they scatter more than noise would make them.
    trust = 1 - 1.3 / max(scatter * information, 1.3)
    for i in range(len(data)):
        phases[i] += trust * errors[i]
        change = 1 - turn(-trust * errors[i])
        for r in range(rx):
            residuals[r] += 2 * (agreements[i * rx + r] * change).real
    # Fitting the phase takes noise out of the pilots, and puts as much into the data.
    fitted = trust / (2 * count * rx)
    for r in range(rx):
        measured = residuals[r] * (1 + fitted) / (1 - fitted)
        blend = (measured + _PRIOR_PILOTS * noise[r]) / (count * len(data) + _PRIOR_PILOTS)
        noise[r] = max(blend, 0.9 * noise[r])


@kernel
def observe(
    spectra: Complex,
    data: Integers,
    bins: Integers,
    frequencies: Floats,
    channel: Floats,
    course: Floats,
    rank: int,
    delays: Floats,
    phases: Floats,
    noise: Floats,
    received: Floats,
    gains: Floats,
) -> None:
    """Fill an observation's tiles, `received` and `gains`, from the first subcarriers of `bins`."""
    rx, symbols, size = spectra.shape
    tx, rows, width = channel.shape
    tiles = len(received) // len(data)
    scales = scratch(MAX_ANTENNAS_ON_AIR, np.float32)
    for r in range(rx):
        scales[r] = noise[r] ** -0.5
    for i in range(len(data)):
        for tile in range(tiles):
            at = tile * LANES
            rotation = phasor(load(frequencies, at) * delays[i] - phases[i])
            for r in range(rx):
                target = (i * tiles + tile) * rx + r
                value = gather(spectra, (r * symbols + data[i]) * size, bins, at)
                store_split(received, target * 2 * LANES, value * rotation * scales[r])
                for t in range(tx):
                    first = (t * rows + 2 * r) * width + at
                    gain = _gain(channel, first, 2 * rx * width, course, i, rank)
                    store_split(gains, (target * tx + t) * 2 * LANES, gain * scales[r])
