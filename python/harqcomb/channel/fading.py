"""Path gains over time, as a function of the seed and the sample number alone."""

from functools import lru_cache, partial

import numpy as np

from harqcomb.channel.matrices import draw_rayleigh, fixed_matrix
from harqcomb.channel.noise import Gaussian, branch
from harqcomb.channel.profiles import PROFILES, paths
from harqcomb.observation import from_tiles, tile_count
from harqcomb.settings import Settings, SettingsError
from harqcomb.simd import LANES, Complex, Floats, aligned_zeros

_FOR_EVER = 1 << 52  # samples
_KNOTS_PER_CYCLE = 64  # of the largest Doppler shift: straight lines then err by under -58 dB
_JAKES_KNOTS = 2048
_BLOCK_KNOTS = 32


def _draw(settings: Settings, seed: np.random.SeedSequence, page: int, count: int) -> Complex:
    """(count, paths, rx, tx) independent sets of path gains."""
    amplitudes = paths(settings)[1].astype(np.float32)
    draws = count * len(amplitudes)
    tiles = aligned_zeros((tile_count(draws), settings.rx, settings.tx, 2, LANES))
    draw_rayleigh(tiles, Gaussian(branch(seed, page)), settings, 1.0)
    gains = from_tiles(tiles, draws).reshape(count, -1, settings.rx, settings.tx)
    return gains * amplitudes[:, None, None]


def _held_page(settings: Settings, seed: np.random.SeedSequence, knots: int, page: int) -> Complex:
    if settings.channel == "awgn":
        return np.tile(fixed_matrix(settings), (knots + 1, 1, 1, 1))
    return _draw(settings, seed, page, knots + 1)


def _jakes_page(
    settings: Settings, seed: np.random.SeedSequence, doppler: float, page: int
) -> Complex:
    """A Gaussian process with the Jakes spectrum. doppler: cycles a knot.

    An inverse FFT of shaped noise gives a stretch of two pages. Successive stretches overlap by
    half under a sine window, which keeps the process smooth, Gaussian and of constant power.
    """
    size = 2 * _JAKES_KNOTS
    reach = int(doppler * size + 0.5)
    lines = np.arange(-reach, reach + 1)
    # Each line takes the integral of the spectrum over its bin, which is finite at the edges.
    edges = np.arange(-reach - 0.5, reach + 1) / (doppler * size)
    weights = np.sqrt(np.diff(np.arcsin(np.clip(edges, -1, 1))) / np.pi) * size
    old, new = (np.moveaxis(_draw(settings, seed, page + i, len(lines)), 0, -1) for i in (0, 1))
    spectra = np.zeros((2, *old.shape[:-1], size), complex)
    spectra[..., lines] = np.stack([old, new]) * weights
    old, new = np.fft.ifft(spectra)
    knots = np.arange(_JAKES_KNOTS + 1)
    angle = np.pi * knots / size
    gains = old[..., knots - _JAKES_KNOTS] * np.cos(angle) + new[..., knots] * np.sin(angle)
    return np.ascontiguousarray(np.moveaxis(gains, -1, 0), np.complex64)


class Fading:
    """Gains at knots `spacing` samples apart, either held or joined by straight lines.

    `page(n)` is (knots + 1, paths, rx, tx), for the `span` samples from n * span on. A gain covers
    the share `slope` of the way to the next knot with each sample.
    """

    def __init__(self, settings: Settings, period: int, seed: np.random.SeedSequence) -> None:
        doppler = settings.doppler / settings.sample_rate
        named = settings.channel in PROFILES
        if named and doppler * _KNOTS_PER_CYCLE > 1:
            raise SettingsError(
                f"doppler = {settings.doppler:g} must be at most sample-rate / {_KNOTS_PER_CYCLE}."
            )
        if named and doppler * _FOR_EVER > 1:
            self.spacing = int(1 / (doppler * _KNOTS_PER_CYCLE))
            self.slope, knots = 1 / self.spacing, _JAKES_KNOTS
            make = partial(_jakes_page, settings, seed, doppler * self.spacing)
        else:
            static = named or settings.channel == "awgn"
            self.spacing, knots = (_FOR_EVER, 1) if static else (period, _BLOCK_KNOTS)
            self.slope = 0.0
            make = partial(_held_page, settings, seed, knots)
        self.span = knots * self.spacing
        self.page = lru_cache(maxsize=2)(make)

    def gains(self, times: Floats) -> Complex:
        """(times, paths, rx, tx) at sample numbers, which need not be whole."""
        pages, within = np.divmod(times, self.span)
        knots, offsets = np.divmod(within, self.spacing)
        shares = (offsets * self.slope).astype(np.float32)[:, None, None, None]
        first = self.page(int(pages[0]))
        result = np.empty((len(times), *first.shape[1:]), np.complex64)
        for number in np.unique(pages):
            page, chosen = self.page(int(number)), pages == number
            at = knots[chosen].astype(np.intp)
            result[chosen] = page[at] + (page[at + 1] - page[at]) * shares[chosen]
        return result
