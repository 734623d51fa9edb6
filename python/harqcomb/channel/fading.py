"""Path gains over time, as a function of the seed and the sample number alone."""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from harqcomb.channel.matrices import draw_rayleigh, fixed_matrix, rician
from harqcomb.channel.noise import Gaussian, branch
from harqcomb.channel.profiles import paths
from harqcomb.channel.trace import Trace, load_trace
from harqcomb.observation import from_tiles, tile_count
from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.channel_names import has_profile, is_trace
from harqcomb.settings.groups.channel import k_factor
from harqcomb.simd import LANES, Complex, Floats, aligned_zeros

_FOR_EVER = 1 << 52  # samples
_KNOTS_PER_CYCLE = 64  # of the largest Doppler shift: straight lines then err by under -58 dB
_JAKES_KNOTS = 2048
_BLOCK_KNOTS = 32
_NO_PAGE = 1 << 62  # a branch of the seed that no page takes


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
        gains = fixed_matrix(settings)[None, None]
    else:
        gains = _draw(settings, seed, page, knots)
    return np.stack([gains, np.zeros_like(gains)], axis=1)


def _trace_page(trace: Trace, period: int, start: float, page: int) -> Complex:
    bursts = page * _BLOCK_KNOTS + np.arange(_BLOCK_KNOTS)
    gains = trace.taps[1][trace.playing(bursts, period, start)]
    return np.stack([gains, np.zeros_like(gains)], axis=1)


def _rician_page(
    scattered: Callable[[int], Complex], direct: Complex, amplitude: float, page: int
) -> Complex:
    gains = scattered(page) * np.float32(amplitude)
    gains[:, 0, 0] += direct
    return gains


def _jakes_page(
    settings: Settings, seed: np.random.SeedSequence, spacing: int, page: int
) -> Complex:
    """A Gaussian process with the Jakes spectrum.

    An inverse FFT of shaped noise gives a stretch of two pages. Successive stretches overlap by
    half under a sine window, which keeps the process smooth, Gaussian and of constant power.
    """
    from scipy.fft import ifft  # slow to import, and unlike NumPy 1 it works in single precision

    size = 2 * _JAKES_KNOTS
    doppler = settings.doppler / settings.sample_rate * spacing * size  # in FFT bins
    reach = int(doppler + 0.5)
    lines = np.arange(-reach, reach + 1)
    # Each line takes the integral of the spectrum over its bin, which is finite at the edges.
    edges = np.arange(-reach - 0.5, reach + 1) / doppler
    weights = np.sqrt(np.diff(np.arcsin(np.clip(edges, -1, 1))) / np.pi) * size
    draws = np.stack([_draw(settings, seed, page + later, len(lines)) for later in (0, 1)])
    spectra = np.zeros((2, size, *draws.shape[2:]), np.complex64)
    spectra[:, lines] = draws * weights[:, None, None, None]
    old, new = ifft(spectra, axis=1, overwrite_x=True)
    angle = np.linspace(0, np.pi / 2, _JAKES_KNOTS + 1, dtype=np.float32)[:, None, None, None]
    gains = new[: _JAKES_KNOTS + 1] * np.sin(angle)
    gains[:-1] += old[_JAKES_KNOTS:] * np.cos(angle[:-1])
    return np.stack([gains[:-1], np.diff(gains, axis=0) * np.float32(1 / spacing)], axis=1)


class Fading:
    """Gains at knots `spacing` samples apart, held or, if `moving`, joined by straight lines.

    `page(n)` covers the `span` samples from n * span on. It is (knots, 2, paths, rx, tx): the gain
    at each knot, and its change with each sample after that.
    rewound: a trace starts at its first snapshot, and not at random.
    """

    def __init__(
        self, settings: Settings, period: int, seed: np.random.SeedSequence, rewound: bool = False
    ) -> None:
        doppler = settings.doppler / settings.sample_rate
        named = has_profile(settings.channel)
        if named and doppler * _KNOTS_PER_CYCLE > 1:
            raise SettingsError(
                f"doppler = {settings.doppler:g} must be at most sample-rate / {_KNOTS_PER_CYCLE}."
            )
        self.moving = named and doppler * _FOR_EVER > 1
        if is_trace(settings.channel):
            start = 0 if rewound else np.random.default_rng(branch(seed, _NO_PAGE)).random()
            self.spacing, knots = period, _BLOCK_KNOTS
            make = partial(_trace_page, load_trace(settings), period, start)
        elif self.moving:
            self.spacing = int(1 / (doppler * _KNOTS_PER_CYCLE))
            knots = _JAKES_KNOTS
            make = partial(_jakes_page, settings, seed, self.spacing)
        else:
            static = named or settings.channel == "awgn"
            self.spacing, knots = (_FOR_EVER, 1) if static else (period, _BLOCK_KNOTS)
            make = partial(_held_page, settings, seed, knots)
        if k_factor(settings):
            make = partial(_rician_page, make, *rician(settings, 1, branch(seed, _NO_PAGE)))
        self.span = knots * self.spacing
        self.page = lru_cache(maxsize=2)(make)

    def gains(self, times: Floats) -> Complex:
        """(times, paths, rx, tx) at times: (times,) sample numbers, which need not be whole."""
        pages, within = np.divmod(times, self.span)
        knots, offsets = np.divmod(within, self.spacing)
        result = np.empty((len(times), *self.page(int(pages.min())).shape[2:]), np.complex64)
        for number in np.unique(pages):
            chosen = pages == number
            rows = self.page(int(number))[knots[chosen].astype(np.intp)]
            result[chosen] = rows[:, 0] + rows[:, 1] * offsets[chosen, None, None, None]
        return result
