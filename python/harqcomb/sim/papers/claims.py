"""A paper's claims, and reading the numbers to set beside them off measured curves."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from harqcomb.sim.results import Results

_SHARES = ("undecoded", "bler", "ber", "per")


class Claim(NamedTuple):
    """source: figure or section. holds: None if this run could not measure it."""

    source: str
    claim: str
    measured: str
    holds: bool | None


def snr_at(
    results: Results, receiver: str, measure: str, level: float, round: int | None = None
) -> float:
    """The SNR at which a curve first crosses a level, or NaN if no two points bracket it.

    Error rates are interpolated on the probit scale, on which a waterfall is nearly straight. A
    point with no errors counts as half of one.
    """
    snr, values = results.curve(measure, round, receiver)
    if measure in _SHARES:
        least = np.minimum(0.5 / results.curve("packets", receiver=receiver)[1], level / 2)
        values, level = -ndtri(np.clip(values, least, 1 - least)), -ndtri(level)
    snr, values = snr[np.isfinite(values)], values[np.isfinite(values)]
    for i in np.flatnonzero((values[:-1] <= level) & (level < values[1:])):
        return float(np.interp(level, values[i : i + 2], snr[i : i + 2]))
    return math.nan


def gain(
    results: Results, receiver: str, over: str, measure: str, level: float, round: int | None = None
) -> float:
    """The dB that one receiver saves over another at a level."""
    better, worse = (snr_at(results, each, measure, level, round) for each in (receiver, over))
    return worse - better


def decibels(*values: float) -> str:
    texts = [
        "not reached" if math.isnan(value) else f"{round(value, 2) + 0:.2f}" for value in values
    ]
    return ", ".join(texts) + ("" if math.isnan(values[-1]) else " dB")


def within(low: float, high: float, *values: float) -> bool | None:
    """Whether all values are in a range. None if that turns on one that was not measured."""
    if any(value < low or value > high for value in values):
        return False
    return None if any(map(math.isnan, values)) else True


def about(claimed: float, *values: float) -> bool | None:
    """A gain in dB holds if it is within 1 dB of the claim."""
    return within(claimed - 1, claimed + 1, *values)
