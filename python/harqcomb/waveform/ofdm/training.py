"""Kernels that take the raw channel from the training symbols, and hold it still.

`raw` is (tx, rows, teeth) float32. Row 2 * (slot * rx + antenna) holds real parts, and the next
row imaginary parts.
"""

import numpy as np

from harqcomb.simd import (
    LANES,
    Complex,
    Floats,
    Integers,
    Lanes,
    Pointer,
    as_complex,
    conj,
    gather,
    imag,
    inline,
    kernel,
    load,
    power,
    real,
    scratch,
    short_kernel,
    splat,
    store,
    total,
)
from harqcomb.waveform.conditioning import phasor, squared, turn, turns_of
from harqcomb.waveform.delays import busiest, extent, noise_ceiling
from harqcomb.waveform.ofdm.layout import MOST_INTERVALS

_MOST_SLOTS = MOST_INTERVALS + 1
_BANDS = 8
_MOST_BANDS = _MOST_SLOTS * _BANDS
_MOST_TEETH = 4096
_WEAKEST_PATH = 3e-5
_MOST_DRIFT = 200e-6
_MISSING = 0.1
# Coherence between slots below which their drift, and then their phases, are put down to fading.
_DRIFT_COHERENCE, _PHASE_COHERENCE = 0.4, 0.75


@inline
def load_rows(planes: Floats, at: int, width: int) -> Lanes:
    """A complex vector from a row of real parts and the next row. planes: (..., width)."""
    return as_complex(load(planes, at), load(planes, at + width))


@inline
def store_rows(planes: Floats, at: int, width: int, value: Lanes) -> None:
    """The inverse of `load_rows`. planes: (..., width)."""
    store(planes, at, real(value))
    store(planes, at + width, imag(value))


@inline
def mix_rows(planes: Floats, at: int, width: int, step: int, weights: Pointer, count: int) -> Lanes:
    """The weighted sum of `count` complex vectors that lie `step` apart. planes: (..., width)."""
    value = load_rows(planes, at, width) * weights[0]
    # With a constant bound this becomes straight code, which is three times as fast.
    for i in range(1, _MOST_SLOTS):
        if i < count:
            value += load_rows(planes, at + i * step, width) * weights[i]
    return value


@kernel
def pick_training(
    spectra: Complex,
    slots: Integers,
    places: Integers,
    inverse: Complex,
    taper: Complex,
    holes: Integers,
    raw: Floats,
    tapered: Complex,
) -> None:
    """Divide (rx, symbols, size) spectra by the training.

    places: (tx, teeth) offsets from a slot's first bin. inverse: (slots, tx, teeth).
    tapered: (rx, slots * tx, ring) gets a copy times the taper, in which the (tx,) teeth that fall
    on DC are filled in, because a hole would spread over all delays.
    """
    rx, symbols, size = spectra.shape
    tx, rows, teeth = raw.shape
    for r in range(rx):
        for slot in range(len(slots)):
            for t in range(tx):
                row, line = 2 * (slot * rx + r), slot * tx + t
                for at in range(0, teeth, LANES):
                    value = gather(
                        spectra, (r * symbols + slots[slot]) * size, places, t * teeth + at
                    )
                    value *= load(inverse, line * teeth + at)
                    store_rows(raw, (t * rows + row) * teeth + at, teeth, value)
                    target = (r * len(slots) * tx + line) * tapered.shape[2] + at
                    store(tapered, target, value * load(taper, at))
                hole = holes[t]
                if hole:
                    real_sum = raw[t, row, hole - 1] + raw[t, row, hole + 1]
                    imag_sum = raw[t, row + 1, hole - 1] + raw[t, row + 1, hole + 1]
                    tapered[r, line, hole] = complex(real_sum, imag_sum) * 0.5 * taper[hole]


@short_kernel
def find_span(profile: Floats, terms: int, reach: int) -> tuple[int, int, float]:
    """The first and last path within `reach` taps of the profile's middle, counted from there.

    profile: (ring,), a mean of so many `terms`. Also gives the power that a path must pass.
    """
    middle = len(profile) // 2
    threshold = max(noise_ceiling(terms, 9.0), _WEAKEST_PATH * busiest(profile, 1)[1])
    first, last = extent(profile, middle - reach, middle + reach + 1, threshold)
    return first - middle, last - middle, threshold


