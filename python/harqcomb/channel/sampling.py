"""When the receiver takes its samples: clock offset, and the delay of each antenna."""

from fractions import Fraction

import numpy as np

from harqcomb.channel.delay import (
    LATENCY,
    ROW,
    STRIDE,
    TAPS,
    DelayLine,
    filter_response,
    fractional_taps,
    read_stride,
)
from harqcomb.settings import Settings
from harqcomb.simd import Complex, Floats, Integers, kernel, store

# Time is an integer count of ticks, so no error builds up however long the run.
_TICK_BITS = 44
_SAMPLE = 1 << _TICK_BITS
_PHASE_BITS = 10
_PHASES = 1 << _PHASE_BITS
_PHASE_SHIFT = _TICK_BITS - _PHASE_BITS
_PHASE = 1 << _PHASE_SHIFT


@kernel
def _resample(
    line: Floats, places: Integers, taps: Floats, lag: int, drift: int, count: int, out: Floats
) -> None:
    """Write `count` samples of each antenna, and spoil up to STRIDE more.

    Output m is read `lag + m * drift` ticks before input m, and further back by the antenna's own
    delay. places: (rx, 2), that delay as a place in the line and a number of ticks.
    """
    for antenna in range(len(places)):
        done = 0
        while done < count:
            ticks = lag + places[antenna, 1] + done * drift
            sample = antenna * (line.shape[1] // 2) + places[antenna, 0] + done
            phase = (ticks >> _PHASE_SHIFT) & (_PHASES - 1)
            sample -= ticks >> _TICK_BITS
            value = read_stride(line, sample) * taps[phase, 0]
            for tap in range(1, TAPS):
                value += read_stride(line, sample - tap) * taps[phase, tap]
            store(out, 2 * (antenna * ROW + done), value)
            # Keep the outputs that come before the drift calls for the next filter.
            into = ticks & (_PHASE - 1)
            room = _PHASE - 1 - into if drift > 0 else into
            done += STRIDE if room >= STRIDE * abs(drift) else room // abs(drift) + 1


class Sampler:
    """A polyphase resampler. Output m is the input at time m / (1 + ppm / 1e6) - LATENCY."""

    delay = LATENCY

    def __init__(self, settings: Settings) -> None:
        self._step = round(_SAMPLE / (1 + Fraction(settings.clock_offset) / 10**6))
        delays = np.array(settings.antenna_delay or [0] * settings.rx) * settings.sample_rate / 1e9
        self._whole, self._phases = np.divmod(np.rint(delays * _PHASES).astype(np.int64), _PHASES)
        self._taps = fractional_taps(np.arange(_PHASES) / _PHASES)
        memory = int(self._whole.max()) + TAPS + 2
        # The extra half phase turns the kernel's truncation into rounding.
        self._places = np.stack([memory - self._whole, self._phases * _PHASE + _PHASE // 2], axis=1)
        self._line = DelayLine(settings.rx, memory)
        self._taken = self._given = 0

    def output_count(self, count: int) -> int:
        """The number of samples that the next `count` will yield."""
        return max((self._taken + count - 1) * _SAMPLE // self._step + 1, 0) - self._given

    def process(self, samples: Complex, count: int) -> int:
        """Resample the first `count` of (rx, ROW) in place. Returns their new number."""
        made, line = self.output_count(count), self._line.push(samples, count)
        lag = self._taken * _SAMPLE - self._given * self._step
        drift = _SAMPLE - self._step
        _resample(line, self._places, self._taps, lag, drift, made, samples.view(np.float32))
        self._taken += count
        self._given += made
        return made

    def response(self, frequencies: Floats) -> Complex:
        """(frequencies, rx): the response of each antenna's delay.

        frequencies: (frequencies,) in cycles a sample.
        """
        return filter_response(self._taps[self._phases], self._whole - LATENCY, frequencies)
