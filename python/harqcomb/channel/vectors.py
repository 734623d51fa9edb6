"""The channel without a waveform: y = Hx + n on bare vectors."""

from collections.abc import Callable

import numpy as np

from harqcomb.channel.estimation import PilotEstimator
from harqcomb.channel.matrices import draw_rayleigh, fixed_matrix, rician
from harqcomb.channel.noise import Gaussian, branch
from harqcomb.channel.profiles import paths
from harqcomb.channel.trace import load_trace
from harqcomb.observation import Observation, move_lanes, tile_count, to_tiles
from harqcomb.settings import Settings
from harqcomb.settings.channel_names import is_trace
from harqcomb.settings.groups.channel import k_factor, round_correlation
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


class _Draws:
    """Fading gains of `links` links in tiles, which may be Rician and remember the last round.

    direct: (gains of a link,) the weight of the line of sight in each.
    """

    def __init__(
        self, settings: Settings, links: int, direct: Floats, seed: np.random.SeedSequence
    ) -> None:
        self._settings, self._source = settings, Gaussian(branch(seed, 0))
        self._amplitude = 10 ** (settings.snr / 20)
        self._memory = round_correlation(settings)
        self._last: Floats | None = None
        self._direct = None
        if k_factor(settings):
            lines, rest = rician(settings, links, branch(seed, 3))
            gains = np.einsum("lrt,g->lgrt", lines, direct * self._amplitude)
            self._direct = to_tiles(gains.reshape(-1, settings.rx, settings.tx))
            self._amplitude *= rest

    def draw(self, tiles: Floats) -> None:
        """The next round's gains: a first-order autoregression, plus the line of sight.

        tiles: (tiles, rx, tx, 2, LANES), which it fills.
        """
        draw_rayleigh(tiles, self._source, self._settings, self._amplitude)
        if self._last is not None:
            tiles *= (1 - self._memory**2) ** 0.5
            tiles += self._memory * self._last
        if self._memory:
            self._last = tiles.copy()
        if self._direct is not None:
            tiles += self._direct


#: Writes the next round's matrices, times the root of the SNR, to (tiles, rx, tx, 2, LANES).
_Model = Callable[[Floats], None]


def _fixed(settings: Settings) -> _Model:
    matrix = fixed_matrix(settings) * 10 ** (settings.snr / 20)
    tile = to_tiles(np.broadcast_to(matrix, (LANES, *matrix.shape)))
    return lambda channel: np.copyto(channel, tile)


def _multipath(settings: Settings, links: int, length: int, seed: np.random.SeedSequence) -> _Model:
    delays, amplitudes = paths(settings)
    frequencies = (np.arange(length) + 0.5) / length - 0.5
    responses = amplitudes[:, None] * np.exp(-2j * np.pi * np.outer(delays, frequencies))
    steering = aligned_zeros((len(delays), 2, length + 2 * LANES))
    steering[..., LANES:-LANES] = np.stack([responses.real, responses.imag], axis=1)
    gains = aligned_zeros((tile_count(links * len(delays)), settings.rx, settings.tx, 2, LANES))
    draws = _Draws(settings, links, np.eye(len(delays))[0] / amplitudes[0], seed)

    def write(channel: Floats) -> None:
        draws.draw(gains)
        _sum_paths(gains, steering, links, channel)

    return write


def _measured(settings: Settings, links: int, length: int, seed: np.random.SeedSequence) -> _Model:
    """Each link starts anywhere in the trace, and takes the next snapshot in each round."""
    trace, amplitude = load_trace(settings), np.float32(10 ** (settings.snr / 20))
    rng = np.random.default_rng(branch(seed, 0))
    steps = rng.integers(max(2 * trace.snapshots - 2, 1), size=links)
    places = np.arange(2 * settings.rx * settings.tx)

    def write(channel: Floats) -> None:
        matrices = trace.matrices(steps, length).reshape(links * length, -1) * amplitude
        move_lanes(matrices, places, channel, into_tiles=True)
        steps[:] += 1

    return write


class VectorChannel:
    """`blocks` independent links side by side, each carrying `vectors_per_block` vectors a call.

    The random numbers drawn depend on neither the symbols nor the SNR.
    """

    def __init__(
        self, settings: Settings, blocks: int, vectors_per_block: int, seed: np.random.SeedSequence
    ) -> None:
        if blocks < 1 or vectors_per_block < 1:
            raise ValueError(f"cannot carry {blocks} blocks of {vectors_per_block} vectors")
        self._noise = Gaussian(branch(seed, 1))
        self._observation = Observation.zeros(blocks * vectors_per_block, settings.rx, settings.tx)
        self._sent = aligned_zeros((settings.tx, 2, LANES))
        if settings.channel == "awgn":
            self._model = _fixed(settings)
        elif settings.channel == "iid":
            self._model = _Draws(settings, blocks, np.ones(vectors_per_block), seed).draw
        else:
            model = _measured if is_trace(settings.channel) else _multipath
            self._model = model(settings, blocks, vectors_per_block, seed)
        estimated = settings.waveform == "none" and settings.csi == "estimated"
        self._estimator = PilotEstimator(settings, blocks, branch(seed, 4)) if estimated else None

    def transmit(self, symbols: Complex) -> Observation:
        """Send (tx, vectors) through the next round's channel. The next call overwrites it."""
        seen = self._observation
        if symbols.shape != (seen.layers, seen.vectors):
            raise ValueError(f"expected symbols {seen.layers, seen.vectors}, got {symbols.shape}")
        self._model(seen.channel)
        self._noise.fill(seen.received, 0.5**0.5)
        symbols = np.ascontiguousarray(symbols, np.complex64)
        _add_signal(seen.channel, symbols, self._sent, seen.received)
        if self._estimator:
            self._estimator.estimate(seen)
        return seen
