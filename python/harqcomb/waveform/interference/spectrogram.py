"""Overlapping spectra of a stretch of samples, and the way back.

Under a sine window, a strong narrow signal stays within a few bins. Under the square window of a
demodulator, one that is 20 dB above the signal covers every subcarrier.
"""

import numpy as np

from harqcomb.simd import LANES, Complex, aligned_zeros, kernel, load, store
from harqcomb.waveform.fourier import Transform

BINS = 512
HOP = BINS // 2
#: Samples that are read after a burst, over which they fade out. A strong tone that stopped at
#: once would splash over the band.
OVERHANG = 48
_FADE = np.cos(np.pi / 2 * np.arange(OVERHANG, dtype=np.float32) / OVERHANG) ** 2
# Squares of this window that lie HOP apart add up to 1. It also scales the FFTs to keep power.
_WINDOW = (np.sin(np.pi * (np.arange(BINS) + 0.5) / BINS) / BINS**0.5).astype(np.float32)


@kernel
def _cut(samples: Complex, frames: Complex) -> None:
    rx, count, _ = frames.shape
    for r in range(rx):
        for frame in range(count):
            source, target = r * samples.shape[1] + frame * HOP, (r * count + frame) * BINS
            for at in range(0, BINS, LANES):
                store(frames, target + at, load(samples, source + at) * load(_WINDOW, at))


@kernel
def _overlap(frames: Complex, samples: Complex) -> None:
    rx, count, _ = frames.shape
    for r in range(rx):
        for frame in range(1, count):
            source, target = (r * count + frame) * BINS, r * samples.shape[1] + frame * HOP
            for at in range(0, HOP, LANES):
                rising = load(frames, source + at) * load(_WINDOW, at)
                falling = load(frames, source - HOP + at) * load(_WINDOW, HOP + at)
                store(samples, target + at, rising + falling)


class Spectrogram:
    """Room for `count` samples of each antenna, with at least HOP more on either side.

    samples: (rx, (frames + 1) * HOP). Frame f covers BINS of them from f * HOP on.
    spectra: (rx, frames, BINS). White noise has half its variance in each.
    within: one that is no shorter, whose memory this one uses.
    """

    def __init__(self, rx: int, count: int, within: "Spectrogram | None" = None) -> None:
        self.frames = -(-count // HOP) + 1
        length = (self.frames + 1) * HOP
        self.samples: Complex
        self._forward: Transform
        if within is None:
            self.samples = aligned_zeros((rx, length), np.complex64)
            self._forward = Transform(rx, self.frames, BINS)
        else:
            self.samples = within.samples.reshape(-1)[: rx * length].reshape(rx, length)
            self._forward = within._forward.within(rx, self.frames, BINS)
        self.spectra = self._forward.result
        self._inverse = Transform.between(self.spectra, self._forward.source, inverse=True)

    def fade_out(self, end: int) -> None:
        """Let the samples end smoothly at this column."""
        self.samples[:, end - OVERHANG : end] *= _FADE
        self.samples[:, end:] = 0

    def analyse(self) -> None:
        _cut(self.samples, self._forward.source)
        self._forward.run()

    def synthesise(self) -> None:
        """Make the samples again from the spectra, all but the first and last HOP."""
        self._inverse.run()
        _overlap(self._inverse.result, self.samples)
