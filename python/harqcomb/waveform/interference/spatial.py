"""Covariances across the receive antennas, which tell where interference comes from."""

import numpy as np

from harqcomb.simd import Complex, Floats

# Relative to a covariance's trace: the least variance that any direction is believed to have.
_DYNAMIC_RANGE = 1e-6
# Noise that differs this much from one direction to another comes from somewhere.
_DIRECTED = 2.5


def covariance(values: Complex) -> Complex:
    """(rx, rx), the mean of y y^H over the other axes of (rx, ...) values."""
    flat = values.reshape(len(values), -1)
    return np.asarray(flat @ flat.conj().T / max(flat.shape[1], 1), complex)


def mix(matrix: Complex, values: Complex) -> Complex:
    """(rx, rx) times the first axis of (rx, ...) values."""
    flat = values.reshape(len(values), -1)
    return (matrix.astype(np.complex64) @ flat).reshape(values.shape)


def inverse_root(matrix: Complex) -> Complex:
    """The Hermitian matrix that makes noise of this covariance white, with unit variance.

    matrix: (rx, rx).
    """
    values, vectors = np.linalg.eigh(matrix)
    values = np.maximum(values, _DYNAMIC_RANGE * values.sum() + 1e-30)
    return vectors / np.sqrt(values) @ vectors.conj().T


def separating_basis(usual: Complex, overall: Complex) -> Complex:
    """Rows that make the `usual` covariance white, and the `overall` one diagonal.

    What is in the second and not in the first then falls on as few rows as it can.
    usual, overall: (rx, rx).
    """
    whitening = inverse_root(usual)
    return np.linalg.eigh(whitening @ overall @ whitening)[1].conj().T @ whitening


def white_part(usual: Complex, bands: Complex, gain: Floats) -> Floats:
    """(rx,) the variance of each antenna's own noise, without what the antennas have in common.

    usual: (rx, rx) covariance. bands: (n, rx, rx) of parts of the band, in which an interferer may
    have different directions. gain: (rx,) by which the antennas were scaled, 0 for a silent one.
    """
    variances, live = usual.diagonal().real, np.flatnonzero(gain)
    bands = bands[:, live[:, None], live]
    scales = np.einsum("bii->bi", bands).real + 1e-30
    values = np.linalg.eigvalsh(bands / np.sqrt(scales[:, None] * scales[..., None]))
    if len(live) < 2 or np.median(values[:, -1] - _DIRECTED * values[:, 0]) < 0:
        return variances
    # Only the quietest direction is free of it. The antennas are taken to be equally noisy.
    least = np.median(np.linalg.eigvalsh(bands / np.outer(gain[live], gain[live]))[:, 0])
    return np.minimum(variances, least * gain.astype(float) ** 2)
