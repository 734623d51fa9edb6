"""Channel matrices: that of `awgn`, lines of sight, and correlated Rayleigh draws."""

import numpy as np
from numpy.typing import ArrayLike

from harqcomb.channel.noise import Gaussian
from harqcomb.settings import Settings
from harqcomb.settings.groups.channel import k_factor
from harqcomb.simd import PAIR, Complex, Floats, kernel, load_split, store_split


def fixed_matrix(settings: Settings) -> Complex:
    """(rx, tx): a corner of a DFT matrix, so that the shorter side is orthogonal."""
    turns = np.outer(range(settings.rx), range(settings.tx)) / max(settings.rx, settings.tx)
    return np.exp(-2j * np.pi * turns).astype(np.complex64)


def array_response(antennas: int, angles: ArrayLike) -> Complex:
    """(..., antennas) phases of plane waves along a line of antennas half a wavelength apart.

    angles: (...) radians from broadside.
    """
    return np.exp(1j * np.pi * np.sin(angles)[..., None] * np.arange(antennas))


def rician(settings: Settings, links: int, seed: np.random.SeedSequence) -> tuple[Complex, float]:
    """(links, rx, tx) lines of sight in random directions, and the amplitude left to the rest."""
    factor = k_factor(settings)
    arrival, departure, phase = np.random.default_rng(seed).uniform(-np.pi, np.pi, (3, links))
    gains = (factor / (factor + 1)) ** 0.5 * np.exp(1j * phase)
    columns = array_response(settings.rx, arrival) * gains[:, None]
    direct = columns[:, :, None] * array_response(settings.tx, departure)[:, None]
    return direct.astype(np.complex64), (factor + 1) ** -0.5


@kernel
def _correlate(values: Floats, correlation: float) -> None:
    """Give axis 1 of (any, antennas, whole tile entries) the correlation c^|i - j|.

    This first-order recursion is the Cholesky factor of that matrix, and holds at c = 1 too.
    """
    groups, antennas, width = values.shape
    innovation = np.sqrt(1 - correlation**2)
    for group in range(groups):
        for index in range((group * antennas + 1) * width, (group + 1) * antennas * width, PAIR):
            neighbour = load_split(values, index - width) * correlation
            store_split(values, index, neighbour + load_split(values, index) * innovation)


def draw_rayleigh(tiles: Floats, source: Gaussian, settings: Settings, amplitude: float) -> None:
    """Fill (tiles, rx, tx, 2, LANES) with a Kronecker-correlated matrix in each lane."""
    source.fill(tiles, amplitude * 0.5**0.5)
    if settings.tx_correlation:
        _correlate(tiles.reshape(-1, settings.tx, PAIR), settings.tx_correlation)
    if settings.rx_correlation:
        _correlate(tiles.reshape(-1, settings.rx, settings.tx * PAIR), settings.rx_correlation)
