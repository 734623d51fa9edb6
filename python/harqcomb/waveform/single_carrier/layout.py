"""Where everything lies in a single-carrier burst."""

import numpy as np

from harqcomb.settings import Settings
from harqcomb.settings.groups.waveform import BLOCK_SYMBOLS
from harqcomb.simd import Complex
from harqcomb.waveform.sequences import cubic
from harqcomb.waveform.sync.format import HEAD_SAMPLES

GUARD = 16  # training symbols after each block, and before the first
STRIDE = BLOCK_SYMBOLS + GUARD
TAPS, LEAD = 64, 16  # of the receiver's channel model, and how many come before the first path
SOUNDING, SHIFT = 512, 128  # a sounding's period, and its cyclic shift from antenna to antenna
_MOST_BLOCKS = 32  # between two soundings
_SILENCE = 320  # outlasts any channel


def training(tx: int) -> Complex:
    """(tx, GUARD) symbols, the same after every block."""
    return cubic(GUARD, np.arange(tx))


def sounding() -> Complex:
    """One period of a Zadoff-Chu sequence, which is flat in time and in frequency."""
    return np.exp(1j * np.pi / SOUNDING * np.arange(SOUNDING) ** 2)


class SoundedLayout:
    """The head, then runs of blocks with a sounding before, between and after them.

    Data spills into the training symbols, so they cannot also measure the channel.
    blocks: the sample at which each block's data begins. soundings: where each begins, after a
    cyclic prefix of TAPS. end: where the last one ends.
    """

    def __init__(self, settings: Settings) -> None:
        self.tx, self.rx, count = settings.tx, settings.rx, settings.frame_symbols
        runs, between = -(-count // _MOST_BLOCKS), TAPS + SOUNDING + GUARD
        run = np.arange(count) * runs // count
        self.blocks = HEAD_SAMPLES + (run + 1) * between + np.arange(count) * STRIDE
        before = np.searchsorted(run, np.arange(runs + 1))
        self.soundings = HEAD_SAMPLES + TAPS + np.arange(runs + 1) * between + before * STRIDE
        self.end = int(self.soundings[-1]) + SOUNDING
        self.samples = self.end + _SILENCE
        self.power = 10 ** (-settings.backoff / 10)

    def known_samples(self) -> Complex:
        """(tx, samples) of unit power: a burst without its head and its data."""
        burst = np.zeros((self.tx, self.samples), np.complex64)
        period = np.arange(-TAPS, SOUNDING)
        for antenna, (row, symbols) in enumerate(zip(burst, training(self.tx), strict=True)):
            row[self.soundings[:, None] + period] = sounding()[period - antenna * SHIFT]
            for start in (-GUARD, BLOCK_SYMBOLS):
                row[self.blocks[:, None] + start + np.arange(GUARD)] = symbols
        return burst
