"""The channel without a waveform: y = Hx + n on bare vectors, with H known to the receiver."""

import numpy as np

from harqcomb.channel.matrices import draw_rayleigh, fixed_matrix
from harqcomb.channel.noise import Gaussian, branch
from harqcomb.channel.profiles import paths
from harqcomb.observation import Observation, tile_count, to_tiles
from harqcomb.settings import Settings
from harqcomb.simd import (
    LANES,
    PAIR,
    Complex,
    Floats,
    aligned_zeros,
    as_complex,
    kernel,
    load,
    load_split,
    splat,
    store_split,
)


@kernel
def _sum_paths(gains: Floats, steering: Floats, links: int, channel: Floats) -> None:
    """Write each link's frequency response into the tiles of `channel`.

    gains: tiles of one matrix for each link and path. steering: (paths, 2, vectors of a link),
    with LANES zeros at both ends, so that links which share a tile simply add up.
    """
    count, _, width = steering.shape
    length = width - 2 * LANES
    entries = channel.shape[1] * channel.shape[2]
    flat = gains.reshape(-1)
    for tile in range(len(channel)):
        first = tile * LANES // length
        last = min((tile * LANES + LANES - 1) // length, links - 1)
        for entry in range(entries):
            response = splat(0, np.complex64, LANES)
            for link in range(first, last + 1):
                column = (tile + 1) * LANES - link * length
                for path in range(count):
                    draw = link * count + path
                    at = np.uint64((draw // LANES * entries + entry) * PAIR + draw % LANES)
                    gain = complex(flat[at], flat[at + np.uint64(LANES)])
                    row = 2 * path * width + column
                    response += as_complex(load(steering, row), load(steering, row + width)) * gain
            store_split(channel, (tile * entries + entry) * PAIR, response)


@kernel
def _add_signal(channel: Floats, symbols: Complex, sent: Floats, received: Floats) -> None:
    """received += channel @ symbols. sent: (tx, 2, LANES), room for one tile of the symbols."""
    tiles, rx, tx = channel.shape[:3]
    vectors = symbols.shape[1]
    for tile in range(tiles):
        start = tile * LANES
        if start + LANES <= vectors:
            for layer in range(tx):
                store_split(sent, layer * PAIR, load(symbols, layer * vectors + start))
        else:
            for layer in range(tx):
                for lane in range(LANES):
                    symbol = symbols[layer, min(start + lane, vectors - 1)]
                    sent[layer, 0, lane], sent[layer, 1, lane] = symbol.real, symbol.imag
        for row in range(tile * rx, (tile + 1) * rx):
            value = load_split(received, row * PAIR)
            for layer in range(tx):
                entry = load_split(channel, (row * tx + layer) * PAIR)
                value += entry * load_split(sent, layer * PAIR)
            store_split(received, row * PAIR, value)


class VectorChannel:
    """`blocks` independent links side by side, each carrying `vectors_per_block` vectors a call.

    The random numbers drawn depend on neither the symbols nor the SNR.
    """

    def __init__(
        self, settings: Settings, blocks: int, vectors_per_block: int, seed: np.random.SeedSequence
    ) -> None:
        if blocks < 1 or vectors_per_block < 1:
            raise ValueError(f"cannot carry {blocks} blocks of {vectors_per_block} vectors")
        rx, tx = settings.rx, settings.tx
        self._settings, self._blocks = settings, blocks
        self._amplitude = 10 ** (settings.snr / 20)
        self._fading, self._noise = Gaussian(branch(seed, 0)), Gaussian(branch(seed, 1))
        self._observation = Observation.zeros(blocks * vectors_per_block, rx, tx)
        self._sent = aligned_zeros((tx, 2, LANES))
        if settings.channel == "awgn":
            matrix = fixed_matrix(settings) * self._amplitude
            self._matrix = to_tiles(np.broadcast_to(matrix, (LANES, rx, tx)))
        elif settings.channel != "iid":
            delays, amplitudes = paths(settings)
            frequencies = (np.arange(vectors_per_block) + 0.5) / vectors_per_block - 0.5
            steering = amplitudes[:, None] * np.exp(-2j * np.pi * np.outer(delays, frequencies))
            self._steering = aligned_zeros((len(delays), 2, vectors_per_block + 2 * LANES))
            self._steering[..., LANES:-LANES] = np.stack([steering.real, steering.imag], axis=1)
            self._gains = aligned_zeros((tile_count(blocks * len(delays)), rx, tx, 2, LANES))

    def transmit(self, symbols: Complex) -> Observation:
        """Send (tx, vectors) through a new channel. The next call overwrites the result."""
        settings, seen = self._settings, self._observation
        if symbols.shape != (seen.layers, seen.vectors):
            raise ValueError(f"expected symbols {seen.layers, seen.vectors}, got {symbols.shape}")
        if settings.channel == "awgn":
            seen.channel[:] = self._matrix
        elif settings.channel == "iid":
            draw_rayleigh(seen.channel, self._fading, settings, self._amplitude)
        else:
            draw_rayleigh(self._gains, self._fading, settings, self._amplitude)
            _sum_paths(self._gains, self._steering, self._blocks, seen.channel)
        self._noise.fill(seen.received, 0.5**0.5)
        symbols = np.ascontiguousarray(symbols, np.complex64)
        _add_signal(seen.channel, symbols, self._sent, seen.received)
        return seen
