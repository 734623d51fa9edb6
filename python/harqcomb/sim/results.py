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
from harqcomb.settings.text import check_format, read_text
from harqcomb.sim import points as keys
from harqcomb.simd import Floats

FORMAT = 1
_MAX_BYTES = 256 << 20
_KINDS = {"version": str, "settings": dict, "receivers": dict, "points": list}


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
        values = [keys.value(point, measure, round) for point in points]
        return np.array([point["snr_db"] for point in points], float), np.array(values, float)

    def to_json(self) -> dict[str, Any]:
        return {"format": FORMAT} | {name: getattr(self, name) for name in _KINDS}

    def save(self, path: str | Path) -> None:
        """Write CSV if the name ends in .csv, and JSON otherwise. It is all or nothing."""
        if _is_csv(path):
            write_atomically(path, self._csv().encode("utf-8-sig", "replace"))
        else:
            write_atomically(path, f"{json.dumps(self.to_json(), allow_nan=False)}\n".encode())

    @classmethod
    def load(cls, path: str | Path) -> "Results":
        """Read the JSON that `save` or `sim --out` wrote."""
        text, start = read_text(path, _MAX_BYTES), f"{path} is not a JSON results file"
        try:
            stored = json.loads(text, parse_float=_finite, parse_constant=_finite)
        except (ValueError, RecursionError) as error:
            raise SettingsError(f"{start}: {error}.") from None
        if not isinstance(stored, dict) or "format" not in stored:
            raise SettingsError(f"{start} of harqcomb sim.")
        check_format(path, stored["format"], FORMAT)
        if problem := next(_problems(stored), None):
            raise SettingsError(f"{start} of harqcomb sim: {problem}.")
        return cls(**{name: stored[name] for name in _KINDS})

    def _csv(self) -> str:
        rows = []
        for point in self.points:
            settings = self.settings | self.receivers[point["receiver"]] | {"version": self.version}
            described = {name: _cell(value) for name, value in settings.items() if name != "snr"}
            numbers = dict(keys.columns(point))
            rows.append({"receiver": _cell(point["receiver"])} | numbers | described)
        text = io.StringIO()
        writer = csv.DictWriter(text, list(dict.fromkeys(name for row in rows for name in row)))
        writer.writerow({name: _cell(name) for name in writer.fieldnames})
        writer.writerows(rows)
        return text.getvalue()


def _is_csv(path: str | Path) -> bool:
    return Path(path).suffix.lower() == ".csv"


def stored_paths(out: str | Path | None) -> list[Path]:
    """The files of `sim --out`, the JSON first. A CSV has its JSON beside it, to resume from."""
    if out is None:
        return []
    return [Path(out).with_suffix(".json"), Path(out)] if _is_csv(out) else [Path(out)]


def _finite(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError(f"{text:.20} is not a finite number")
    return number


def _problems(stored: dict[str, Any]) -> Iterator[str]:
    """Only the first may be asked for."""
    for name, kind in _KINDS.items():
        if not isinstance(stored.get(name), kind):
            yield f"its {name} is missing or of the wrong type"
    receivers = stored["receivers"]
    if not receivers or not all(isinstance(each, dict) for each in receivers.values()):
        yield "its receivers are not objects of settings"
    shapes: dict[str, int] = {}
    for number, point in enumerate(stored["points"], 1):
        if wrong := keys.wrong_key(point):
            yield f"in point {number}, {wrong} is missing or damaged"
        if point["receiver"] not in receivers:
            yield f"point {number} is of {point['receiver']!r:.60}, which is not in its receivers"
        if shapes.setdefault(point["receiver"], len(point["undecoded"])) != len(point["undecoded"]):
            yield f"point {number} differs in its rounds from others of its receiver"


def _cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if isinstance(value, list):
        value = ",".join(map(str, value))
    risky = isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r\n"))
    return f"'{value}" if risky else value
