"""Kernels that follow the phase through the data symbols, and write the observation.

`channel` is (tx, rows, carriers) float32: for each function of time and receive antenna, a row of
real parts and a row of imaginary parts. `course` is (data symbols, functions of time).
`bins`, `frequencies` and those carriers hold one run for each of a grid's `patterns`.
`motion` is (2, data symbols): a delay in samples and a phase in turns, to take out of each.
"""

import numpy as np

from harqcomb.settings.pairings import MAX_ANTENNAS_ON_AIR
from harqcomb.simd import (
    LANES,
    PAIR,
    Complex,
    Floats,
    Integers,
    conj,
    gather,
    kernel,
    load,
    load_split,
    power,
    scratch,
    splat,
    store,
    store_split,
    total,
    where,
)
from harqcomb.waveform.conditioning import phasor, turn, turns_of
from harqcomb.waveform.ofdm.layout import MOST_SYMBOLS
from harqcomb.waveform.ofdm.training import mix_rows

_MOST_AGREEMENTS = MOST_SYMBOLS * MAX_ANTENNAS_ON_AIR
_MOST_PARTS = 2 * 4096
# The noise that the training predicts counts for as much as this many pilots.
_PRIOR_PILOTS = 32


@kernel
def track(
    spectra: Complex,
    data: Integers,
    bins: Integers,
    frequencies: Floats,
    channel: Floats,
    course: Floats,
    rank: int,
    motion: Floats,
    pilots: Complex,
    count: int,
    noise: Floats,
    seen: Complex,
    patterns: int = 1,
) -> None:
    """Correct the phases by the pilots, and measure what is left of them as noise.

    pilots: (data symbols, tx, last tiles of a pattern), `count` of them not zero.
    noise: (rx,) comes in as predicted, and goes out as measured.
    seen: (2, data symbols, rx, last tiles) gets the pilots as corrected, and as expected.
    spectra: (rx, symbols, size). data: (data symbols,) their places among those.
    """
    rx, symbols, size = spectra.shape
    tx, rows, width = channel.shape
    delays, phases = motion[0], motion[1]
    lanes = pilots.shape[2]
    agreements = scratch(_MOST_AGREEMENTS, np.complex128)
    errors = scratch(MOST_SYMBOLS, np.float64)
    residuals = scratch(MAX_ANTENNAS_ON_AIR, np.float64)
    for r in range(rx):
        residuals[r] = 0
    information = scatter = 0.0
    for i in range(len(data)):
        combined, weights, end = 0j, course[i], (i % patterns + 1) * width // patterns
        for r in range(rx):
            agreement = splat(0, np.complex64, LANES)
            strength = residual = splat(0, np.float32, LANES)
            for lane in range(0, lanes, LANES):
                at = end - lanes + lane
                expected = splat(0, np.complex64, LANES)
                for t in range(tx):
                    first = (t * rows + 2 * r) * width + at
                    gain = mix_rows(channel, first, width, 2 * rx * width, weights, rank)
                    expected += gain * load(pilots, (i * tx + t) * lanes + lane)
                frequency = load(frequencies, at)
                value = gather(spectra, (r * symbols + data[i]) * size, bins, at)
                value = where(frequency != 0, value * phasor(frequency * delays[i] - phases[i]), 0)
                store(seen, (i * rx + r) * lanes + lane, value)
                store(seen, ((len(data) + i) * rx + r) * lanes + lane, expected)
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
        for at in range(i * rx * lanes, (i + 1) * rx * lanes, LANES):
            store(seen, at, load(seen, at) * (1 - change))
    # Fitting the phase takes noise out of the pilots, and puts as much into the data.
    fitted = trust / (2 * count * rx)
    for r in range(rx):
        measured = residuals[r] * (1 + fitted) / (1 - fitted)
        blend = (measured + _PRIOR_PILOTS * noise[r]) / (count * len(data) + _PRIOR_PILOTS)
        noise[r] = max(blend, 0.5 * noise[r])


@kernel
def observe(
    spectra: Complex,
    data: Integers,
    bins: Integers,
    frequencies: Floats,
    channel: Floats,
    course: Floats,
    rank: int,
    motion: Floats,
    noise: Floats,
    received: Floats,
    gains: Floats,
    patterns: int = 1,
) -> None:
    """Fill an observation's tiles, `received` and `gains`, from a pattern's first subcarriers.

    spectra: (rx, symbols, size). data: (data symbols,) their places among those. noise: (rx,).
    received, gains: (tiles, rx, 2, LANES) and (tiles, rx, tx, 2, LANES).
    """
    rx, symbols, size = spectra.shape
    tx, rows, width = channel.shape
    delays, phases = motion[0], motion[1]
    tiles = len(received) // len(data)
    rotations, weights = scratch(_MOST_PARTS, np.float32), scratch(LANES, np.float32)
    for i in range(len(data)):
        delay, phase = np.float32(delays[i]), np.float32(phases[i])
        start = i % patterns * width // patterns
        for tile in range(tiles):
            rotation = phasor(load(frequencies, start + tile * LANES) * delay - phase)
            store_split(rotations, tile * PAIR, rotation)
        for r in range(rx):
            scale = np.float32(1 / np.sqrt(noise[r]))
            source, target = (r * symbols + data[i]) * size, (i * tiles * rx + r) * PAIR
            for tile in range(tiles):
                value = gather(spectra, source, bins, start + tile * LANES)
                value *= load_split(rotations, tile * PAIR) * scale
                store_split(received, target + tile * rx * PAIR, value)
            for order in range(rank):
                weights[order] = course[i, order] * scale
            for t in range(tx):
                source = (t * rows + 2 * r) * width + start
                for tile in range(tiles):
                    at = source + tile * LANES
                    gain = mix_rows(channel, at, width, 2 * rx * width, weights, rank)
                    store_split(gains, target * tx + (tile * rx * tx + t) * PAIR, gain)
