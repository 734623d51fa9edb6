"""Results of a sweep, in memory and in files. docs/formats.md describes the JSON."""

import csv
import io
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from harqcomb.files.arrays import holds_arrays
from harqcomb.files.atomic import write_atomically
from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.text import check_format, read_file, to_text
from harqcomb.settings.values import checked, integer, number, suggestion
from harqcomb.sim import array_files, axes
from harqcomb.sim import points as keys
from harqcomb.simd import Floats

if TYPE_CHECKING:
    from harqcomb.sim.crossing import Crossing

FORMAT = 1
_RISING = "throughput", "goodput"
_SENT = [
    "antennas",
    "modulation",
    "code",
    "coded-bits",
    "arq",
    "adapt",
    "precoding",
    "rearrange",
    "waveform",
    "grant",
]
#: Names that promise a format which is not written here.
_FOREIGN = {
    *(".npy", ".h5", ".hdf5", ".nc", ".pkl", ".pickle", ".pt", ".parquet", ".feather", ".m"),
    *(".xls", ".xlsx", ".ods", ".tsv", ".xml", ".yaml", ".yml", ".toml", ".tex", ".html"),
    *(".png", ".jpg", ".pdf", ".svg", ".eps", ".fig", ".gz", ".xz", ".bz2", ".zip"),
}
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
        self,
        measure: str,
        round: int | None = None,
        receiver: str | None = None,
        *,
        axis: str = "snr",
    ) -> tuple[Floats, Floats]:
        """SNRs in dB, and a key of the points at each. A value that was not measured is NaN.

        round: from 1, for keys with a value each round; by default the last.
        receiver: its label, needed if there are several.
        axis: how the SNRs are stated: snr (of each transmit antenna), total-snr or ebn0.
        """
        if receiver is None and len(self.receivers) == 1:
            (receiver,) = self.receivers
        if receiver not in self.receivers:
            raise SettingsError(f"receiver must be one of {', '.join(self.receivers)}.")
        points = [point for point in self.points if point["receiver"] == receiver]
        known = {name for point in self.points for name in keys.measures(point)}
        if points and measure not in known:
            raise SettingsError(f"there is no measure {measure!r}.{suggestion(measure, known)}")
        if round is not None and points:
            round = checked("round", round, integer(1, len(points[0]["undecoded"])))
        values = [keys.value(point, measure, round) for point in points]
        return self._snrs(points, axes.checked_axis(axis)), np.array(values, float)

    def _snrs(self, points: list[dict[str, Any]], axis: str) -> Floats:
        stored = [keys.value(point, axes.AXES[axis][0], None) for point in points]
        if None not in stored:
            return np.array(stored, float)
        # Only what is sent has a say, and a user's own detector cannot be made from a file.
        sent = {name: each for name, each in self._settings_of(points[0]).items() if name in _SENT}
        link = Settings.from_mapping(sent | {"combiner": "llr"}, simulation=True)
        return np.array([point["snr_db"] for point in points], float) + axes.offset(link, axis)

    def _settings_of(self, point: dict[str, Any]) -> dict[str, Any]:
        settings = self.settings | self.receivers[point["receiver"]] | {"version": self.version}
        return {name: value for name, value in settings.items() if name != "snr"}

    def snr_at(
        self,
        target: float,
        measure: str = "per",
        round: int | None = None,
        receiver: str | None = None,
        *,
        axis: str = "snr",
    ) -> "Crossing":
        """The SNR in dB at which a measure reaches a target, as `(snr, low, high)` at 95%.

        measure: an error rate, throughput or goodput. The other arguments are those of `curve`.
        `snr` is NaN if the sweep does not cross the target, and an end that it does not bound is
        infinite.
        """
        from harqcomb.sim.crossing import crossing

        falling = measure in keys.ERROR_RATES
        if not falling and measure not in _RISING:
            names = ", ".join((*keys.ERROR_RATES, *_RISING))
            raise SettingsError(f"measure = {measure!r:.60} must be one of {names}.")
        target = checked("target", target, number(1e-30, 1 if falling else 1e6))
        snr, values = self.curve(measure, round, receiver, axis=axis)
        band = self.curve(f"{measure}_ci", round, receiver)[1].reshape(-1, 2)
        return crossing(snr, values, band, target, falling=falling)

    def to_json(self) -> dict[str, Any]:
        return {"format": FORMAT} | {name: getattr(self, name) for name in _KINDS}

    def save(self, path: str | Path) -> None:
        """Write CSV, MATLAB's or NumPy's format for a name that ends in .csv, .mat or .npz, and
        otherwise JSON. It is all or nothing."""
        suffix = _suffix(path)
        if suffix == ".csv":
            write_atomically(path, self._csv().encode("utf-8-sig", "replace"))
            return
        text = f"{json.dumps(self.to_json(), allow_nan=False)}\n"
        if suffix in (".mat", ".npz"):
            settings = list(map(self._settings_of, self.points))
            write_atomically(path, array_files.pack_arrays(suffix, self.points, settings, text))
        else:
            write_atomically(path, text.encode())

    @classmethod
    def load(cls, path: str | Path) -> "Results":
        """Read the JSON, .mat or .npz that `save` or `sim --out` wrote. Its content says which."""
        data = read_file(path, _MAX_BYTES)
        packed = holds_arrays(data)
        text = "" if packed else to_text(path, data)
        start = f"{path} is not a {'' if packed else 'JSON '}results file"
        try:
            text = array_files.unpack_arrays(data, _MAX_BYTES) if packed else text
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
            described = {name: _cell(value) for name, value in self._settings_of(point).items()}
            numbers = dict(keys.columns(point))
            rows.append({"receiver": _cell(point["receiver"])} | numbers | described)
        text = io.StringIO()
        writer = csv.DictWriter(text, list(dict.fromkeys(name for row in rows for name in row)))
        writer.writerow({name: _cell(name) for name in writer.fieldnames})
        writer.writerows(rows)
        return text.getvalue()


def _suffix(path: str | Path) -> str:
    if (suffix := Path(path).suffix.lower()) in _FOREIGN:
        raise SettingsError(f"{path}: results are .json, .csv, .mat or .npz, not {suffix}.")
    return suffix


def stored_paths(out: str | Path | None) -> list[Path]:
    """The files of `sim --out`, the one to resume from first. A CSV has a JSON beside it."""
    if out is None:
        return []
    return [Path(out).with_suffix(".json"), Path(out)] if _suffix(out) == ".csv" else [Path(out)]


def _finite(text: str) -> float:
    if not math.isfinite(found := float(text)):
        raise ValueError(f"{text:.20} is not a finite number")
    return found


def _problems(stored: dict[str, Any]) -> Iterator[str]:
    """Only the first may be asked for."""
    for name, kind in _KINDS.items():
        if not isinstance(stored.get(name), kind):
            yield f"its {name} is missing or of the wrong type"
    receivers = stored["receivers"]
    if not receivers or not all(isinstance(each, dict) for each in receivers.values()):
        yield "its receivers are not objects of settings"
    shapes: dict[str, int] = {}
    for place, point in enumerate(stored["points"], 1):
        if wrong := keys.wrong_key(point):
            yield f"in point {place}, {wrong} is missing or damaged"
        if point["receiver"] not in receivers:
            yield f"point {place} is of {point['receiver']!r:.60}, which is not in its receivers"
        if shapes.setdefault(point["receiver"], len(point["undecoded"])) != len(point["undecoded"]):
            yield f"point {place} differs in its rounds from others of its receiver"


def _cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if isinstance(value, list):
        value = ",".join(map(str, value))
    risky = isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r\n"))
    return f"'{value}" if risky else value
