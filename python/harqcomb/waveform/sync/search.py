"""The cheap first stage of burst detection, which sees every idle sample.

The preamble is blocks A, A, -A. Each block is correlated with the one before, as by Schmidl and
Cox (Robust frequency and timing synchronization for OFDM), and the second correlation is taken
from the first. The preamble adds up; tones and other steady periodic signals cancel.
"""

import numpy as np

from harqcomb.settings.pairings import MAX_ANTENNAS_ON_AIR
from harqcomb.simd import (
    LANES,
    Complex,
    conj,
    inline,
    load,
    power,
    scratch,
    short_kernel,
    splat,
    total,
)
from harqcomb.waveform.conditioning import LEAST_VARIANCE, squared, turns_of
from harqcomb.waveform.sync.format import BLOCK, PREAMBLE_BLOCKS, PREAMBLE_SAMPLES

_STEP = 64
_STEPS = BLOCK // _STEP
# The score has a side lobe one block early, so a peak must stand for two blocks.
_HOLD = 2 * BLOCK
SEARCH_REACH = PREAMBLE_SAMPLES + _HOLD + _STEP
# On noise the score is a unit exponential. The second stage rejects what passes by chance.
_THRESHOLD = 6.5
_RING = 32
_SUMS = 2 * MAX_ANTENNAS_ON_AIR * _RING


@inline
def _sums(samples: Complex, at: int) -> tuple[complex, float]:
    """Over one step, without its mean: the correlation with a block earlier, and the energy."""
    now = before = product = splat(0, np.complex64, LANES)
    squares = splat(0, np.float32, LANES)
    for offset in range(0, _STEP, LANES):
        value, earlier = load(samples, at + offset), load(samples, at + offset - BLOCK)
        now, before = now + value, before + earlier
        product += value * conj(earlier)
        squares += power(value)
    mean = total(now) * (1 / _STEP)
    correlation = total(product) - mean * total(before).conjugate()
    energy = total(squares) - squared(mean) * _STEP
    if not energy > LEAST_VARIANCE * total(squares):  # also if either is NaN or infinite
        return 0j, 0.0
    return (correlation if abs(correlation.real) + abs(correlation.imag) < np.inf else 0j), energy


@short_kernel
def _search(samples: Complex, first: int, end: int) -> tuple[bool, int, float]:
    antennas, width = samples.shape
    # For each antenna and recent step: sums over that step, and over the block that it ends.
    products = scratch(_SUMS, np.complex128)
    energies = scratch(_SUMS, np.float64)
    for i in range(_SUMS):
        products[i], energies[i] = 0, 0
    best, place, peak, start = _THRESHOLD, -1, 0j, first
    for step in range((end - first) // _STEP):
        combined, live = 0j, 0
        for antenna in range(antennas):
            steps = 2 * antenna * _RING
            blocks, now = steps + _RING, step % _RING
            at = antenna * width + first + step * _STEP
            products[steps + now], energies[steps + now] = _sums(samples, at)
            # Summed afresh, so that the result does not depend on where the call began.
            product, energy = 0j, 0.0
            for back in range(_STEPS):
                product += products[steps + (step - back) % _RING]
                energy += energies[steps + (step - back) % _RING]
            products[blocks + now], energies[blocks + now] = product, energy
            middle, oldest = (step - _STEPS) % _RING, (step - 2 * _STEPS) % _RING
            energy += 2 * energies[blocks + middle] + energies[blocks + oldest]
            if energy > 0:
                combined += (products[blocks + middle] - product) * (2 / energy)
                live += 1
        if step >= PREAMBLE_BLOCKS * _STEPS - 1:
            start = first + (step + 1) * _STEP - PREAMBLE_SAMPLES
            score = squared(combined) * 2 * BLOCK / max(live, 1)
            if score > best:
                best, place, peak = score, start, combined
            if place >= 0 and start >= place + _HOLD:
                return True, place, turns_of(peak) / BLOCK
    return False, place if place >= 0 else start, 0.0


def search(samples: Complex, first: int, end: int) -> tuple[bool, int, float]:
    """Look for a preamble in columns `first` to `end` of (rx, n) samples.

    Gives True, a rough start and the carrier offset modulo 1 / BLOCK; or False and the column from
    which to go on when there are more samples. It also reads the block before `first`.
    """
    if len(samples) > MAX_ANTENNAS_ON_AIR or first < BLOCK or end > samples.shape[1]:
        raise IndexError(f"cannot search columns {first} to {end} of {samples.shape}")
    return _search(samples, first, end)
