"""Working memory of the OFDM receiver.

A burst may have any of hundreds of shapes. One segment is received at a time, so all shapes share
these buffers, and a shape that comes late in a run adds next to no memory.
"""

from functools import cache, partial

import numpy as np

from harqcomb.simd import Floats, aligned_zeros
from harqcomb.waveform.fourier import Transform
from harqcomb.waveform.interference.spectrogram import OVERHANG, Spectrogram
from harqcomb.waveform.ofdm.layout import Grid, Numerology, round_up
from harqcomb.waveform.ofdm.smoothing import ROWS_AT_ONCE


class TrainingBuffers:
    """What the channel is fitted in, for all segments that have so many `slots` of training.

    to_taps: from the teeth of (rx, slots * tx) trainings to their impulse responses.
    raw, fitted, errors: (tx, rows, teeth). channel: (tx, rows, carriers).
    inverse: (slots, tx, teeth), what turns a received training into the raw channel.
    trained: the same shape, 1 for each tooth that is in use.
    """

    def __init__(self, grid: Grid, rx: int, slots: int) -> None:
        rows, teeth = round_up(2 * slots * rx, ROWS_AT_ONCE), grid.comb.shape[1]
        self.to_taps = Transform(rx, slots * grid.tx, grid.size // grid.spacing, inverse=True)
        self.raw, self.fitted, self.errors = aligned_zeros((3, grid.tx, rows, teeth))
        self.channel = aligned_zeros((grid.tx, rows, len(grid.carriers)))
        self.inverse = grid.training[:slots].conj() / np.float32(grid.period)
        self.trained = np.tile(grid.trained.astype(np.complex64), (slots, 1, 1))
        self._coefficients: dict[int, Floats] = {}

    def coefficients(self, size: int) -> Floats:
        """(2, tx, rows, size): room for a fit in a basis of that size."""
        if size not in self._coefficients:
            self._coefficients[size] = aligned_zeros((2, *self.channel.shape[:2], size))
        return self._coefficients[size]


class SegmentBuffers:
    """The buffers of one receiver, with room for its longest segment.

    spectra: a transform of (rx, symbols, size). one_symbol: one of (rx, size).
    training: gives the `TrainingBuffers` for a number of slots.
    """

    def __init__(self, numerology: Numerology, rx: int) -> None:
        grid, symbols = numerology.grid, numerology.segment_symbols
        self.rx = rx
        self.spectra = Transform(rx, symbols, grid.size)
        self.one_symbol = Transform(rx, grid.size)
        self.spectrogram = Spectrogram(rx, symbols * grid.stride + OVERHANG)
        self.training = cache(partial(TrainingBuffers, grid, rx))
