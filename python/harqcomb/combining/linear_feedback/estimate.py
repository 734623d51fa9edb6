"""The estimate that the receiver feeds back, and the matrix that gives its error unit power."""

import numpy as np

from harqcomb.combining.base import REPEATED
from harqcomb.combining.kalman import KalmanBelief
from harqcomb.combining.triangular import diagonal, extra, upper
from harqcomb.observation import Observation
from harqcomb.simd import (
    LANES,
    Bytes,
    Complex,
    Floats,
    Integers,
    conj,
    kernel,
    load,
    load_split,
    splat,
    store,
)

# No error is taken to be smaller. This bounds W, and keeps it clear of rounding in float32.
_LEAST_ERROR = 1e-6
# The gain is the covariance times H^H. Where H is blind to a direction, that product cancels, and
# its relative error is the SNR that the filter believes times float32's 1e-7.
_MOST_BELIEVED_SNR = 1e5


@kernel
def _moments(states: Floats, mean: Complex, covariance: Complex) -> None:
    """The mean, and U D U^H, of a Kalman belief."""
    n, width = mean.shape
    for tile in range(len(states)):
        base, first = tile * states.shape[1], tile * LANES
        for j in range(n):
            store(mean, j * width + first, load_split(states, base + extra(j)))
            for i in range(j + 1):
                own = load_split(states, base + upper(i, j))
                if i == j:
                    own = splat(1, np.complex64, LANES)
                entry = own * load(states, base + diagonal(j))
                for k in range(j + 1, n):
                    right = conj(load_split(states, base + upper(j, k)))
                    weight = load(states, base + diagonal(k))
                    entry += load_split(states, base + upper(i, k)) * right * weight
                store(covariance, (j * n + i) * width + first, conj(entry))
                store(covariance, (i * n + j) * width + first, entry)


@kernel
def _add_by_place(values: Complex, covariance: Complex, places: Integers, sums: Complex) -> None:
    size = len(sums)
    for group in range(len(places)):
        where = places[group]
        for i in range(size):
            for j in range(i, size):
                row, column, out = group * size + i, group * size + j, sums[i, j]
                left, right = values[row], values[column]
                known = covariance[row, column] if len(covariance) else left
                weight = np.float32(len(covariance) > 0)
                for v in range(len(where)):
                    out[where[v]] += left[v] * right[v].conjugate() + known[v] * weight


def mean_squares(
    values: Complex, covariance: Complex | None, places: Integers, counts: Integers
) -> Complex:
    """The mean of `v v^H + covariance` over the vectors of each place: (size, size, places).

    values: (groups * size, width). covariance: (groups * size, groups * size, width).
    places: (groups, width). counts: the vectors of each. Only the upper triangle is filled.
    """
    (layers, width), size = values.shape, len(values) // len(places)
    if covariance is None:
        covariance = np.empty((0, layers, width), np.complex64)
    fits = covariance.shape in ((0, layers, width), (layers, layers, width))
    if not fits or places.shape[1] != width or places.max() >= len(counts):
        raise ValueError(f"{values.shape} values do not fit {places.shape} places")
    sums = np.zeros((size, size, len(counts)), complex)
    _add_by_place(values, covariance, places, sums)
    return sums / np.maximum(counts, 1)


def _factor(covariance: Complex) -> Complex:
    """(n, n, ...) to the same shape: U above the diagonal and D on it, of U D U^H."""
    result = covariance.copy()
    for j in reversed(range(len(result))):
        pivot = result[j, j] = np.maximum(result[j, j].real, _LEAST_ERROR)
        column = result[:j, j] / pivot
        result[:j, :j] -= column[:, None] * result[:j, j].conj()
        result[:j, j] = column
    return result


def whitening(covariance: Complex) -> Complex:
    """The upper triangular W with `W C W^H = I`. Both are (n, n, count)."""
    n = len(covariance)
    factors = _factor(covariance + _LEAST_ERROR * np.eye(n)[..., None])
    result = np.zeros_like(factors)
    result[range(n), range(n)] = 1
    for j in reversed(range(n)):
        result[:j] -= factors[:j, j, None] * result[j]
        result[j] /= np.sqrt(factors[j, j].real)
    return result


def planes(tiles: Floats) -> Complex:
    """(tiles, ..., 2, LANES) float32 to (..., width) complex64."""
    pairs = np.ascontiguousarray(np.moveaxis(tiles, (0, -2), (-3, -1)))
    return pairs.view(np.complex64).reshape(*tiles.shape[1:-2], -1)


class Estimate:
    """The running estimate of each vector of symbols, and the covariance of its error.

    Recursion (10) takes away from x what a Kalman filter would, if it believed the noise variance
    to be 1 / sqrt(gamma). With gamma = 1 and no feedback noise, this is the LMMSE estimate.
    Otherwise, a vector whose SNR is too high for float32 takes a smaller gamma.

    noise: variance of the feedback noise, relative to that of the forward channel.
    """

    def __init__(self, vectors: int, layers: int, gamma: float, noise: float) -> None:
        self._belief, self._gamma, self._noise = KalmanBelief(vectors, layers), gamma, noise
        self._variances = np.ones(self._belief.grid, np.float32)
        #: (layers, rx, width): how the last output moved the mean, unless gamma = 1 and noise = 0.
        self.gain = np.empty(0, np.complex64)

    def update(self, changes: Bytes, seen: Observation) -> tuple[Complex, Complex]:
        """As `Belief.update`. Gives the mean (layers, width) and the covariance (layers, layers,
        width) of the error that the sender would be left with, if told the mean."""
        if self._gamma == 1 and not self._noise:
            return self._filter(changes, seen)
        channel = planes(seen.channel)
        variances = np.where(changes == REPEATED, self._variances, np.float32(1))
        snr = (variances * abs(channel) ** 2).sum(axis=(0, 1))
        precision = np.minimum(self._gamma**0.5, _MOST_BELIEVED_SNR / np.maximum(snr, 1))
        trust = np.sqrt(precision).reshape(-1, 1, 1, LANES)
        scaled = Observation(seen.received * trust, seen.channel * trust[:, None], seen.vectors)
        mean, covariance = self._filter(changes, scaled)
        # Joseph's form, with the true noise in place of that which the filter believed.
        matched = (covariance[:, None] * channel.conj()).sum(axis=2)
        excess = precision * ((1 + self._noise) * precision - 1)
        covariance += excess * (matched[:, None] * matched.conj()).sum(axis=2)
        self.gain, self._variances = (
            matched * precision,
            np.einsum("iiv->iv", covariance).real.copy(),
        )
        state = np.concatenate([_factor(covariance), mean[:, None]], axis=1)
        self._belief.load_matrices(np.moveaxis(state, 2, 0)[: seen.vectors].copy())
        return mean, covariance

    def _filter(self, changes: Bytes, seen: Observation) -> tuple[Complex, Complex]:
        belief = self._belief
        belief.update(changes, seen)
        mean = np.empty(belief.grid, np.complex64)
        covariance = np.empty((belief.layers, *belief.grid), np.complex64)
        _moments(belief.state, mean, covariance)
        return mean, covariance
