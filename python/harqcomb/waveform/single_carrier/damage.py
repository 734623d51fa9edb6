"""Harm that comes between two soundings, which the noise measured in them does not show.

Taken on trust, such samples would spoil the combiner for the packet's later rounds too.
"""

import numpy as np

from harqcomb.settings.groups.waveform import BLOCK_SYMBOLS
from harqcomb.simd import Complex, Floats, Mask
from harqcomb.waveform.single_carrier.layout import GUARD, STRIDE, training

# Times the mean power. A Gaussian sample passes it once in 10^11.
_LOUDEST = 25.0
# A coarse converter gives a lone zero now and then.
_SHORTEST_DROPOUT = 4
# The training of a sound block is seldom this many times further off than predicted.
_BY_CHANCE = 5.0


def lost_samples(raw: Complex, gain: Floats) -> Mask:
    """Those of (rx, n) that are not finite, far too loud, or a run of zeros.

    gain: (rx,) what gives the head unit power.
    """
    # Here, so that a link with another waveform starts without it.
    from scipy.ndimage import binary_opening

    with np.errstate(all="ignore"):
        power = (raw.real**2 + raw.imag**2) * gain[:, None] ** 2
    return ~(power < _LOUDEST) | binary_opening(power == 0, np.ones((1, _SHORTEST_DROPOUT)))


def excess_noise(received: Complex, taps: Complex, first: int, noise: Floats) -> Floats:
    """(blocks,) factors for the noise: 1, unless a block's training equalises badly.

    The arguments are as for `blocks.observe`, with (rx,) noise.
    received: (blocks, rx, STRIDE). taps: (blocks, rx, tx, taps).
    """
    powers = (abs(taps) ** 2).sum(axis=2)
    beyond = powers.sum(axis=2) - powers[..., first : first + GUARD + 1].sum(axis=2)
    scale = (noise + np.maximum(beyond, 0)) ** -0.5
    advance = np.exp(2j * np.pi * first * np.arange(STRIDE) / STRIDE)
    channel = np.fft.fft(taps, STRIDE) * advance * scale[..., None, None]
    gram = np.einsum("brtf,bruf->bftu", channel.conj(), channel)
    covariance = np.linalg.inv(gram + np.eye(taps.shape[2]))
    matched = np.einsum("brtf,brf->bft", channel.conj(), np.fft.fft(received) * scale[..., None])
    estimate = np.fft.ifft(np.einsum("bftu,bfu->btf", covariance, matched))
    errors = (abs(estimate[..., BLOCK_SYMBOLS:] - training(taps.shape[2])) ** 2).mean(axis=2)
    predicted = np.einsum("bftt->bt", covariance).real / STRIDE
    factors = np.maximum((errors / predicted).mean(axis=1) - _BY_CHANCE, 1)
    # Harm that ends within a block shows only in the training before it.
    return np.maximum(factors, np.r_[1, factors[:-1]])
