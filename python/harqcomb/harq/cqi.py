"""A stream's channel quality indicator, CQI.

It is the SNR at which a channel without fading would carry as much.
This is the mutual-information effective SNR. A packet fails with any of its code blocks, so it is
taken over the worst block. It depends on the modulation, so it is measured for each.
"""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from harqcomb.combining.base import Belief
from harqcomb.harq.mcs import MODULATIONS
from harqcomb.harq.transport import Transport
from harqcomb.modem.constellation import levels
from harqcomb.modem.demapping import new_likelihoods
from harqcomb.simd import Floats, Integers, kernel

QUALITY_BYTES = len(MODULATIONS)  # of one stream in one frame
_LOWEST_DB, _STEP_DB = -20.0, 0.25
# The leading bits of a float32 are a logarithmic scale, with 16 steps to the octave.
_SHIFT = 19
_FIRST, _END = (np.array([2.0**-8, 2.0**12], np.float32).view(np.int32) >> _SHIFT).tolist()
_SNRS = (np.arange(_FIRST, _END, dtype=np.int32) << _SHIFT | 1 << _SHIFT - 1).view(np.float32)
_DECIBELS = 10 * np.log10(_SNRS)
_LEAST_LOSS = 1e-5


@cache
def _losses(bits_per_symbol: int) -> Floats:
    """1 - I(bit; LLR) at each of `_SNRS`, as a mean over a symbol's bits, by Gauss-Hermite."""
    amplitudes = levels(bits_per_symbol).astype(float)
    nodes, weights = np.polynomial.hermite.hermgauss(24)
    gaps = np.sqrt(_SNRS)[:, None, None] * np.subtract.outer(amplitudes, amplitudes)
    # (SNR, level sent, level tried, noise)
    likelihoods = np.exp(-((gaps[..., None] + nodes) ** 2))
    labels, loss = np.arange(len(amplitudes)), np.zeros(len(_SNRS))
    for bit in range(bits_per_symbol // 2):
        agree = (labels[:, None] ^ labels) >> bit & 1 == 0
        right = (likelihoods * agree[..., None]).sum(axis=2)
        loss += np.log2(likelihoods.sum(axis=2) / right).mean(axis=1) @ weights
    return (loss / (np.sqrt(np.pi) * (bits_per_symbol // 2))).astype(np.float32)


def information(snr_db: ArrayLike, bits_per_symbol: int) -> Floats:
    """Mutual information of a coded bit and its LLR, for QAM without fading."""
    return 1 - np.interp(np.asarray(snr_db), _DECIBELS, _losses(bits_per_symbol))


def snr_for(information: ArrayLike, bits_per_symbol: int) -> Floats:
    """The inverse of `information`, in dB. It levels off where next to nothing is lost."""
    losses = _losses(bits_per_symbol)
    usable = losses > _LEAST_LOSS
    return np.interp(np.asarray(information), 1 - losses[usable], _DECIBELS[usable])


@kernel
def _worst_blocks(raw: Integers, losses: Floats, blocks: int, length: int, worst: Floats) -> None:
    """raw: (layers, vectors) the bits of each SINR. worst: (streams,) the largest mean loss."""
    group, last = len(raw) // len(worst), len(losses) - 1
    for stream in range(len(worst)):
        for block in range(blocks):
            total = np.float32(0)
            for layer in range(stream * group, (stream + 1) * group):
                run = raw[layer, block * length :]
                for i in range(length):
                    total += losses[np.uint32(min(max((run[i] >> _SHIFT) - _FIRST, 0), last))]
            worst[stream] = max(worst[stream], total / (group * length))


def measure(sinr: Floats, transport: Transport) -> bytes:
    """sinr: float32 on the widest layout's grid. Gives (streams, modulations) codes."""
    if sinr.shape != transport.grid or sinr.dtype != np.float32:
        raise ValueError(f"expected {transport.grid} float32 SINRs, not {sinr.shape}")
    raw, decibels = np.ascontiguousarray(sinr).view(np.int32), []
    for layout in transport.by_bits.values():
        bits, (blocks, streams) = layout.bits_per_symbol, layout.shape
        worst = np.zeros(streams, np.float32)
        _worst_blocks(raw, _losses(bits), blocks, layout.length, worst)
        decibels.append(snr_for(1 - worst, bits))
    return from_decibels(np.stack(decibels, axis=1))


def from_decibels(decibels: Floats) -> bytes:
    """A byte for each value, in C order."""
    codes = np.rint((decibels - _LOWEST_DB) / _STEP_DB)
    return bytes(codes.clip(0, 255).astype(np.uint8).tobytes())


def to_decibels(codes: bytes) -> Floats:
    return _LOWEST_DB + _STEP_DB * np.frombuffer(codes, np.uint8)


class CqiMeter:
    """Measures the CQIs of one process, each over all the rounds of its packet so far."""

    def __init__(self, transport: Transport) -> None:
        self._transport = transport
        self._likelihoods = new_likelihoods(transport.grid[0], transport.vectors)
        adds_llrs = transport.settings.combiner == "llr"
        self._summed = np.zeros(transport.grid, np.float32) if adds_llrs else None

    def measure(self, belief: Belief, earlier: Integers) -> bytes:
        """belief: just combined. earlier: (blocks, streams), as from a `History`."""
        sinr = belief.likelihoods(self._likelihoods)[:, 2, : belief.grid[1]]
        if self._summed is not None:
            self._summed.reshape(earlier.shape[1], -1)[earlier[0] < 0] = 0
            self._summed += sinr
        return measure(sinr if self._summed is None else self._summed, self._transport)


def read(qualities: bytes) -> Floats:
    """What `measure` gave, as (streams, modulations) in dB."""
    return to_decibels(qualities).reshape(-1, QUALITY_BYTES)
