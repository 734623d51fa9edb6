"""The points of a sweep, and the file that keeps them as they grow."""

import math
import time
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from harqcomb.files.distinct import check_distinct
from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.channel_names import is_trace
from harqcomb.settings.code_names import code_path
from harqcomb.settings.groups.channel import channel_paths, has_profile, keeps_fades
from harqcomb.settings.plugins import PREFIX, UNKNOWN
from harqcomb.sim import axes
from harqcomb.sim.batch import Batch, run_batch
from harqcomb.sim.budget import Budget
from harqcomb.sim.results import Results, stored_paths
from harqcomb.sim.stopping import Stop
from harqcomb.sim.sweep import Point
from harqcomb.sim.tally import Tally
from harqcomb.version import __version__
from harqcomb.waveform import make_waveform

_SAVE_SECONDS = 1.0
_START_OVER = "Give another name, or --overwrite."


class Study:
    """Receivers by label, and their points. With `out`, it resumes from that file and keeps all
    that the file holds, asked for now or not."""

    def __init__(
        self,
        receivers: Mapping[str, Settings],
        out: str | Path | None,
        overwrite: bool,
        batch: Batch = run_batch,
        varied: Collection[str] | None = None,
    ) -> None:
        """varied: if given, the only settings in which new receivers may differ from all stored."""
        self._receivers, self._batch, self._varied = dict(receivers), batch, varied
        self._points: dict[tuple[str, float], Point] = {}
        self._paths = stored_paths(out)
        for each in receivers.values():
            check_distinct([code_path(each.code), *channel_paths(each)], self._paths)
        self._next_save = 0.0
        for path in self._paths:
            if not path.parent.is_dir() or path.is_dir():
                raise SettingsError(
                    f"cannot write {path}: it is a folder, or its folder is missing."
                )
        existing = [path for path in self._paths if path.is_file() and path.stat().st_size]
        if existing and not overwrite:
            self._resume(existing[0])

    def _resume(self, path: Path) -> None:
        try:
            stored = Results.load(path)
            if stored.version != __version__:
                raise SettingsError(f"{path} is from version {stored.version}, not {__version__}.")
            first = _described(next(iter(self._receivers.values())))
            for label, differences in stored.receivers.items():
                self._adopt(path, label, stored.settings | differences)
            self._check_common(path, first, [self._receivers[each] for each in stored.receivers])
            for each in stored.points:
                point = self.point(each["receiver"], each["snr_db"])
                point.tally, point.seconds = Tally.from_json(each["counts"]), float(each["seconds"])
                lone, packets = each.get("budget", point.rationed)
                point.rationed = bool(lone), packets and int(packets)
                if _counted(_summary(point)) != _counted(each):
                    raise ValueError
        except SettingsError as error:
            raise SettingsError(f"{error} {_START_OVER}") from None
        except (ArithmeticError, AttributeError, KeyError, TypeError, ValueError):
            raise SettingsError(f"{path} has damaged counts. {_START_OVER}") from None

    def _check_common(self, path: Path, ours: dict[str, Any], stored: list[Settings]) -> None:
        """Curves in one file look comparable, so only what was asked to vary may."""
        if self._varied is None:
            return
        theirs = list(map(_described, stored))
        for name, value in ours.items():
            if name not in self._varied and all(each[name] != value for each in theirs):
                raise SettingsError(
                    f"{path} holds results for {name} = {theirs[0][name]}, not {value}."
                )

    def _adopt(self, path: Path, label: str, stored: dict[str, Any]) -> None:
        stored.pop("snr", None)
        # The file has only the text of a user's own detector or combiner. Ours has the code.
        given = self._receivers[label].to_mapping() if label in self._receivers else {}
        stored |= {name: value for name, value in given.items() if stored.get(name) == value}
        for value in stored.values():
            if type(value) is str and value.startswith(PREFIX) and UNKNOWN in value:
                raise SettingsError(
                    f"{path} holds results for {value}, which reads files or holds objects that "
                    "cannot be compared, so there is no telling whether it has changed."
                )
            if type(value) is str and value.startswith(PREFIX):
                raise SettingsError(f"{path} holds results for {value}: pass that code as {label}.")
        theirs = Settings.from_mapping(stored, simulation=True)
        ours = _described(self._receivers.setdefault(label, theirs))
        for name, value in _described(theirs).items():
            if ours[name] != value:
                raise SettingsError(f"{path} holds results for {name} = {value}, not {ours[name]}.")

    def point(self, receiver: str, snr: float) -> Point:
        if (receiver, snr) not in self._points:
            settings = replace(self._receivers[receiver], snr=snr)
            self._points[receiver, snr] = Point(receiver, settings, self._batch)
        return self._points[receiver, snr]

    def points(self, receiver: str, snrs: list[float], axis: str) -> list[Point]:
        """snrs: as the axis states them."""
        shift = axes.offset(self._receivers[receiver], axis)
        return [self.point(receiver, round(snr - shift, 6) + 0.0) for snr in snrs]

    def results(self) -> Results:
        labels = list(self._receivers)
        keys = sorted(self._points, key=lambda key: (labels.index(key[0]), key[1]))
        points = [_summary(self._points[key]) for key in keys if self._points[key].tally.batches]
        first = _described(self._receivers[labels[0]])
        receivers = {
            label: {name: value for name, value in _described(each).items() if value != first[name]}
            for label, each in self._receivers.items()
        }
        snrs = sorted({snr for _, snr in keys})
        return Results(first | {"snr": snrs}, receivers, points, __version__)

    def save(self, *, now: bool = False) -> None:
        """Write the file. Unless `now`, not so often that it slows the sweep."""
        start = time.monotonic()
        if not self._paths or not (now or start >= self._next_save):
            return
        results = self.results()
        for path in self._paths if results.points else ():
            results.save(path)
        self._next_save = start + max(_SAVE_SECONDS, 30 * (time.monotonic() - start))


def ration(point: Point, budget: Budget, stop: Stop) -> None:
    """Hold the batches that a point still needs to a budget.

    Batches that were cut to an earlier `packets` are not those of this one. So the point starts
    again, and ends with the counts that it would have had without a file.
    """
    if point.progress(stop) >= 1:
        return
    rationed = budget.lone, budget.packets
    if any(point.rationed) and point.rationed != rationed and not stop.seconds:
        point.tally, point.seconds = Tally(), 0.0
    point.batch, point.rationed = partial(run_batch, budget=budget), rationed


def _described(settings: Settings) -> dict[str, Any]:
    return {name: value for name, value in settings.to_mapping().items() if name != "snr"}


def _counted(point: dict[str, Any]) -> list[Any]:
    return [point[name] for name in ("packets", "undecoded", "bler", "ber", "throughput")]


def _fade_frames(settings: Settings) -> float:
    """How many frames pass in half a period of the largest Doppler shift, if they share fades."""
    if is_trace(settings.channel) or (settings.waveform == "none" and keeps_fades(settings)):
        return math.inf
    if settings.waveform in ("none", "nr") or not has_profile(settings.channel):
        return 1
    periods = settings.doppler * make_waveform(settings).samples / settings.sample_rate
    return max(0.5 / periods, 1) if periods else math.inf


def _summary(point: Point) -> dict[str, Any]:
    settings, tally = point.settings, point.tally
    return (
        {"receiver": point.receiver}
        | axes.place(settings)
        | tally.measures(settings.rounds, settings.streams, _fade_frames(settings))
        | {"seconds": point.seconds, "counts": tally.to_json()}
        | ({"budget": list(point.rationed)} if any(point.rationed) else {})
    )
