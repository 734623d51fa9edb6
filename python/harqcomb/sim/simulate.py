"""The simulator's front door."""

from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from harqcomb.harq.receiver import Receiver
from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.link import flag, keywords
from harqcomb.settings.scenarios import read_preset
from harqcomb.settings.unused import warn_of_unused
from harqcomb.settings.values import integer, listed, number
from harqcomb.sim.media import make_medium
from harqcomb.sim.progress import show_progress
from harqcomb.sim.results import Results
from harqcomb.sim.stopping import Stop, checked
from harqcomb.sim.study import Study
from harqcomb.sim.sweep import run_points
from harqcomb.sim.workers import Workers, available_cores, open_workers

MAX_POINTS = 1000
_decibels = number(-1000, 1000)


def simulate(
    snr: float | str | Iterable[float],
    *,
    packets: int | None = None,
    errors: int | None = None,
    seconds: float | None = None,
    compare: Mapping[str, Mapping[str, Any]] | None = None,
    preset: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    progress: bool = False,
    **settings: Any,
) -> Results:
    """Measure error rates and throughput. The arguments are named as the flags of `harqcomb sim`.

    snr: in dB; numbers, or text such as "0:10:0.5".
    packets, errors, seconds: a point ends at the first of these that is given.
    compare: for each label, settings that replace the common ones. All see the same noise.
    out: a file to save to as results come, and to resume from.

    >>> results = simulate([0, 20], antennas="1x2", code="wimax:576:1/2", packets=100, workers=1)
    >>> results.curve("undecoded", round=1)[1].round().tolist()
    [1.0, 0.0]
    """
    snrs, stop = snr_values(snr), Stop.given(packets, errors, seconds)
    count = worker_count(workers, scheduler)
    if compare is not None and not (
        isinstance(compare, Mapping)
        and all(isinstance(k, str) and isinstance(v, Mapping) for k, v in compare.items())
    ):
        raise SettingsError('compare must map labels to settings, as {"QR": {"combiner": "qr"}}.')
    common = keywords(read_preset(preset) if preset is not None else {}) | keywords(settings)
    receivers = check_receivers(common, compare or {"default": {}})
    varied = {flag(name) for each in (compare or {}).values() for name in keywords(each)}
    study = Study(receivers, out, overwrite, varied=varied)
    warn_of_unused(receivers.values(), simulation=True)
    with ExitStack() as stack:
        pool = LazyWorkers(stack, count, scheduler)
        return run_study(study, list(receivers), snrs, stop, pool, "sim" if progress else None)


class LazyWorkers:
    """Starts workers when there first is work, and keeps them until the stack closes."""

    def __init__(self, stack: ExitStack, count: int, scheduler: str | None) -> None:
        self._stack, self._choice = stack, (count, scheduler)
        self._workers: Workers | None = None

    def get(self) -> Workers:
        self._workers = self._workers or self._stack.enter_context(open_workers(*self._choice))
        return self._workers


def run_study(
    study: Study,
    labels: list[str],
    snrs: list[float],
    stop: Stop,
    pool: LazyWorkers,
    title: str | None,
) -> Results:
    """title: shown with the progress; None shows nothing."""
    points = [study.point(label, snr) for label in labels for snr in snrs]
    with ExitStack() as stack:
        redraw = stack.enter_context(show_progress(points, stop, title)) if title else None
        stack.callback(study.save, now=True)

        def changed() -> None:
            study.save()
            if redraw:
                redraw()

        if any(point.progress(stop) < 1 for point in points):
            run_points(points, stop, pool.get(), changed)
    return study.results()


def worker_count(workers: Any, scheduler: str | None) -> int:
    if workers is not None and scheduler is not None:
        raise SettingsError("workers starts local workers and scheduler uses a cluster: give one.")
    return checked("workers", workers, integer(1, 1024)) or available_cores()


def check_receivers(
    common: Mapping[str, Any], compare: Mapping[str, Mapping[str, Any]]
) -> dict[str, Settings]:
    """The settings of each receiver. Building each here reports bad ones before any work."""
    receivers = {}
    for label, differences in compare.items():
        own = keywords(differences)
        if "snr" in own:
            raise SettingsError(f"{label} cannot have its own snr: the sweep sets it.")
        merged = {name: value for name, value in (dict(common) | own).items() if name != "snr"}
        settings = receivers[label] = Settings.from_mapping(merged, simulation=True)
        medium = make_medium(settings, np.random.SeedSequence(0))
        Receiver(settings, medium.layout, medium.processes)
    return receivers


def snr_values(given: Any) -> list[float]:
    """From a number, numbers, or text: values and START:STOP:STEP ranges between commas."""
    ranges = checked(
        "snr", given.tolist() if isinstance(given, np.ndarray) else given, listed(_range)
    )
    values = sorted({round(value, 6) + 0.0 for each in ranges or () for value in each})
    if not 1 <= len(values) <= MAX_POINTS:
        raise SettingsError(f"snr needs from 1 to {MAX_POINTS} values, such as 0:10:0.5.")
    return values


def _range(given: Any) -> list[float]:
    if not isinstance(given, str) or ":" not in given:
        return [_decibels(given)]
    start, end, step, *rest = (*map(_decibels, given.split(":")), 1.0)
    if len(rest) > 1 or not step or not 0 <= (end - start) / step < MAX_POINTS:
        raise SettingsError(f"must be START:STOP:STEP, reaching STOP in under {MAX_POINTS} steps")
    return [start + step * i for i in range(int((end - start) / step + 1e-9) + 1)]
