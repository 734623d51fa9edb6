"""Analogue feedback, whose noise leaves the receiver unsure of what the sender subtracts."""

from functools import lru_cache

import numpy as np

from harqcomb.combining.linear_feedback.estimate import planes
from harqcomb.observation import Observation, to_tiles
from harqcomb.simd import Complex, Floats, Mask


class Drift:
    """The receiver's belief about the feedback noise e that the sender's estimate has gathered.

    Given the symbols s and all that was received, e has the mean `slope s + offset` and the
    covariance `spread`. Taking that mean out of each round and whitening the rest gives rounds
    with independent noise, whose combination is eq. (15) solved afresh.
    """

    def __init__(self, layers: int, width: int, noise: float, rng: np.random.Generator) -> None:
        self._noise, self._rng = np.float32(noise), rng
        # A round can shrink the spread by more than float32 resolves, and leave it negative.
        self._slope, self._spread = np.zeros((2, layers, layers, width), complex)
        self._offset = np.zeros((layers, width), complex)

    def whiten(self, seen: Observation, coded: Mask) -> Observation:
        """From `y = H (s - e) + n` to an observation of s with white noise.

        coded: (width,), false where the sender subtracted nothing.
        """
        for part in (self._slope, self._spread, self._offset):
            part *= coded
        received, channel = (planes(each).astype(complex) for each in (seen.received, seen.channel))
        for y, row in zip(received, channel, strict=True):
            link = (self._spread * row.conj()).sum(axis=1)
            variance = 1 + (row * link).sum(axis=0).real
            y += (row * self._offset).sum(axis=0)
            row -= (row[:, None] * self._slope).sum(axis=0)
            gain, scale = link * (1 / variance), 1 / np.sqrt(variance)
            self._offset -= gain * y
            self._slope += gain[:, None] * row
            self._spread -= gain[:, None] * link.conj()
            y *= scale
            row *= scale
        return Observation(to_tiles(received.T), to_tiles(np.moveaxis(channel, 2, 0)), seen.vectors)

    def disturb(self, gain: Complex) -> Complex:
        """Draw the noise on one round's outputs. Gives its effect on the estimate.

        gain: (layers, rx, width), from the outputs to the estimate.
        """
        precise = gain.astype(complex)
        self._spread += self._noise * (precise[:, None] * precise.conj()).sum(axis=2)
        draws = self._rng.standard_normal((gain.shape[1], 2 * gain.shape[2]), np.float32)
        return (gain * draws.view(np.complex64)).sum(axis=1) * np.sqrt(self._noise / np.float32(2))


def combined_snr(snrs: Floats, gamma: float | Floats, noise: float) -> Floats:
    """Eq. (16) after each round, on one antenna. snrs: (rounds, ...), each round's rho |h|^2."""
    # x has the share `signal` of the symbol, and an unknown part of variance `spread`.
    signal, spread, total = (np.asarray(each) for each in (1.0, 0.0, 0.0))
    result = []
    for snr in snrs:
        variance = 1 + snr * spread
        total = total + snr * signal / variance
        result.append(total)
        scale = 1 / (1 + (1 + noise) * gamma * snr)
        growth = scale * (1 + np.sqrt(gamma) * snr) ** 2
        signal = growth * signal / variance**2
        spread = growth * spread / variance + scale * gamma * snr * noise
    return np.array(np.broadcast_arrays(*result))


@lru_cache(maxsize=256)
def best_gamma(snr: float, noise: float, rounds: int) -> float:
    """The gamma with the highest SNR after so many rounds without fading (section III-D)."""
    if not noise:
        return 1.0
    gammas = np.geomspace(1, 1e-8, 801)
    return float(gammas[combined_snr(np.full(rounds, snr), gammas, noise)[-1].argmax()])
