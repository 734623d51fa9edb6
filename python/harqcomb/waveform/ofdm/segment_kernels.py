"""The two kernels that take a segment from samples to an observation.

Python comes between them only to pick the basis for the delays that the first has found. Each
return to it costs time, and with several threads also a wait for its lock. `Estimator` makes the
tuples of arrays, whose shapes are given by the kernels that use them.
"""

from typing import Any

from harqcomb.simd import LANES, Complex, Floats, inline, kernel, load, store
from harqcomb.waveform.conditioning import RAMP, cut_block, measure_levels, phasor, turn
from harqcomb.waveform.delays import delay_profile
from harqcomb.waveform.fourier import Plan, run_plan
from harqcomb.waveform.ofdm.alarm import HARMLESS, pilots_are_hit, training_is_hit
from harqcomb.waveform.ofdm.smoothing import smooth, subtract_fit
from harqcomb.waveform.ofdm.tracking import observe, track
from harqcomb.waveform.ofdm.training import align, extend_to_data, find_span, pick_training


@inline
def _transform_symbols(
    samples: Complex,
    first: int,
    stride: int,
    cfo: float,
    front: tuple[Complex, Floats, Complex, Complex, Plan],
    spectra: Complex,
) -> None:
    """From (rx, n) samples to (rx, symbols, size) spectra, a symbol at a time, to stay in cache.

    front: DC and gain, (rx,) each; and the (rx, size) source and result of the plan.
    """
    dc, gain, blocks, results, plan = front
    rx, symbols, size = spectra.shape
    ramp, step = phasor(load(RAMP, 0) * -cfo), turn(-cfo * LANES)
    start, jump = 1 + 0j, turn(-cfo * stride)
    for symbol in range(symbols):
        cut_block(samples, first + symbol * stride, ramp, (start, step), (dc, gain), blocks, 0)
        start *= jump
        run_plan(plan)
        for r in range(rx):
            for at in range(0, size, LANES):
                store(spectra, (r * symbols + symbol) * size + at, load(results, r * size + at))


@kernel
def find_delays(
    samples: Complex,
    window: tuple[int, int, int, int],
    cfo: float,
    front: tuple[Complex, Floats, Complex, Complex, Plan],
    spectra: Complex,
    places: tuple[Any, ...],
    search: tuple[Any, ...],
) -> tuple[int, int, float, int]:
    """Transform a segment of (rx, n) samples, and find the delays of its paths in the training.

    window: the first column and the count of those that set DC and gain, if any are to; then the
    first FFT window's column and the stride, which is 0 if the (rx, symbols, size) spectra are
    there already. Gives what `find_span` does, and the number of live antennas.
    """
    start, count, first, stride = window
    slots, offsets, inverse, taper, holes = places
    raw, tapered, taps, to_taps, profile, weights, reach = search
    if count:
        measure_levels(samples, start, count, front[0], front[1])
    if stride:
        _transform_symbols(samples, first, stride, cfo, front, spectra)
    pick_training(spectra, slots, offsets, inverse, taper, holes, raw, tapered)
    run_plan(to_taps)
    live = delay_profile(taps, profile, weights)
    earliest, latest, floor = find_span(profile, max(live, 1) * taps.shape[1], reach)
    return earliest, latest, floor, live


@inline
def _copy_rows(source: Floats, rows: int, target: Floats) -> None:
    """The first rows of each plane. source, target: (tx, at least so many rows, carriers)."""
    tx, most, width = source.shape
    for t in range(tx):
        for at in range(t * most * width, (t * most + rows) * width, LANES):
            store(target, at, load(source, at))


@kernel
def estimate(
    delay: float,
    noise_energy: float,
    basis: tuple[Any, ...],
    fitting: tuple[Any, ...],
    following: tuple[Any, ...],
    kept: Floats,
    received: Floats,
    gains: Floats,
) -> tuple[float, int, int, bool]:
    """Fit the channel to the raw one. If there are tiles, and the noise is white, fill them.

    kept: (tx, rows, carriers) gets a copy of the channel's rows that are in use.
    received, gains: (tiles, rx, 2, LANES) and (tiles, rx, tx, 2, LANES).
    Gives the delay's drift, what `smooth` does, and whether the tiles were filled.
    """
    delays, at_teeth, work = basis
    raw, weights, comb, times, phases, data_times, motion = fitting[:7]
    trained, boost, dopplers, channel, levels, fitted, errors = fitting[7:]
    spectra, data, bins, frequencies, teeth, pilots, count, seen, patterns = following[:9]
    limits, alarm = following[9:]
    tx, rx, noise = len(raw), len(weights), levels[1]

    drift = align(raw, weights, noise_energy, comb, times, delay, phases)
    extend_to_data(times, phases, delay, drift, data_times, motion)
    spread, rank = smooth(raw, trained, boost, delays, dopplers, work, channel, levels)
    subtract_fit(raw, work[1], at_teeth, dopplers[0][spread], rank, rx, fitted, errors)
    _copy_rows(channel, 2 * rank * rx, kept)
    if not len(received):
        return drift, spread, rank, False

    most, believed, harmless, harmless_in_training = limits[0], limits[1], limits[2], limits[3]
    for r in range(rx):
        most[r], harmless[r] = 2 * noise[r], levels[0, r] * (HARMLESS * tx)
        harmless_in_training[r] = harmless[r] / boost
    if alarm and training_is_hit(errors, len(phases), teeth, harmless_in_training):
        return drift, spread, rank, False
    model = spectra, data, bins, frequencies, channel, dopplers[1][spread], rank, motion
    track(*model, pilots, count, noise, seen, patterns)
    for r in range(rx):
        believed[r] = min(noise[r], most[r])
    if alarm and pilots_are_hit(seen, count, believed, harmless):
        return drift, spread, rank, False
    observe(*model, noise, received, gains, patterns)
    return drift, spread, rank, True