@short_kernel
def extend_to_data(
    times: Floats, phases: Floats, delay: float, drift: float, data_times: Floats, motion: Floats
) -> None:
    """Fill in the (2, data symbols) delays and phases that lie between those of the slots.

    times, phases: (slots,). data_times: (data symbols,).
    """
    slot = 0
    for i in range(len(data_times)):
        slot += data_times[i] > times[slot + 1]
        share = (data_times[i] - times[slot]) / (times[slot + 1] - times[slot])
        motion[0, i] = delay + drift * data_times[i]
        motion[1, i] = phases[slot] + share * (phases[slot + 1] - phases[slot])


@kernel
def align(
    raw: Floats,
    weights: Floats,
    noise: float,
    frequencies: Floats,
    times: Floats,
    delay: float,
    phases: Floats,
) -> float:
    """Rotate `raw` so that its mean delay is zero and its slots agree.

    weights: (rx,). noise: a slot's energy of noise, with those weights. frequencies: (tx, teeth) in
    cycles a sample, 0 where there is no training. times: (slots,) in samples from when the mean
    delay is `delay`. Fills in each slot's phase, in turns, and gives the growth rate of the delay.
    """
    tx, rows, teeth = raw.shape
    rx, slots = len(weights), len(times)
    used = teeth
    while frequencies[0, used - 1] == 0:
        used -= 1
    width = used // _BANDS
    skipped = (used - width * _BANDS) // 2
    band_step = (frequencies[0, 1] - frequencies[0, 0]) * width
    lowest = frequencies[0, skipped] + band_step * (width - 1) / (2 * width)

    # From each slot to the next, each band turns by a common phase and by the clock's drift.
    products = scratch(_MOST_TEETH, np.complex64)
    bands = scratch(_MOST_BANDS, np.complex128)
    across, energy = 0j, splat(0, np.float32, LANES)
    for slot in range(1, slots):
        for at in range(0, teeth, LANES):
            product = splat(0, np.complex64, LANES)
            for t in range(tx):
                for r in range(rx):
                    now = (t * rows + 2 * (slot * rx + r)) * teeth + at
                    before = load_rows(raw, now - 2 * rx * teeth, teeth)
                    value = load_rows(raw, now, teeth)
                    product += value * conj(before) * weights[r]
                    energy += (power(value) + power(before)) * weights[r]
            store(products, at, product)
        for band in range(_BANDS):
            band_sum = 0j
            for tooth in range(width):
                band_sum += products[skipped + band * width + tooth]
            bands[slot * _BANDS + band] = band_sum
            if band >= _BANDS // 2:
                across += band_sum * bands[slot * _BANDS + band - _BANDS // 2].conjugate()
    interval = (times[slots - 1] - times[0]) / (slots - 1)
    drift = -turns_of(across) / (band_step * (_BANDS // 2) * interval)
    drift = min(max(drift, -_MOST_DRIFT), _MOST_DRIFT)

    agreement, mean, sizes = 0.0, 0j, scratch(_MOST_SLOTS, np.float64)
    for slot in range(1, slots):
        slip, common = drift * (times[slot] - times[slot - 1]), 0j
        for band in range(_BANDS):
            common += bands[slot * _BANDS + band] * turn(slip * (lowest + band * band_step))
        phases[slot] = turns_of(common)
        sizes[slot] = np.sqrt(squared(common))
        agreement, mean = agreement + sizes[slot], mean + common
    # Fast fading makes chance phases, and taking those out would widen its Doppler spectrum.
    coherence = agreement / max(total(energy) / 2 - noise * (slots - 1), 1e-20)
    drift *= min(max((coherence - _DRIFT_COHERENCE) / 0.2, 0), 1)
    trust = min(max((coherence - _PHASE_COHERENCE) / 0.15, 0), 1)
    phases[0] = 0
    for slot in range(1, slots):
        steady = turns_of(mean) * (times[slot] - times[slot - 1]) / interval
        # A slot that is missing has no phase of its own.
        deviation = (phases[slot] - steady) * (sizes[slot] * (slots - 1) > _MISSING * agreement)
        phases[slot] = phases[slot - 1] + steady + trust * (deviation - np.rint(deviation))
    for t in range(tx):
        for slot in range(slots):
            for at in range(0, teeth, LANES):
                slope = load(frequencies, t * teeth + at) * (delay + drift * times[slot])
                rotation = phasor(slope - phases[slot])
                for r in range(rx):
                    place = (t * rows + 2 * (slot * rx + r)) * teeth + at
                    store_rows(raw, place, teeth, load_rows(raw, place, teeth) * rotation)
    return drift
