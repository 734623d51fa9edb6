"""Channel matrices: the fixed one of `awgn`, and Rayleigh draws with antenna correlation."""

import numpy as np

from harqcomb.channel.noise import Gaussian
from harqcomb.settings import Settings
from harqcomb.simd import PAIR, Complex, Floats, kernel, load_split, store_split


def fixed_matrix(settings: Settings) -> Complex:
    """(rx, tx): a corner of a DFT matrix, so that the shorter side is orthogonal."""
    turns = np.outer(range(settings.rx), range(settings.tx)) / max(settings.rx, settings.tx)
    return np.exp(-2j * np.pi * turns).astype(np.complex64)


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
