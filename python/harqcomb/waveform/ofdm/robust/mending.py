"""Kernels that mend the raw channel where interference hit it, from where it did not.

The Wiener filter takes noise as white. Each cell is therefore moved towards what its neighbours
predict, by as much as makes it no noisier than the best of them.

values: (rx, slots, tx, teeth) complex64, held still as by `training.align`. noise: the same shape,
each cell's variance.
"""

import numpy as np

from harqcomb.simd import (
    LANES,
    PAIR,
    Complex,
    Floats,
    any_lane,
    kernel,
    load,
    load_split,
    maximum,
    minimum,
    scratch,
    store,
    store_split,
)
from harqcomb.waveform.ofdm.layout import MOST_INTERVALS

_MOST_SLOTS = MOST_INTERVALS + 1
_MATRIX_FLOATS, _COLUMN_FLOATS = _MOST_SLOTS**2 * LANES, _MOST_SLOTS * PAIR
_MOST_TEETH = 4096
# The variance of the step from one tooth to the next, relative to the channel's power.
_ROUGHNESS = 0.01


@kernel
def mend_in_time(values: Complex, noise: Floats, signal: Floats, correlation: Floats) -> None:
    """Predict each tooth by a Wiener filter over its slots. Leaves their least noise in slot 0.

    signal: (rx,) powers. correlation: (slots, slots) of the channel.
    """
    rx, slots, tx, teeth = values.shape
    step = tx * teeth
    matrix, column = scratch(_MATRIX_FLOATS, np.float32), scratch(_COLUMN_FLOATS, np.float32)
    for r in range(rx):
        for first in range(r * slots * step, r * slots * step + step, LANES):
            least = most = load(noise, first)
            for i in range(1, slots):
                least = minimum(least, load(noise, first + i * step))
                most = maximum(most, load(noise, first + i * step))
            if any_lane(most > least):
                # Solve (signal * correlation + noise) column = values, by elimination.
                for i in range(slots):
                    own = load(noise, first + i * step) + 1e-4 * signal[r]
                    for j in range(slots):
                        entry = own * (1.0 if i == j else 0.0) + signal[r] * correlation[i, j]
                        store(matrix, (i * slots + j) * LANES, entry)
                    store_split(column, i * PAIR, load(values, first + i * step))
                for pivot in range(slots):
                    inverse = 1 / load(matrix, (pivot * slots + pivot) * LANES)
                    for i in range(slots):
                        if i == pivot:
                            continue
                        factor = load(matrix, (i * slots + pivot) * LANES) * inverse
                        for j in range(pivot + 1, slots):
                            above = load(matrix, (pivot * slots + j) * LANES)
                            at = (i * slots + j) * LANES
                            store(matrix, at, load(matrix, at) - factor * above)
                        reduced = (
                            load_split(column, i * PAIR) - load_split(column, pivot * PAIR) * factor
                        )
                        store_split(column, i * PAIR, reduced)
                for i in range(slots):
                    solved = load_split(column, i * PAIR) / load(matrix, (i * slots + i) * LANES)
                    at = first + i * step
                    store(values, at, load(values, at) - solved * (load(noise, at) - least))
            store(noise, first, least)


@kernel
def mend_in_frequency(
    values: Complex, noise: Floats, trained: Floats, signal: Floats, floor: Floats
) -> None:
    """Predict each slot as a random walk over its teeth, which bridges a gap by a straight line.

    Reads only slot 0 of `noise`. trained: (tx, teeth), 1 or 0. floor: (rx,) noise of a clean cell.
    """
    rx, slots, tx, teeth = values.shape
    weights, gains = scratch(_MOST_TEETH, np.float32), scratch(_MOST_TEETH, np.float32)
    walk = scratch(_MOST_TEETH, np.complex64)
    for r in range(rx):
        for t in range(tx):
            own = noise[r, 0, t]
            if not (own * trained[t]).max() > floor[r]:
                continue
            # The tridiagonal system of the smoother is the same for every slot.
            gain = 0.0
            for k in range(teeth):
                weights[k] = trained[t, k] * _ROUGHNESS * signal[r] / own[k] + 1e-6
                gain = 1 / (weights[k] + (k > 0) + (k < teeth - 1) - gain)
                gains[k] = gain
            for slot in range(slots):
                row, carried = values[r, slot, t], np.complex64(0)
                for k in range(teeth):
                    carried = (row[k] * weights[k] + carried) * gains[k]
                    walk[k] = carried
                carried = np.complex64(0)
                for k in range(teeth - 1, -1, -1):
                    carried = walk[k] + carried * gains[k]
                    row[k] += (carried - row[k]) * (1 - floor[r] / own[k])
