"""The tapped delay line: each path is delayed once, then weighted for every receive antenna.

One long filter finds the signal halfway between its samples. On that twice finer grid, six taps
are enough for each path's fractional delay.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from harqcomb.channel.delay import (
    FLOATS,
    LATENCY,
    ROW,
    STRIDE,
    TAPS,
    DelayLine,
    filter_response,
    fit_delays,
    fractional_taps,
    read_stride,
)
from harqcomb.channel.fading import Fading
from harqcomb.channel.profiles import paths
from harqcomb.channel.trace import load_trace
from harqcomb.settings import Settings
from harqcomb.settings.channel_names import is_trace
from harqcomb.simd import (
    Complex,
    Floats,
    Integers,
    Mask,
    aligned_zeros,
    as_complex,
    convert,
    imag,
    kernel,
    load_lanes,
    real,
    splat,
    store,
    transpose,
)

_STEPS = np.arange(STRIDE, dtype=float)
_HALF = fractional_taps(np.array([0.5]))[0]
_MOST_EARLY = 64  # samples; a burst that is later would not end within its period
_REACH = 3  # samples, and as many midpoints, that make up a path


def _grid_filters() -> Floats:
    """(2 * _REACH, taps): the filter that yields each point of the fine grid, latest first."""
    basis = np.zeros((_REACH, 2, TAPS + _REACH - 1))
    for lag in range(_REACH):
        basis[lag, 0, lag + LATENCY] = 1
        basis[lag, 1, lag : lag + TAPS] = _HALF
    return basis.reshape(2 * _REACH, -1)


@kernel
def _halve(line: Floats, stop: int, midpoints: Floats) -> None:
    """Delay the first `stop` samples of each row by LATENCY + 1/2, with a symmetric filter."""
    for row in range(0, line.size // 2, line.shape[1] // 2):
        for sample in range(row + TAPS, row + stop, STRIDE):
            value = splat(0, np.float32, FLOATS)
            for tap in range(TAPS // 2):
                pair = read_stride(line, sample - tap) + read_stride(line, sample + 1 - TAPS + tap)
                value += pair * _HALF[tap]
            store(midpoints, 2 * sample, value)


@kernel
def _propagate(
    line: Floats,
    midpoints: Floats,
    filters: tuple[Integers, Mask, Floats],
    page: Complex,
    spacing: int,
    moving: Literal[True] | None,
    time: int,
    start: int,
    stop: int,
    delayed: Floats,
    out: Complex,
) -> None:
    """Compute out[:, start:stop], which begins `time` samples into a page of `Fading`.

    moving: None for gains that are held, which numba compiles apart.
    filters: each path's place in the line, whether it lies between samples, and its grid weights.
    delayed: (tx, paths, 2, STRIDE), working space. Up to STRIDE samples after `stop` are spoilt.
    """
    places, between, weights = filters
    count, rx, tx = page.shape[2:]
    steps = load_lanes(_STEPS, 0, STRIDE)
    knot, offset = divmod(time, spacing)
    while start < stop:
        for source in range(tx):
            for path in range(count):
                sample = source * (line.shape[1] // 2) + start + places[path]
                if between[path]:
                    value = splat(0, np.float32, FLOATS)
                    for lag in range(_REACH):
                        value += read_stride(line, sample - LATENCY - lag) * weights[path, 2 * lag]
                        value += read_stride(midpoints, sample - lag) * weights[path, 2 * lag + 1]
                else:
                    value = read_stride(line, sample)
                store(delayed, (source * count + path) * 2 * STRIDE, transpose(value, STRIDE))
        elapsed = convert(steps + offset, np.float32)
        row = np.uint64(knot)
        for antenna in range(rx):
            # The four real products have a sum each, so that none waits for another.
            by_real = by_imag = splat(0, np.complex64, STRIDE)
            for source in range(tx):
                for path in range(count):
                    gain = splat(page[row, 0, path, antenna, source], np.complex64, STRIDE)
                    if moving is not None:
                        gain += elapsed * page[row, 1, path, antenna, source]
                    at = (source * count + path) * 2 * STRIDE
                    by_real += gain * load_lanes(delayed, at, STRIDE)
                    by_imag += gain * load_lanes(delayed, at + STRIDE, STRIDE)
            received = as_complex(real(by_real) - imag(by_imag), imag(by_real) + real(by_imag))
            store(out, antenna * ROW + start, received)
        advance = min(STRIDE, spacing - offset)
        start += advance
        offset += advance
        if offset == spacing:
            knot, offset = knot + 1, 0


def _causal_delays(settings: Settings) -> tuple[Floats, int]:
    """Each path's delay in samples, and how much of it is there to make a trace causal."""
    if not is_trace(settings.channel):
        return paths(settings)[0], 0
    delays = load_trace(settings).taps[0]
    early = max(-int(delays[0]), 0)
    return (delays + early).astype(float), min(early, _MOST_EARLY)


class Multipath:
    """Fading paths from every transmit to every receive antenna, `delay` samples late."""

    def __init__(self, settings: Settings, fading: Fading) -> None:
        delays, early = _causal_delays(settings)
        between = delays % 1 > 0
        self._interpolated = bool(between.any())
        centre = LATENCY + 1
        latency = centre if self._interpolated else 0
        self.delay = latency + early
        # The six points reach from 1 sample before `whole` to 1.5 after it.
        whole, basis = np.floor(delays + 0.25), _grid_filters()
        weights = fit_delays(basis, centre + delays - whole)
        self._taps, self._starts = weights @ basis, whole - centre - early
        self._memory = memory = int(whole.max()) + TAPS + _REACH
        places = memory - whole.astype(np.intp) - np.where(between, 0, latency)
        self._filters = places, between, weights
        self._midpoints = aligned_zeros((settings.tx, 2 * (memory + ROW)))
        self._line = DelayLine(settings.tx, memory)
        self._fading = fading
        self._delayed = aligned_zeros((settings.tx, len(delays), 2, STRIDE))
        self._time = 0

    def process(self, rows: Sequence[Complex], count: int, out: Complex) -> None:
        """Pass `count` samples, at most a piece, from each transmit antenna to out: (rx, ROW).

        rows: an (at least count,) array for each transmit antenna.
        """
        fading, line = self._fading, self._line.push(rows, count)
        if self._interpolated:
            _halve(line, self._memory + count, self._midpoints)
        start = 0
        while start < count:
            page, time = divmod(self._time + start, fading.span)
            stop = min(count, start + fading.span - time)
            source = line, self._midpoints, self._filters, fading.page(page), fading.spacing
            _propagate(*source, fading.moving or None, time, start, stop, self._delayed, out)
            start = stop
        self._time += count

    def gains(self, times: Floats) -> Complex:
        """(times, paths, rx, tx) met by the input samples whose numbers are times: (times,)."""
        return self._fading.gains(times + self.delay)

    def steering(self, frequencies: Floats) -> Complex:
        """(frequencies, paths): the response of each path's delay.

        frequencies: (frequencies,) in cycles a sample.
        """
        return filter_response(self._taps, self._starts, frequencies)
