"""The simulator's front door."""

import warnings
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.link import chosen, flag, keywords
from harqcomb.settings.pairings import reports_for
from harqcomb.settings.radio import read_preset
from harqcomb.settings.unused import warn_of_unused
from harqcomb.settings.values import SettingsWarning, integer
from harqcomb.sim.arq import SimulatedLink
from harqcomb.sim.axes import checked_axis
from harqcomb.sim.budget import open_medium, plan
from harqcomb.sim.nr.runs import check_nr
from harqcomb.sim.progress import show_progress
from harqcomb.sim.ranges import snr_values
from harqcomb.sim.results import Results
from harqcomb.sim.stopping import Stop, parsed_option
from harqcomb.sim.study import Study, ration
from harqcomb.sim.sweep import run_points
from harqcomb.sim.workers import Workers, available_cores, open_workers

_SHORT_RUNS = (
    "runs were cut short to keep to packets or seconds, and this link's rates depend a little on "
    "the length of a run. Ask for more before you publish them."
)


def simulate(
    snr: float | str | Iterable[float],
    settings: Settings | None = None,
    *,
    packets: int | None = None,
    errors: int | None = None,
    seconds: float | None = None,
    compare: Mapping[str, Mapping[str, Any] | Settings] | None = None,
    preset: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    progress: bool = False,
    axis: str = "snr",
    **changes: Any,
) -> Results:
    """Measure error rates and throughput. The arguments are named as the flags of `harqcomb sim`.

    snr: in dB; numbers, or text such as "0:10:0.5", which is START:STOP:STEP.
    axis: what those are: snr (of each transmit antenna), total-snr or ebn0.
    settings: a link to take as it is, in place of the defaults of `sim`. Keywords change it.
    packets, errors, seconds: a point ends at the first of these that is given.
    compare: for each label, settings that replace the common ones. All see the same noise.
    out: a file to save to as results come, and to resume from.

    >>> results = simulate([0, 20], antennas="1x2", code="wimax:576:1/2", packets=100, workers=1)
    >>> results.curve("undecoded", round=1)[1].round().tolist()
    [1.0, 0.0]
    """
    if isinstance(snr, Settings) or not isinstance(settings, Settings | None):
        raise SettingsError("simulate takes the SNRs and then a Settings: simulate([0, 5], link).")
    if settings is not None and preset is not None:
        raise SettingsError("settings and preset each describe the whole link: give one.")
    snrs, axis = snr_values(snr, warn=True), checked_axis(axis)
    stop, count = Stop.given(packets, errors, seconds), worker_count(workers, scheduler)
    differences = _differences(compare)
    written = keywords(read_preset(preset) if preset is not None else {}) | keywords(changes)
    receivers = check_receivers((chosen(settings) if settings else {}) | written, differences)
    varied = {flag(name) for each in differences.values() for name in each}
    study = Study(receivers, out, overwrite, varied=varied)
    given = [written | each for each in differences.values()]
    warn_of_unused(receivers.values(), simulation=True, given=given)
    budget = plan(receivers.values(), stop)
    points = [point for label in receivers for point in study.points(label, snrs, axis)]
    for point in points:
        ration(point, budget, stop)
    with ExitStack() as stack:
        pool, title = LazyWorkers(stack, count, scheduler), "sim" if progress else None
        results = run_study(study, list(receivers), snrs, stop, pool, title, axis)
    if any(point.tally.totals["short_runs"] and _has_memory(point.settings) for point in points):
        warnings.warn(_SHORT_RUNS, SettingsWarning, stacklevel=2)
    return results


def _has_memory(settings: Settings) -> bool:
    """Whether a packet's fate depends on those before it, so that a run takes time to settle."""
    overlapping = settings.streams > 1 and settings.rounds > 1
    return overlapping or settings.adapt or bool(reports_for(settings))


def _differences(compare: Any) -> dict[str, dict[str, Any]]:
    """For each receiver, the keywords that replace the common ones."""
    if compare is not None and not (
        isinstance(compare, Mapping)
        and all(
            isinstance(k, str) and isinstance(v, Mapping | Settings) for k, v in compare.items()
        )
    ):
        raise SettingsError('compare must map labels to settings, as {"QR": {"combiner": "qr"}}.')
    automatic = dict.fromkeys(each.name for each in fields(Settings))
    return {
        label: {name: value for name, value in (automatic | chosen(own)).items() if name != "snr"}
        if isinstance(own, Settings)
        else keywords(own)
        for label, own in (compare or {"default": {}}).items()
    }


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
    axis: str = "snr",
) -> Results:
    """title: shown with the progress; None shows nothing."""
    points = [point for label in labels for point in study.points(label, snrs, axis)]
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
    return parsed_option("workers", workers, integer(1, 1024)) or available_cores()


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
        if settings.waveform == "nr":
            check_nr(settings)
        else:
            seed = np.random.SeedSequence(0)
            SimulatedLink(open_medium(settings, seed), seed)  # refuses what cannot run
    return receivers
