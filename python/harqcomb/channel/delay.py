"""Delay lines, and the filters that read them between samples."""

from collections.abc import Iterable

import numpy as np

from harqcomb.simd import Complex, Floats, Lanes, aligned_zeros, inline, load_lanes

PIECE = 1 << 15  # most samples that enter a stage at once
STRIDE = 32  # samples that a kernel computes at once
FLOATS = 2 * STRIDE
ROW = PIECE + PIECE // 512 + STRIDE  # a piece, what a fast clock adds to it, and a kernel's overrun
TAPS = 16
LATENCY = TAPS // 2 - 1
_BAND = 0.81  # share of the sample rate over which the filters are fitted
# Least squares at Chebyshev nodes comes close to the smallest worst error.
_NODES = np.pi * _BAND * np.cos(np.pi * (np.arange(32) + 0.5) / 32)


def fit_delays(basis: Floats, delays: Floats) -> Floats:
    """(delays, filters): the least-squares mix of filters for each delay.

    basis: (filters, taps). delays: (delays,) in samples.
    """
    responses = np.exp(-1j * np.outer(_NODES, np.arange(basis.shape[1]))) @ basis.T
    wanted = np.exp(-1j * np.outer(_NODES, delays))
    weights = (np.linalg.pinv(responses) @ wanted).real.T
    # Rounding residue in a whole-sample filter would breed denormal numbers, which are slow.
    return np.ascontiguousarray(weights.round(9), np.float32)


def fractional_taps(fractions: Floats) -> Floats:
    """(fractions, TAPS) filters that delay by LATENCY + fractions: (fractions,), from 0 to 1."""
    return fit_delays(np.eye(TAPS), LATENCY + fractions)


def filter_response(taps: Floats, starts: Floats, frequencies: Floats) -> Complex:
    """(frequencies, filters): the response of filters.

    taps: (filters, taps). starts: (filters,) delay of each first tap. frequencies: (frequencies,)
    in cycles a sample.
    """
    phase = -2j * np.pi * frequencies[:, None]
    return np.exp(phase * np.arange(taps.shape[1])) @ taps.T * np.exp(phase * starts)


@inline
def read_stride(line: Floats, sample: int) -> Lanes:
    """STRIDE samples of a delay line, as real and imaginary parts in turn.

    line: as `push` gives it, (antennas, floats), or one row of that. `sample` counts through it as
    if it were flat.
    """
    return load_lanes(line, 2 * sample, FLOATS)


class DelayLine:
    """The newest piece of each antenna's stream, after the `memory` samples that came before."""

    def __init__(self, antennas: int, memory: int) -> None:
        self._memory, self._count = memory, 0
        self._samples = aligned_zeros((antennas, memory + ROW), np.complex64)

    def push(self, rows: Iterable[Complex], count: int) -> Floats:
        """Append `count` samples of each row. Returns (antennas, 2 * (memory + ROW)) floats.

        rows: an (at least count,) array for each antenna.
        """
        memory, samples = self._memory, self._samples
        samples[:, :memory] = samples[:, self._count : self._count + memory]
        for target, row in zip(samples, rows, strict=True):
            target[memory : memory + count] = row[:count]
        self._count = count
        return samples.view(np.float32)
