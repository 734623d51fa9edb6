"""A block of all antennas as one linear system, y = Hx + n.

Yamamoto et al. write it in the frequency domain (eqs. 2 to 4). Their DFT is unitary, so the same
system is kept here in the time domain, where H is banded.
"""

import numpy as np

from harqcomb.observation import Observation, to_tiles
from harqcomb.settings.groups.waveform import BLOCK_SYMBOLS
from harqcomb.simd import LANES, PAIR, Complex, Floats, kernel, load, load_split, splat, store_split
from harqcomb.waveform.single_carrier.layout import GUARD, STRIDE, training


@kernel
def _spread_taps(taps: Floats, first: int, weights: Floats, channel: Floats) -> None:
    tiles, rx, tx, count = taps.shape[:4]
    for row in range(tiles * STRIDE * rx):
        tile, time, antenna = row // (STRIDE * rx), row // rx % STRIDE, row % rx
        weight = load(weights, row * PAIR)
        for source in range(tx):
            link, start = ((tile * rx + antenna) * tx + source), (row * tx + source) * BLOCK_SYMBOLS
            for symbol in range(BLOCK_SYMBOLS):
                tap, value = time - symbol + first, splat(0, np.complex64, LANES)
                if 0 <= tap < count:
                    value = load_split(taps, (link * count + tap) * PAIR) * weight
                store_split(channel, (start + symbol) * PAIR, value)


def new_observation(blocks: int, rx: int, tx: int) -> Observation:
    return Observation.zeros(blocks, STRIDE * rx, BLOCK_SYMBOLS * tx)


def best_window(taps: Complex) -> int:
    """The first of the GUARD + 1 neighbouring taps that hold most power. taps: (..., taps)."""
    profile = (abs(taps) ** 2).reshape(-1, taps.shape[-1]).sum(axis=0, dtype=float)
    return int(np.convolve(profile, np.ones(GUARD + 1), "valid").argmax())


def observe(received: Complex, taps: Complex, first: int, noise: Floats, out: Observation) -> None:
    """Subtract the training, whiten, and write the system. Its rows are by time, then antenna.

    received: (blocks, rx, STRIDE), from where tap `first` brings each block's first symbol.
    taps: (blocks, rx, tx, taps). noise: its variance, to broadcast over (blocks, rx, STRIDE).
    Taps outside the guard bring in the neighbouring blocks. That counts as noise, where it falls.
    """
    blocks, rx, tx, count = taps.shape
    expected = blocks, STRIDE * rx, BLOCK_SYMBOLS * tx
    if received.shape != (blocks, rx, STRIDE) or (out.vectors, out.rx, out.layers) != expected:
        raise ValueError(f"{received.shape} samples and {taps.shape} taps do not fit the system")
    sent_at = np.arange(STRIDE) - np.arange(count)[:, None] + first
    known = np.pad(training(tx), ((0, 0), (BLOCK_SYMBOLS, 0)))[:, sent_at % STRIDE]
    foreign = (sent_at % STRIDE < BLOCK_SYMBOLS) & (sent_at // STRIDE != 0)
    weights = (noise + np.einsum("brk,ki->bri", (abs(taps) ** 2).sum(axis=2), foreign)) ** -0.5
    data = (received - np.einsum("brtk,tki->bri", taps, known)) * weights
    out.received[:] = to_tiles(data.swapaxes(1, 2).reshape(blocks, -1))
    _spread_taps(to_tiles(taps), first, to_tiles(weights.swapaxes(1, 2)), out.channel)


def pass_through(symbols: Complex, taps: Complex) -> Complex:
    """(blocks, rx, STRIDE) samples without noise, where the guard covers the channel.

    symbols: (layers, blocks). taps: (blocks, rx, tx, at most GUARD + 1).
    """
    blocks, _, tx, _ = taps.shape
    data = symbols.T.reshape(blocks, tx, BLOCK_SYMBOLS)
    sent = np.concatenate([data, np.broadcast_to(training(tx), (blocks, tx, GUARD))], axis=2)
    return np.fft.ifft(np.einsum("brtf,btf->brf", np.fft.fft(taps, STRIDE), np.fft.fft(sent)))
