"""Delay lines, and the filters that read them between samples."""

from collections.abc import Iterable

import numpy as np

from harqcomb.simd import Complex, Floats, Lanes, aligned_zeros, inline, load_lanes, splat

PIECE = 1 << 15  # most samples that enter a stage at once
STRIDE = 32  # samples that a kernel computes at once
ROW = PIECE + PIECE // 512 + STRIDE  # a piece, what a fast clock adds to it, and a kernel's overrun
TAPS = 16
LATENCY = TAPS // 2 - 1
_BAND = 0.83  # share of the sample rate over which the filters are fitted
_FLOATS = 2 * STRIDE


def fractional_taps(fractions: Floats) -> Floats:
    """(fractions, TAPS) least-squares filters that delay by LATENCY + fraction, from 0 to 1."""
    lags = np.arange(TAPS) - LATENCY
    gram = np.sinc(_BAND * (lags[:, None] - lags))
    wanted = np.sinc(_BAND * (lags[:, None] - fractions))
    taps = np.linalg.solve(gram, wanted).T
    # Rounding residue in a whole-sample filter would breed denormal numbers, which are slow.
    return np.ascontiguousarray(taps.round(9), np.float32)


def filter_response(taps: Floats, whole: Floats, frequencies: Floats) -> Complex:
    """(frequencies, filters): `taps` after delays of `whole` samples, without their LATENCY."""
    phase = -2j * np.pi * frequencies[:, None]
    return np.exp(phase * (np.arange(TAPS) - LATENCY)) @ taps.T * np.exp(phase * whole)


@inline
def read(line: Floats, sample: int) -> Lanes:
    """STRIDE samples of a delay line, as real and imaginary parts in turn."""
    return load_lanes(line, 2 * sample, _FLOATS)


@inline
def read_filtered(line: Floats, sample: int, taps: Floats, row: int) -> Lanes:
    """As `read`, through the filter `taps[row]`."""
    value = splat(0, np.float32, _FLOATS)
    for tap in range(TAPS):
        value += read(line, sample - tap) * taps[row, tap]
    return value


class DelayLine:
    """The newest piece of each antenna's stream, after the `memory` samples that came before."""

    def __init__(self, antennas: int, memory: int) -> None:
        self._memory, self._count = memory, 0
        self._samples = aligned_zeros((antennas, memory + ROW), np.complex64)

    def push(self, rows: Iterable[Complex], count: int) -> Floats:
        """Append `count` samples of each row. Returns (antennas, 2 * (memory + ROW)) floats."""
        memory, samples = self._memory, self._samples
        samples[:, :memory] = samples[:, self._count : self._count + memory]
        for target, row in zip(samples, rows, strict=True):
            target[memory : memory + count] = row[:count]
        self._count = count
        return samples.view(np.float32)
