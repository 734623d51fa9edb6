"""The keys of a point in the results. docs/simulation.md says what they mean."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from harqcomb.settings import SettingsError

_ALWAYS_BY_ROUND = "undecoded", "bler", "ber"
BY_ROUND = (*_ALWAYS_BY_ROUND, "residual_ber")
ERROR_RATES = (*BY_ROUND, "per", "uncoded_ber", "uncoded_ser")
_ALWAYS = "snr_db", "packets", "per", "throughput", "mean_rounds", "undetected", "seconds"
_GROUPS = "work", "choices"
_MOST_ROUNDS = 15
_LARGEST = 1e30


def measures(point: dict[str, Any]) -> dict[str, Any]:
    """What `value` knows of a point, by name."""
    known = point | {f"work.{name}": count for name, count in point["work"].items()}
    return {name: each for name, each in known.items() if _is_measure(name, each)}


def value(point: dict[str, Any], measure: str, round: int | None) -> Any:
    """round: from 1, for keys with a value each round; by default the last."""
    if round is not None and measure.removesuffix("_ci") == "per":
        measure = measure.replace("per", "undecoded")
    if round is not None and measure.removesuffix("_ci") not in BY_ROUND:
        raise SettingsError(
            f"{measure:.60} has no value for each round: only per, {', '.join(BY_ROUND)} have."
        )
    known = measures(point)
    if measure not in known:
        # A point of an earlier release lacks the keys that came later.
        return [None, None] if measure.endswith("_ci") else None
    found = known[measure]
    if measure.removesuffix("_ci") in BY_ROUND:
        if round is not None and not 1 <= round <= len(found):
            raise SettingsError(f"round = {round} must be from 1 to {len(found)}.")
        found = found[(round or 0) - 1]
    return [None, None] if found is None and measure.endswith("_ci") else found


def columns(point: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """A point's numbers, with a flat name for each."""
    for name, found in point.items():
        if name in _GROUPS:
            yield from ((f"{name}_{key}", count) for key, count in found.items())
        elif _is_measure(name, found) and not name.endswith("_ci"):
            for each in range(1, len(found) + 1) if name in BY_ROUND else [None]:
                column = f"{name}_{each}" if each else name
                yield column, value(point, name, each)
                if f"{name}_ci" in point:
                    low, high = value(point, f"{name}_ci", each)
                    yield from ((f"{column}_low", low), (f"{column}_high", high))


def arrays(point: dict[str, Any]) -> Iterator[tuple[str, np.ndarray]]:
    """A point's numbers: (rounds,) if by round, and with a last axis of 2 for an interval."""
    for name, found in point.items():
        if name in _GROUPS:
            yield from ((f"{name}_{key}", np.array(count, float)) for key, count in found.items())
        elif name.removesuffix("_ci") in BY_ROUND:
            yield name, np.array([value(point, name, i + 1) for i in range(len(found))], float)
        elif _is_measure(name, found):
            yield name, np.array(value(point, name, None), float)


def wrong_key(point: Any) -> str:
    """A key of a stored point that is missing or has the wrong form, if there is one.

    Other keys are passed over, since a later release or a user may have added them.
    """
    if not isinstance(point, dict) or not isinstance(point.get("receiver"), str):
        return "receiver"
    rounds = point.get("undecoded")
    if not isinstance(rounds, list) or not 1 <= len(rounds) <= _MOST_ROUNDS:
        return "undecoded"
    sound = {name: point.get(name) is not None and _is_number(point[name]) for name in _ALWAYS}
    for name, found in ({"work": None} | dict.fromkeys(_ALWAYS_BY_ROUND) | point).items():
        check = _is_interval if name.endswith("_ci") else _is_number
        if name.removesuffix("_ci") in BY_ROUND:
            fits = isinstance(found, list) and len(found) == len(rounds)
            sound[name] = fits and all(map(check, point[name]))
        elif name in _GROUPS:
            sound[name] = isinstance(found, dict) and all(map(_is_number, found.values()))
        elif name.endswith("_ci") or f"{name}_ci" in point:
            sound.setdefault(name, check(found))
    return next((f"{name:.60}" for name, holds in sound.items() if not holds), "")


def _is_measure(name: str, found: Any) -> bool:
    return name in BY_ROUND or name.endswith("_ci") or _is_number(found)


def _is_number(found: Any) -> bool:
    """A rate with nothing to count is None."""
    return found is None or (isinstance(found, int | float) and abs(found) < _LARGEST)


def _is_interval(found: Any) -> bool:
    pair = isinstance(found, list) and len(found) == 2
    return found is None or (pair and all(map(_is_number, found)))
