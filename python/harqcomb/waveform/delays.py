"""Power delay profiles: which taps of an estimated impulse response are more than noise."""

import numpy as np

from harqcomb.simd import (
    LANES,
    Complex,
    Floats,
    inline,
    load,
    power,
    scratch,
    short_kernel,
    splat,
    store,
    total,
)

_MOST_TAPS = 4096
_DYNAMIC_RANGE = 1e-8


@inline
def noise_ceiling(terms: float, rarity: float) -> float:
    """A mean of so many unit exponentials passes this with probability about exp(-rarity)."""
    return 1 + np.sqrt(2 * rarity / terms) + 2 / 3 * rarity / terms


@short_kernel
def delay_profile(taps: Complex, profile: Floats, weights: Floats) -> int:
    """The mean power of (rx, rows, ring) impulse responses, in units of their noise.

    The noise is read from the outer eighths of the ring. Fills the (ring,) profile and the (rx,)
    weights, which are inverse to each antenna's noise. Gives the number of antennas not silent.
    """
    antennas, rows, ring = taps.shape
    own, live = scratch(_MOST_TAPS, np.float32), 0
    for tap in range(ring):
        profile[tap] = 0
    for antenna in range(antennas):
        whole = 0.0
        for at in range(0, ring, LANES):
            energy = splat(0, np.float32, LANES)
            for row in range(antenna * rows, (antenna + 1) * rows):
                energy += power(load(taps, row * ring + at))
            store(own, at, energy)
            whole += total(energy)
        floor = 0.0
        for tap in range(ring // 8):
            floor += own[tap] + own[ring - 1 - tap]
        weights[antenna] = 1 / (floor * 4 / ring + _DYNAMIC_RANGE * whole) if whole > 1e-12 else 0
        live += whole > 1e-12
        for at in range(0, ring, LANES):
            store(profile, at, load(profile, at) + load(own, at) * weights[antenna])
    for at in range(0, ring, LANES):
        store(profile, at, load(profile, at) * (1 / max(live, 1)))
    return live


@inline
def extent(profile: Floats, low: int, high: int, threshold: float) -> tuple[int, int]:
    """The first and last tap in [low, high) above the threshold; failing that, the strongest.

    profile: (taps,).
    """
    peak = first = last = low
    found = False
    for tap in range(low, high):
        if profile[tap] > profile[peak]:
            peak = tap
        if profile[tap] > threshold:
            first, last, found = first if found else tap, tap, True
    return (first, last) if found else (peak, peak)


@inline
def busiest(profile: Floats, length: int) -> tuple[int, float]:
    """Where the `length` consecutive taps with the most power begin, and their mean power.

    profile: (taps,).
    """
    inside, most, where = 0.0, -1.0, 0
    for tap in range(len(profile)):
        inside += profile[tap] - (profile[tap - length] if tap >= length else 0)
        if inside > most and tap >= length - 1:
            most, where = inside, tap - length + 1
    return where, most / length
