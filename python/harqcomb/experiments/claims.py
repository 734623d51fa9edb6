"""A paper's claims, the numbers read off measured curves, and the verdicts that join them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtri

from harqcomb.sim.results import Results

ALIKE = 0.5  # dB within which a paper's "the same" and "negligible" hold
_SHARES = ("undecoded", "bler", "ber", "per")
_VERDICTS: dict[str, dict[bool | None, str]] = {
    "claim": {True: "yes", False: "no", None: "not resolved"},
    "scenario": {True: "explains", False: "does not explain", None: "not resolved"},
    "figure": {None: ""},
}


class Claim(NamedTuple):
    """A row of the table that `reproduce` prints.

    source: figure or section. agrees: None if this run could not tell.
    kind: a `scenario` is not the paper's, so it can explain a claim but not confirm it. A `figure`
    is not judged.
    """

    source: str
    claim: str
    measured: str
    agrees: bool | None
    kind: Literal["claim", "scenario", "figure"] = "claim"

    @property
    def holds(self) -> bool | None:
        return self.agrees if self.kind == "claim" else None

    @property
    def verdict(self) -> str:
        return _VERDICTS[self.kind][self.agrees]

    def to_json(self) -> dict[str, str | bool | None]:
        names = "source", "claim", "measured", "holds", "verdict"
        return {name: getattr(self, name) for name in names}


@dataclass(frozen=True)
class Reading:
    """A measured value and the half-width of its 95% interval. NaN if it was not reached."""

    value: float
    error: float = 0.0

    def __sub__(self, other: "Reading") -> "Reading":
        """Errors add as if independent, which overstates them where the noise was shared.
        Equal readings come from equal counts on the same noise, and differ by exactly 0."""
        error = 0.0 if self == other else math.hypot(self.error, other.error)
        return Reading(self.value - other.value, error)

    def __truediv__(self, other: "Reading") -> "Reading":
        if not other.value:
            return NOT_REACHED
        ratio = self.value / other.value
        return Reading(ratio, math.hypot(self.error, ratio * other.error) / abs(other.value))

    def __str__(self) -> str:
        if math.isnan(self.value):
            return "not reached"
        return f"{round(self.value, 2) + 0:.2f}" + (f" ± {self.error:.2f}" if self.error else "")


NOT_REACHED = Reading(math.nan, math.nan)


def readings_of(
    results: Results, receiver: str, measure: str, round: int | None = None
) -> list[Reading]:
    """A measure at each SNR, with the wider side of its interval."""
    values, band = (results.curve(each, round, receiver)[1] for each in (measure, f"{measure}_ci"))
    errors = abs(band - values[:, None]).max(axis=1)
    return list(map(Reading, values.tolist(), errors.tolist()))


def snr_at(
    results: Results, receiver: str, measure: str, level: float, round: int | None = None
) -> Reading:
    """The SNR at which a curve first crosses a level, if two points bracket it.

    Error rates are interpolated on the probit scale, on which a waterfall is nearly straight. A
    point with no errors counts as half of one. The interval is that of the two points, over the
    slope between them.
    """
    snr, values = results.curve(measure, round, receiver)
    table = np.column_stack([values, results.curve(f"{measure}_ci", round, receiver)[1]])
    if measure in _SHARES:
        if not 0 < level < 1:
            return NOT_REACHED
        least = np.minimum(0.5 / results.curve("packets", receiver=receiver)[1], level / 2)[:, None]
        table, level = -ndtri(np.clip(table, least, 1 - least)), -ndtri(level)
    snr, table = snr[np.isfinite(values)], table[np.isfinite(values)]
    values, errors = table[:, 0], abs(table - table[:, :1]).max(axis=1)
    for i in np.flatnonzero((values[:-1] <= level) & (level < values[1:])):
        rise, run = values[i + 1] - values[i], snr[i + 1] - snr[i]
        share = (level - values[i]) / rise
        error = math.hypot((1 - share) * errors[i], share * errors[i + 1]) * run / rise
        return Reading(float(snr[i] + share * run), float(error))
    return NOT_REACHED


def gain(
    results: Results, receiver: str, over: str, measure: str, level: float, round: int | None = None
) -> Reading:
    """The dB that one receiver saves over another at a level."""
    better, worse = (snr_at(results, each, measure, level, round) for each in (receiver, over))
    return worse - better


def _readings(values: Iterable[Reading | float]) -> list[Reading]:
    return [each if isinstance(each, Reading) else Reading(each) for each in values]


def decibels(*values: Reading | float) -> str:
    readings = _readings(values)
    return ", ".join(map(str, readings)) + ("" if math.isnan(readings[-1].value) else " dB")


def percent(share: Reading) -> str:
    return "not reached" if math.isnan(share.value) else f"{share.value:.0%} ± {share.error:.0%}"


def span(values: Iterable[Reading]) -> str:
    """The least and the greatest of many readings, and their widest interval."""
    readings = list(values)
    known = sorted((each for each in readings if not math.isnan(each.value)), key=lambda r: r.value)
    if not known:
        return "not reached"
    missing = len(readings) - len(known)
    least, most, error = (
        Reading(known[0].value),
        Reading(known[-1].value),
        max(r.error for r in known),
    )
    return f"{least} to {most} dB, ± {error:.2f} at most" + (
        f" ({missing} not reached)" if missing else ""
    )


def all_of(verdicts: Iterable[bool | None]) -> bool | None:
    """False if any is, and otherwise None if any is."""
    found = set(verdicts)
    return False if False in found else None if None in found else True


def within(low: float, high: float, *values: Reading | float) -> bool | None:
    """True if every value's whole interval is in a range, and False if one's is wholly outside.

    A plain number has no interval.
    """

    def judge(reading: Reading) -> bool | None:
        least, most = reading.value - reading.error, reading.value + reading.error
        if most < low or least > high:
            return False
        return True if low <= least and most <= high else None

    return all_of(map(judge, _readings(values)))


def positive(*values: Reading | float) -> bool | None:
    return within(math.ulp(0), math.inf, *values)


def alike(*differences: Reading) -> bool | None:
    return within(-ALIKE, ALIKE, *differences)


def about(claimed: float, *values: Reading) -> bool | None:
    """A gain in dB holds within a quarter of the claim, but 0.25 dB at least and 1 dB at most."""
    slack = min(max(claimed / 4, 0.25), 1)
    return within(claimed - slack, claimed + slack, *values)


def largest(values: Iterable[Reading]) -> Reading:
    readings = list(values)
    if any(math.isnan(each.value) for each in readings):
        return NOT_REACHED
    return max(readings, key=lambda each: each.value)
