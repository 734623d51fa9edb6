"""Runs points to their limits on any number of workers, with the same counts."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from harqcomb.settings import Settings
from harqcomb.sim.batch import Batch
from harqcomb.sim.stopping import Stop
from harqcomb.sim.tally import Tally
from harqcomb.sim.workers import Done, Task, Workers

_TASK_SECONDS = 0.5  # long beside Dask's overhead, and short beside a person's patience
_MOST_AHEAD = 10_000  # batches held for a point while an earlier one is late


@dataclass
class Point:
    """One receiver at one SNR.

    Batches are added strictly in order, and those past the limit are thrown away. So the counts do
    not depend on which worker ran what, or when. seconds: worker time behind the tally.
    """

    receiver: str
    settings: Settings
    batch: Batch
    tally: Tally = field(default_factory=Tally)
    seconds: float = 0.0
    #: `Budget.lone` and `Budget.packets` of the batches behind the tally.
    rationed: tuple[bool, int | None] = False, None

    def progress(self, stop: Stop) -> float:
        return min(stop.progress(self.tally, self.settings.rounds, self.seconds), 1.0)


class _Job:
    """A point of a sweep that is being simulated, with its batches under way."""

    def __init__(self, point: Point, stop: Stop) -> None:
        self.point, self.stop = point, stop
        self.submitted = point.tally.batches
        self._early: dict[int, tuple[Tally, float]] = {}
        self._batch_seconds = math.inf

    @property
    def finished(self) -> bool:
        return self.point.progress(self.stop) >= 1

    @property
    def ahead(self) -> int:
        return self.submitted - self.point.tally.batches

    def shortfall(self) -> int:
        """Batches that it seems to need beyond those submitted."""
        progress = self.point.progress(self.stop)
        return (math.ceil(self.point.tally.batches / progress) if progress else 1) - self.submitted

    def next_task(self, index: int, threads: int) -> Task:
        count = min(self.shortfall() / threads, _TASK_SECONDS / self._batch_seconds)
        task = Task(
            index, self.point.batch, self.point.settings, self.submitted, max(math.ceil(count), 1)
        )
        self.submitted += task.batches
        return task

    def take(self, done: Done) -> None:
        self._batch_seconds = seconds = max(done.seconds / len(done.tallies), 1e-6)
        self._early |= {done.task.first + i: (each, seconds) for i, each in enumerate(done.tallies)}
        while not self.finished and self.point.tally.batches in self._early:
            tally, seconds = self._early.pop(self.point.tally.batches)
            # Replaced whole, so that an interruption never finds half a batch added.
            self.point.tally = self.point.tally + tally
            self.point.seconds += seconds


def run_points(
    points: list[Point], stop: Stop, workers: Workers, changed: Callable[[], None]
) -> None:
    """Bring every point to its limit. `changed` is called whenever one may have grown."""
    jobs = {index: _Job(point, stop) for index, point in enumerate(points)}
    # An earlier sweep may have run ahead. Its batches would be taken for those of these points.
    workers.abandon()
    running = 0
    while jobs := {index: job for index, job in jobs.items() if not job.finished}:
        capacity = workers.capacity()
        while running < capacity and (index := _neediest(jobs)) is not None:
            workers.submit(jobs[index].next_task(index, capacity))
            running += 1
        done, running = workers.next_done(), running - 1
        if done.task.point in jobs:
            jobs[done.task.point].take(done)
            changed()


def _neediest(jobs: dict[int, _Job]) -> int | None:
    """Every point gets a first batch, which makes the time left known; then they go in order.
    When all that seems needed is under way, idle workers run ahead in case more is."""
    open_jobs = {index: job for index, job in jobs.items() if job.ahead < _MOST_AHEAD}
    for index, job in open_jobs.items():
        if not job.submitted:
            return index
    for index, job in open_jobs.items():
        if job.shortfall() > 0:
            return index
    return min(open_jobs, key=lambda index: open_jobs[index].ahead, default=None)


def seconds_left(points: list[Point], stop: Stop) -> float | None:
    """Worker time to finish, if any point has shown its pace."""
    paces = [(point.seconds, point.progress(stop)) for point in points]
    totals = [seconds / progress for seconds, progress in paces if progress]
    if not totals:
        return None
    typical = sum(totals) / len(totals)
    return sum(seconds / progress - seconds if progress else typical for seconds, progress in paces)
