"""Signal, noise and channel from the preamble, for a burst that has no body to measure them on."""

from functools import partial

import numpy as np

from harqcomb.observation import Observation
from harqcomb.simd import Complex, Floats, Integers, aligned_zeros
from harqcomb.waveform.base import Burst, mean_ratio
from harqcomb.waveform.conditioning import Conditioner
from harqcomb.waveform.sync.format import (
    BLOCK,
    HEAD_CARRIERS,
    HEAD_SAMPLES,
    PREAMBLE_BLOCKS,
    preamble,
)
from harqcomb.waveform.sync.lock import Lock

_EARLY = 24  # samples by which a path's first ripples may come before the burst's start
_SETTLED = BLOCK // 2  # samples into a block, from where all paths bring that block
_LEAST_NOISE = 1e-6  # of a signal of unit power
_MARGIN = 4  # taps on either side of the paths that were seen


class HeadSounder:
    """Makes the `Burst` of a head alone. Interference counts as noise in it.

    carriers: (subcarriers,) for which to give the channel, in cycles a sample and rising.
    mean_power: that of a transmit antenna.
    """

    def __init__(
        self, rx: int, tx: int, carriers: Floats, mean_power: float, sample_rate: float
    ) -> None:
        self._tx, self._carriers, self._sample_rate = tx, carriers, sample_rate
        self._amplitude = (mean_power / len(HEAD_CARRIERS)) ** 0.5
        self._conditioner = Conditioner(rx)
        self._blocks = aligned_zeros((rx, PREAMBLE_BLOCKS, BLOCK), np.complex64)
        self._nothing = Observation.zeros(0, rx, tx)

    def receive(self, samples: Complex, lock: Lock, origin: int, length: int) -> Burst:
        """samples: (rx, n), from sample `origin` of the stream on. length: of the burst."""
        self._conditioner.measure(samples, lock.start, HEAD_SAMPLES)
        self._conditioner.cut(samples, lock.start - _EARLY, BLOCK, lock.cfo, self._blocks)
        first, second, third = self._blocks[..., _SETTLED:].swapaxes(0, 1)
        # The blocks are A, A, -A. Their second difference is blind to a channel that moves
        # steadily, and the sum of the last two to an amplifier that turned on late.
        noise = np.minimum(_power(first - 2 * second - third) / 6, _power(second + third) / 1.5)
        noise = np.maximum(noise, _LEAST_NOISE)
        signal = np.maximum(_power(self._blocks[:, 1]) - noise, 0) / self._tx
        snr = mean_ratio((signal * BLOCK / len(HEAD_CARRIERS)).tolist(), noise.tolist())
        scales = np.array([1 / gain if gain else 0.0 for gain in self._conditioner.gain.tolist()])
        block = self._blocks[:, 1] * (scales[:, None] / self._amplitude)
        delays = np.arange(lock.earliest - _MARGIN, lock.latest + _MARGIN + 1)
        return Burst(
            header=lock.header,
            observation=self._nothing,
            start=origin + lock.start,
            samples=length,
            overhead=lock.shape.overhead if lock.shape else 0,
            cfo=lock.cfo * self._sample_rate,
            clock_offset=0.0,
            snr=snr,
            sinr=snr,
            noise=noise * scales**2,
            interference=np.zeros(len(noise)),
            channel=partial(_fit_paths, block, self._tx, delays, snr, self._carriers),
            advice=lambda: None,
        )


def _power(samples: Complex) -> Floats:
    """(rx,) of (rx, n)."""
    return np.asarray((samples.real**2 + samples.imag**2).mean(axis=1), float)


def _fit_paths(block: Complex, tx: int, delays: Integers, snr: float, carriers: Floats) -> Complex:
    """The (carriers, rx, tx) LMMSE channel, from (rx, BLOCK) samples of the preamble's middle.

    delays: (taps,) where paths may lie. snr: in dB.
    """
    heard = np.fft.fft(block, norm="forward")[:, HEAD_CARRIERS]
    turns = np.exp(-2j * np.pi / BLOCK * np.outer(delays + _EARLY, HEAD_CARRIERS))
    paths = (preamble(tx)[:, None] * turns).reshape(-1, len(HEAD_CARRIERS))
    gram = paths.conj() @ paths.T + len(delays) * 10 ** (-snr / 10) * np.eye(len(paths))
    taps = np.linalg.solve(gram, paths.conj() @ heard.T).reshape(tx, len(delays), -1)
    turns = np.exp(-2j * np.pi * np.outer(carriers, delays))
    return np.einsum("kd,tdr->krt", turns, taps).astype(np.complex64)
