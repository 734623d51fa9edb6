"""The tapped delay line: each path is delayed once, then weighted for every receive antenna."""

from collections.abc import Sequence

import numpy as np

from harqcomb.channel.delay import (
    LATENCY,
    ROW,
    STRIDE,
    TAPS,
    DelayLine,
    filter_response,
    fractional_taps,
    read,
    read_filtered,
)
from harqcomb.channel.fading import Fading
from harqcomb.channel.profiles import paths
from harqcomb.settings import Settings
from harqcomb.simd import (
    Complex,
    Floats,
    Integers,
    Mask,
    aligned_zeros,
    convert,
    kernel,
    load_lanes,
    splat,
    store,
)

_STEPS = np.arange(STRIDE, dtype=float)


@kernel
def _propagate(
    line: Floats,
    filters: tuple[Integers, Mask, Floats],
    knots: tuple[Complex, int, float],
    time: int,
    start: int,
    stop: int,
    delayed: Complex,
    out: Complex,
) -> None:
    """Compute out[:, start:stop], which begins `time` samples into a page of `Fading`.

    filters: each path's place in the line, whether it lies between samples, and its taps.
    delayed: (tx, paths, STRIDE), working space. Up to STRIDE samples after `stop` are spoilt.
    """
    places, between, taps = filters
    gains, spacing, slope = knots
    _, count, rx, tx = gains.shape
    floats = delayed.reshape(-1).view(np.float32)
    steps = load_lanes(_STEPS, 0, STRIDE)
    knot, offset = divmod(time, spacing)
    while start < stop:
        for source in range(tx):
            for path in range(count):
                sample = source * (line.shape[1] // 2) + start + places[path]
                if between[path]:
                    value = read_filtered(line, sample, taps, path)
                else:
                    value = read(line, sample)
                store(floats, (source * count + path) * 2 * STRIDE, value)
        share = convert((steps + offset) * slope, np.float32)
        here, there = np.uint64(knot), np.uint64(knot + 1)
        for antenna in range(rx):
            received = splat(0, np.complex64, STRIDE)
            for source in range(tx):
                for path in range(count):
                    gain = gains[here, path, antenna, source]
                    moving = share * (gains[there, path, antenna, source] - gain) + gain
                    at = (source * count + path) * STRIDE
                    received += moving * load_lanes(delayed, at, STRIDE)
            store(out, antenna * ROW + start, received)
        advance = min(STRIDE, spacing - offset)
        start += advance
        offset += advance
        if offset == spacing:
            knot, offset = knot + 1, 0


class Multipath:
    """Fading paths from every transmit to every receive antenna, `delay` samples late."""

    def __init__(self, settings: Settings, period: int, seed: np.random.SeedSequence) -> None:
        delays = paths(settings)[0]
        self._whole, fractions = np.divmod(delays, 1)
        self._taps = fractional_taps(fractions)
        between = fractions > 0
        self.delay = LATENCY if between.any() else 0
        memory = int(delays.max()) + TAPS
        places = memory - self._whole.astype(np.intp) - np.where(between, 0, self.delay)
        self._filters = places, between, self._taps
        self._line = DelayLine(settings.tx, memory)
        self._fading = Fading(settings, period, seed)
        self._delayed = aligned_zeros((settings.tx, len(delays), STRIDE), np.complex64)
        self._time = 0

    def process(self, rows: Sequence[Complex], count: int, out: Complex) -> None:
        """Pass `count` samples, at most a piece, from each transmit antenna to out: (rx, ROW)."""
        fading, line = self._fading, self._line.push(rows, count)
        start = 0
        while start < count:
            page, time = divmod(self._time + start, fading.span)
            stop = min(count, start + fading.span - time)
            knots = fading.page(page), fading.spacing, fading.slope
            _propagate(line, self._filters, knots, time, start, stop, self._delayed, out)
            start = stop
        self._time += count

    def gains(self, times: Floats) -> Complex:
        """(times, paths, rx, tx) met by the input samples with these numbers."""
        return self._fading.gains(times + self.delay)

    def steering(self, frequencies: Floats) -> Complex:
        """(frequencies, paths): the response of each path's delay."""
        return filter_response(self._taps, self._whole, frequencies)
