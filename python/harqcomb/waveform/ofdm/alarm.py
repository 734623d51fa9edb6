"""The test of whether a segment's noise is white and steady, which every segment takes.

It looks at what the channel estimate leaves unexplained of the training and the pilots. A clean
segment fails it about once in 10^4, and then only takes longer.
"""

import numpy as np

from harqcomb.settings.pairings import MAX_ANTENNAS_ON_AIR
from harqcomb.simd import (
    LANES,
    Complex,
    Floats,
    any_lane,
    conj,
    inline,
    kernel,
    load,
    power,
    scratch,
    splat,
    total,
)
from harqcomb.waveform.conditioning import squared
from harqcomb.waveform.delays import noise_ceiling
from harqcomb.waveform.ofdm.training import load_rows

#: Of the signal. A radio's own faults, such as I/Q images, are not white either, but are weaker.
HARMLESS = 3e-3
_RARITY = 16.0
# The errors of an estimate are not quite even, at the band's edges and between trainings.
_MARGIN = 1.25
_QUIET, _COHERENT = 0.5, 0.08


@inline
def _stands_out(mean: float, terms: float) -> bool:
    """Whether a mean of so many powers is too far above or below 1, which is that of all."""
    spread = np.sqrt(2 * _RARITY / terms)
    return mean > _MARGIN * noise_ceiling(terms, _RARITY) or mean < _QUIET * (1 - spread)


@kernel
def training_is_hit(errors: Floats, slots: int, trained: Floats, harmless: Floats) -> bool:
    """errors: laid out as `raw`. trained: (tx, teeth), 1 or 0. harmless: (rx,) powers."""
    tx, rows, teeth = errors.shape
    rx, cells, offset, live = len(harmless), trained.sum(), 0.0, 0
    weights = scratch(MAX_ANTENNAS_ON_AIR, np.float32)
    for r in range(rx):
        energy = splat(0, np.float32, LANES)
        for t in range(tx):
            for row in range(t * rows + 2 * r, t * rows + 2 * slots * rx, 2 * rx):
                for at in range(0, teeth, LANES):
                    energy += power(load_rows(errors, row * teeth + at, teeth))
        level = total(energy) / (cells * slots) + harmless[r]
        weights[r] = 1 / level if level > 1e-20 else 0
        offset, live = offset + harmless[r] * weights[r], live + (level > 1e-20)
    if not live:
        return False

    by_slot = scratch(LANES, np.float64)
    for slot in range(slots):
        by_slot[slot] = 0
    most = _MARGIN * noise_ceiling(slots * live, _RARITY) * slots * live - offset * slots
    for t in range(tx):
        for at in range(0, teeth, LANES):
            count = total(load(trained, t * teeth + at))
            if not count:
                continue
            by_tooth = splat(0, np.float32, LANES)
            for slot in range(slots):
                patch = splat(0, np.float32, LANES)
                for r in range(rx):
                    row = t * rows + 2 * (slot * rx + r)
                    patch += power(load_rows(errors, row * teeth + at, teeth)) * weights[r]
                by_tooth += patch
                by_slot[slot] += total(patch)
                if _stands_out((total(patch) / count + offset) / live, count * live):
                    return True
            band = (total(by_tooth) / (count * slots) + offset) / live
            if any_lane(by_tooth > most) or _stands_out(band, count * slots * live):
                return True
    for slot in range(slots):
        if _stands_out((by_slot[slot] / cells + offset) / live, cells * live):
            return True

    # Coherence is taken band by band, since a direction may change across the band.
    for one in range(rx):
        for other in range(one):
            coherence = chance = 0.0
            for at in range(0, teeth, LANES):
                product, count = splat(0, np.complex64, LANES), 0.0
                for t in range(tx):
                    count += total(load(trained, t * teeth + at)) * slots
                    for row in range(t * rows, t * rows + 2 * slots * rx, 2 * rx):
                        first = load_rows(errors, (row + 2 * one) * teeth + at, teeth)
                        product += first * conj(
                            load_rows(errors, (row + 2 * other) * teeth + at, teeth)
                        )
                if count:
                    coherence += squared(total(product)) * weights[one] * weights[other] / count
                    chance += 1
            if coherence > chance * noise_ceiling(chance, _RARITY) + _COHERENT * cells * slots:
                return True
    return False


@kernel
def pilots_are_hit(pilots: Complex, count: int, noise: Floats, harmless: Floats) -> bool:
    """Whether any pilot or symbol is further from what was expected than noise makes it.

    pilots: (2, data symbols, rx, lanes) from `tracking.track`, of which `count` lanes are used.
    noise, harmless: (rx,) powers.
    """
    _, symbols, rx, lanes = pilots.shape
    offset = 0.0
    for r in range(rx):
        offset += harmless[r] / (noise[r] + harmless[r])
    most = _MARGIN * noise_ceiling(rx, _RARITY) * rx - offset
    for symbol in range(symbols):
        summed = 0.0
        for lane in range(0, lanes, LANES):
            errors = splat(0, np.float32, LANES)
            for r in range(rx):
                at = (symbol * rx + r) * lanes + lane
                error = load(pilots, at) - load(pilots, symbols * rx * lanes + at)
                errors += power(error) * (1 / (noise[r] + harmless[r]))
            if any_lane(errors > most):
                return True
            summed += total(errors)
        if (summed / count + offset) / rx > _MARGIN * noise_ceiling(count * rx, _RARITY):
            return True
    return False
