"""A fading channel that acts on the resource grid. It is still within a symbol, and leaks nothing
between symbols or subcarriers."""

from typing import NamedTuple

import numpy as np

from harqcomb.channel.matrices import draw_rayleigh, fixed_matrix, rician
from harqcomb.channel.noise import Gaussian, branch
from harqcomb.channel.profiles import paths
from harqcomb.nr.grant import PRB, SYMBOLS
from harqcomb.observation import tile_count, to_tiles
from harqcomb.settings.groups.channel import k_factor
from harqcomb.sim.nr.scenario import Scenario
from harqcomb.simd import (
    LANES,
    PAIR,
    Complex,
    Floats,
    aligned_zeros,
    kernel,
    load,
    load_split,
    store,
    total,
)


class Realisation(NamedTuple):
    """One user's channel. Each path is a sum of LANES waves from random directions, which gives it
    Jakes's spectrum.

    waves: (paths, rx, layers, 2, LANES), Gaussian. shifts: (paths, LANES), their Doppler in Hz.
    direct: (rx, layers), the first path's part that does not fade.
    """

    waves: Floats
    shifts: Floats
    direct: Complex


@kernel
def _carry(
    waves: Floats, turns: Complex, direct: Complex, delays: Floats, sent: Complex, heard: Complex
) -> None:
    """turns: (symbols, paths, LANES), of each wave. delays: (tiles, paths, 2, LANES), the phases
    of each path across subcarriers. sent, heard: (layers or rx, symbols, whole tiles)."""
    count, rx, layers = waves.shape[:3]
    taps, row = np.empty(count, np.complex64), sent.shape[2]
    for symbol in range(SYMBOLS):
        for link in range(rx * layers):
            antenna, layer = divmod(link, layers)
            for path in range(count):
                wave = load_split(waves, (path * rx * layers + link) * PAIR)
                taps[path] = total(wave * load(turns, (symbol * count + path) * LANES))
            taps[0] += direct[antenna, layer]
            for tile in range(len(delays)):
                response = load_split(delays, tile * count * PAIR) * taps[0]
                for path in range(1, count):
                    response += load_split(delays, (tile * count + path) * PAIR) * taps[path]
                symbols = load(sent, (layer * SYMBOLS + symbol) * row + tile * LANES)
                at = (antenna * SYMBOLS + symbol) * row + tile * LANES
                store(heard, at, load(heard, at) + response * symbols)


class GridChannel:
    """The channel of a scenario's settings, with unit power between any two antennas."""

    def __init__(self, scenario: Scenario) -> None:
        self._settings = settings = scenario.settings
        self._width, self._slot_seconds = PRB * scenario.prbs, 15 / scenario.scs_hz
        delays, self._amplitudes = paths(settings)
        cycles = np.outer(np.arange(self._width) * scenario.scs_hz, delays / settings.sample_rate)
        self._delays = to_tiles(np.exp(-2j * np.pi * cycles))
        self._row = tile_count(self._width) * LANES

    def draw(self, user: int, seed: np.random.SeedSequence) -> Realisation:
        settings, count = self._settings, len(self._amplitudes)
        waves = aligned_zeros((count, settings.rx, settings.tx, 2, LANES))
        direct, scattered = fixed_matrix(settings), 1.0
        if settings.channel != "awgn":
            direct = np.zeros_like(direct)
            if k_factor(settings):
                (direct,), scattered = rician(settings, 1, branch(seed, 0))
            draw_rayleigh(waves, Gaussian(seed), settings, scattered / LANES**0.5)
            waves *= self._amplitudes[:, None, None, None, None]
        angles = np.random.default_rng(branch(seed, 1)).uniform(0, np.pi, (count, LANES))
        own = slice(user * settings.layers_per_packet, (user + 1) * settings.layers_per_packet)
        return Realisation(
            waves[:, :, own].copy(), settings.doppler * np.cos(angles), direct[:, own].copy()
        )

    def receive(
        self, users: list[tuple[Complex, Realisation, int]], seed: np.random.SeedSequence
    ) -> Complex:
        """The (rx, symbols, subcarriers) grid, with noise.

        users: each one's (layers, symbols, subcarriers), its channel, and the age of that in slots.
        """
        heard = np.empty((self._settings.rx, SYMBOLS, self._row), np.complex64)
        Gaussian(seed).fill(heard.view(np.float32), 10 ** (-self._settings.snr / 20) / 2**0.5)
        for grid, (waves, shifts, direct), age in users:
            sent = np.zeros((waves.shape[2], SYMBOLS, self._row), np.complex64)
            sent[..., : self._width] = grid
            times = (age + np.arange(SYMBOLS) / SYMBOLS) * self._slot_seconds
            angles = (2 * np.pi * (times[:, None, None] * shifts % 1)).astype(np.float32)
            turns = np.cos(angles) + np.complex64(1j) * np.sin(angles)
            _carry(waves, turns, direct, self._delays, sent, heard)
        return np.ascontiguousarray(heard[..., : self._width])
