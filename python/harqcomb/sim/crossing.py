"""The SNR at which a measured curve reaches a target."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator


class Crossing(NamedTuple):
    """An SNR in dB and its 95% interval.

    `snr` is NaN if the curve does not cross the target. An end that the points do not bound is
    infinite.
    """

    snr: float
    low: float
    high: float


def crossing(
    snr: ArrayLike, values: ArrayLike, band: ArrayLike, target: float, *, falling: bool = True
) -> Crossing:
    """Where a curve passes a target for good, between the two points on either side.

    snr, values: (points,). band: (points, 2), the values' intervals. Points with NaN are left out.
    falling: an error rate, which is interpolated in its logarithm. Otherwise the curve rises.

    The interval runs from where the band first reaches the target to where it has passed it for
    good, and is widened for the bend of the curve between the points.
    """
    table = np.column_stack([snr, values, band]).astype(float)
    table = table[~np.isnan(table).any(axis=1)]
    x, *rates = table[np.argsort(table[:, 0])].T
    # From here on, a curve falls through 0.
    with np.errstate(divide="ignore"):
        middle, *edges = (np.log(each / target) if falling else target - each for each in rates)
    nearer, farther = np.minimum(*edges), np.maximum(*edges)
    low = _through_zero(x, nearer, min(np.flatnonzero(nearer <= 0), default=len(x)))
    high = _through_zero(x, farther, max(np.flatnonzero(farther > 0), default=-1) + 1)
    # A band that lies wholly on one side bounds the SNR by the end of the sweep.
    low, high = (min(low, x[-1]), max(high, x[0])) if len(x) else (-np.inf, np.inf)
    after = max(np.flatnonzero(middle > 0), default=-1) + 1
    if not 0 < after < len(x):
        return Crossing(np.nan, float(low), float(high))
    if np.isinf(middle[after]):
        # With no errors at the next point, there is no slope to go by.
        return Crossing(
            float(low if low > x[after - 1] else x[after - 1]) / 2 + float(min(high, x[after])) / 2,
            float(low),
            float(high),
        )
    found = _through_zero(x, middle, after)
    bend = 2 * (_smoothly_through_zero(x, middle, found) - found)
    if bend > 0:
        high = max(high, min(high + bend, x[after]))
    else:
        low = min(low, max(low + bend, x[after - 1]))
    return Crossing(found, float(min(low, found)), float(max(high, found)))


def _through_zero(x: np.ndarray, y: np.ndarray, after: int) -> float:
    """Where the straight line from point `after` - 1 to point `after` is 0."""
    if not 0 < after < len(x):
        return np.inf if after else -np.inf
    share = y[after - 1] / (y[after - 1] - y[after])
    return float(x[after - 1] + share * (x[after] - x[after - 1]))


def _smoothly_through_zero(x: np.ndarray, y: np.ndarray, near: float) -> float:
    """The same by a monotone cubic through all the points."""
    finite = np.isfinite(y)
    roots = PchipInterpolator(x[finite], y[finite]).roots(extrapolate=False)
    return float(min(roots[~np.isnan(roots)], key=lambda root: abs(root - near), default=near))
