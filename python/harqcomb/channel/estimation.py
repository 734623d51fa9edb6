"""Imperfect channel knowledge on bare vectors."""

import numpy as np

from harqcomb.channel.noise import Gaussian
from harqcomb.observation import Observation, to_tiles
from harqcomb.settings import Settings


class PilotEstimator:
    """The LMMSE estimate of each channel entry, from that entry plus Gaussian noise.

    With P orthogonal pilots its error has variance e = 1 / (1 + P snr), and the receiver counts
    tx * e as more noise (Hassibi and Hochwald, "How much training is needed in multiple-antenna
    wireless links?"). A flat channel is estimated once a transmission, any other at each vector.
    """

    def __init__(self, settings: Settings, links: int, seed: np.random.SeedSequence) -> None:
        snr = 10 ** (settings.snr / 10)
        error = settings.csi_error or 1 / (1 + (settings.pilots or settings.tx) * snr)
        self._whitening = (1 + settings.tx * error * snr) ** -0.5
        self._gain = (1 - error) * self._whitening
        self._deviation = (snr * error * (1 - error) / 2) ** 0.5 * self._whitening
        self._links, self._source = links, Gaussian(seed)
        self._flat = settings.channel in ("awgn", "block", "uniform:1")

    def estimate(self, seen: Observation) -> None:
        """Replace the true channel by its estimate, and scale both arrays to unit noise again."""
        seen.received[:] *= np.float32(self._whitening)
        seen.channel[:] *= np.float32(self._gain)
        if self._flat:
            errors = np.empty((self._links, seen.rx, seen.layers), np.complex64)
            self._source.fill(errors.view(np.float32), self._deviation)
            seen.channel[:] += to_tiles(errors.repeat(seen.vectors // self._links, axis=0))
        else:
            self._source.add(seen.channel, self._deviation)
