"""An upper bound on the throughput of per-antenna Chase HARQ, from mutual information.

The code is ideal: long, of the link's rate, and decoded exactly when the mutual information is at
least that rate. Whatever the receiver, two things then hold.

1. A packet does no better than with all other antennas known. Its rounds then add up to one scalar
   channel, whose information is computed exactly for the constellation.
2. The packets that pass in their first round were seen in one frame only. So every subset of them
   fits the information of its antennas with all others known: the multiple-access region. For two
   or more antennas that information is bounded by that of Gaussian symbols.

With one transmit antenna this is the exact outage throughput. With more, each step errs upwards, so
the SNR that it gives is too low, and a receiver's distance from it is overstated.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import gammaincc, gammaincinv, logsumexp

from harqcomb.coding.codes import find_code
from harqcomb.harq.layout import vectors_per_block
from harqcomb.modem.constellation import levels
from harqcomb.settings import Settings, SettingsError

_NODES, _QUANTILES = 48, 256
_MOST_ANTENNAS = 8  # every subset of them is tried
_DECIBELS = -60.0, 100.0


def symbol_information(bits_per_symbol: int, snr: ArrayLike) -> np.ndarray:
    """I(x; y) in bits for y = sqrt(snr) x + n, by Gauss-Hermite quadrature on each axis."""
    amplitudes = levels(bits_per_symbol).astype(float)
    noise, weights = np.polynomial.hermite.hermgauss(_NODES)
    gaps = np.multiply.outer(np.sqrt(snr), amplitudes[:, None] - amplitudes)[..., None]
    doubt = logsumexp(-gaps * (gaps + 2 * noise), axis=-2).mean(axis=-2) @ weights / np.sqrt(np.pi)
    return np.asarray(bits_per_symbol - min(bits_per_symbol, 2) * doubt / np.log(2))


class ThroughputBound:
    """For Rayleigh fading that is new in each round (`block`) or in each vector (`iid`).

    draws: channel matrices over which the second condition is averaged.
    """

    def __init__(self, settings: Settings, draws: int) -> None:
        _check(settings)
        self._settings, self._ergodic = settings, settings.channel == "iid"
        #: Bits of the message, its CRC included, in each symbol.
        self.rate = find_code(settings.code).k / vectors_per_block(settings)
        bits, tx = settings.bits_per_symbol, settings.tx
        needed = brentq(
            lambda db: symbol_information(bits, 10 ** (db / 10)) - self.rate, *_DECIBELS
        )
        self._needed = 10 ** (needed / 10)
        parts = np.random.default_rng(settings.seed).normal(size=(2, draws, settings.rx, tx))
        channel = (parts[0] + 1j * parts[1]) / np.sqrt(2)
        gram = channel.conj().swapaxes(1, 2) @ channel
        # By subset of the antennas, whose bits name them: (draws, size) eigenvalues.
        self._gains = {}
        for subset in range(1, 1 << tx):
            chosen = np.flatnonzero(subset >> np.arange(tx) & 1)
            self._gains[subset] = np.linalg.eigvalsh(gram[:, chosen[:, None], chosen]).clip(0)

    def _alone(self, snr: float) -> np.ndarray:
        """(rounds,): the share of packets decoded by each round, with the other antennas known."""
        branches = self._settings.rx * np.arange(1, self._settings.rounds + 1)
        if not self._ergodic:
            return np.asarray(gammaincc(branches, self._needed / snr))
        gains = gammaincinv(branches[:, None], (np.arange(_QUANTILES) + 0.5) / _QUANTILES)
        information = symbol_information(self._settings.bits_per_symbol, snr * gains).mean(axis=1)
        return np.asarray(information >= self.rate, float)

    def first_round_share(self, snr_db: float) -> float:
        """The mean share of the antennas in the largest set that one frame can carry."""
        snr, tx = 10 ** (snr_db / 10), self._settings.tx
        fits: dict[int, np.ndarray] = {}
        largest = np.zeros(1)
        for subset, gains in self._gains.items():
            size = gains.shape[1]
            if size == 1:
                fit = (
                    self._alone(snr)[:1] > 0 if self._ergodic else snr * gains[:, 0] >= self._needed
                )
            else:
                information = np.log2(1 + snr * gains).sum(axis=1)
                fit = (information.mean() if self._ergodic else information) >= size * self.rate
                for antenna in range(tx):
                    if subset >> antenna & 1:
                        fit = fit & fits[subset ^ 1 << antenna]
            fits[subset], largest = fit, np.maximum(largest, size * fit)
        return float(largest.mean() / tx)

    def throughput(self, snr_db: float) -> float:
        """Packets delivered per packet transmission, at most."""
        decoded = self._alone(10 ** (snr_db / 10))
        share = self.first_round_share(snr_db) if self._settings.tx > 1 else 1.0
        if len(decoded) == 1:
            return float(min(decoded[0], share))
        # A packet takes `slots - first` transmissions on average, and at most `share` of all
        # transmissions are first-round successes.
        slots = 2 + np.sum(1 - decoded[1:-1])
        first = min(decoded[0], slots * share / (1 + share))
        return float(decoded[-1] / (slots - first))

    def snr_for(self, throughput: float) -> float:
        """The SNR in dB below which no receiver reaches a throughput."""
        if not 0 < throughput < 1:
            raise SettingsError(f"throughput = {throughput} must be between 0 and 1.")
        return float(brentq(lambda db: self.throughput(db) - throughput, *_DECIBELS, xtol=0.002))


def _check(s: Settings) -> None:
    plain = (s.waveform, s.retransmit, s.precoding) == ("none", "chase", "none")
    other = s.rearrange or s.bundling or s.blanking or s.tx_correlation or s.rx_correlation
    other = other or s.k_factor or s.round_correlation or s.interferer or s.csi != "perfect"
    if not plain or other or s.antennas_per_packet > 1 or s.channel not in ("iid", "block"):
        raise SettingsError(
            "the bound is for plain per-antenna Chase HARQ on a known, uncorrelated iid or block "
            "Rayleigh channel, with no interferer."
        )
    if s.tx > _MOST_ANTENNAS:
        raise SettingsError(
            f"the bound takes up to {_MOST_ANTENNAS} transmit antennas, not {s.tx}."
        )
