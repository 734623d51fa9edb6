"""Results of a sweep, in memory and in files. docs/formats.md describes the JSON."""

import csv
import io
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from harqcomb.files.atomic import write_atomically
from harqcomb.settings import SettingsError
from harqcomb.settings.scenarios import read_text
from harqcomb.settings.values import suggestion
from harqcomb.simd import Floats

FORMAT = 1
_MAX_BYTES = 256 << 20
BY_ROUND = ("undecoded", "bler", "ber")


@dataclass(frozen=True)
class Results:
    """What `simulate` measured.

    settings: of the first receiver. receivers: for each label, the settings that differ from those.
    points: one dictionary for each receiver and SNR, as in the JSON.
    """

    settings: dict[str, Any]
    receivers: dict[str, dict[str, Any]]
    points: list[dict[str, Any]]
    version: str

    def curve(
        self, measure: str, round: int | None = None, receiver: str | None = None
    ) -> tuple[Floats, Floats]:
        """SNRs in dB, and a key of the points at each. A value that was not measured is NaN.

        round: from 1, for keys with a value each round; by default the last.
        receiver: its label, needed if there are several.
        """
        if receiver is None and len(self.receivers) == 1:
            (receiver,) = self.receivers
        if receiver not in self.receivers:
            raise SettingsError(f"receiver must be one of {', '.join(self.receivers)}.")
        points = [point for point in self.points if point["receiver"] == receiver]
        values = [_value(point, measure, round) for point in points]
        return np.array([point["snr_db"] for point in points], float), np.array(values, float)

    def to_json(self) -> dict[str, Any]:
        return {"format": FORMAT} | {
            name: getattr(self, name) for name in ("version", "settings", "receivers", "points")
        }

    def save(self, path: str | Path) -> None:
        """Write CSV if the name ends in .csv, and JSON otherwise. It is all or nothing."""
        if is_csv(path):
            write_atomically(path, self._csv().encode("utf-8-sig"))
        else:
            write_atomically(path, f"{json.dumps(self.to_json(), allow_nan=False)}\n".encode())

    @classmethod
    def load(cls, path: str | Path) -> "Results":
        """Read the JSON that `save` or `sim --out` wrote."""
        try:
            stored = json.loads(read_text(path, _MAX_BYTES))
            if stored["format"] != FORMAT:
                raise SettingsError(
                    f"{path} has format {stored['format']!r:.20}, and this release reads {FORMAT}."
                )
            receivers = {label: dict(each) for label, each in stored["receivers"].items()}
            results = cls(dict(stored["settings"]), receivers, stored["points"], stored["version"])
            results._check()
        except SettingsError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError, OverflowError):
            raise SettingsError(f"{path} is not a JSON results file of harqcomb sim.") from None
        return results

    def _check(self) -> None:
        if not isinstance(self.points, list) or not self.receivers:
            raise TypeError
        for point in self.points:
            if point["receiver"] not in self.receivers or not math.isfinite(point["snr_db"]):
                raise ValueError
            if not point["undecoded"]:
                raise ValueError
            np.array([value for _, value in _columns(point)], float)

    def _csv(self) -> str:
        rows = []
        for point in self.points:
            settings = self.settings | self.receivers[point["receiver"]] | {"version": self.version}
            described = {name: _cell(value) for name, value in settings.items() if name != "snr"}
            rows.append({"receiver": _cell(point["receiver"])} | dict(_columns(point)) | described)
        text = io.StringIO()
        writer = csv.DictWriter(text, list(dict.fromkeys(name for row in rows for name in row)))
        writer.writeheader()
        writer.writerows(rows)
        return text.getvalue()


def is_csv(path: str | Path) -> bool:
    return Path(path).suffix.lower() == ".csv"


def _value(point: dict[str, Any], measure: str, round: int | None) -> Any:
    known = point | {f"work.{name}": value for name, value in point["work"].items()}
    if measure not in known or isinstance(known[measure], dict | str):
        raise SettingsError(f"there is no measure {measure!r}.{suggestion(measure, known)}")
    value = known[measure]
    if measure.removesuffix("_ci") in BY_ROUND:
        if round is not None and not 1 <= round <= len(value):
            raise SettingsError(f"round = {round} must be from 1 to {len(value)}.")
        value = value[(round or 0) - 1]
    return [None, None] if value is None and measure.endswith("_ci") else value


def _columns(point: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """A point's numbers, with a flat name for each."""
    for name, value in point.items():
        if name in ("receiver", "counts") or name.endswith("_ci"):
            continue
        if name in ("work", "choices"):
            yield from ((f"{name}_{key}", count) for key, count in value.items())
            continue
        rounds = range(1, len(value) + 1) if name in BY_ROUND else [None]
        for each in rounds:
            column = f"{name}_{each}" if each else name
            yield column, _value(point, name, each)
            if f"{name}_ci" in point:
                low, high = _value(point, f"{name}_ci", each)
                yield from ((f"{column}_low", low), (f"{column}_high", high))


def _cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if isinstance(value, list):
        value = ",".join(map(str, value))
    risky = isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r\n"))
    return f"'{value}" if risky else value
