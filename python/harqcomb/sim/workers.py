"""Where batches run: in this process, on local Dask workers, or on a Dask cluster."""

import logging
import os
import sys
import time
import types
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, NamedTuple, Protocol

from threadpoolctl import ThreadpoolController

from harqcomb.settings import Settings, SettingsError
from harqcomb.sim.batch import Batch
from harqcomb.sim.tally import Tally
from harqcomb.version import __version__

_CONNECT_SECONDS = 10
_LOCAL_CONFIGURATION = {
    # Dask would have malloc return every freed array to the system, and fault it in again.
    "distributed.nanny.pre-spawn-environ": {"OPENBLAS_NUM_THREADS": 1},
    # Its monitors feed a dashboard that is not shown, and take time from the workers' cores.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.tick.interval": "500ms",
}
_libraries = cache(ThreadpoolController)


class Task(NamedTuple):
    """A run of batches of one point, for a worker. first: the number of the first batch."""

    point: int
    batch: Batch
    settings: Settings
    first: int
    batches: int


class Done(NamedTuple):
    """A finished task, with a tally for each batch and the time that it took."""

    task: Task
    tallies: list[Tally]
    seconds: float


def run_task(task: Task, version: str) -> Done:
    if version != __version__:
        raise SettingsError(f"a worker has gr-harqcomb {__version__}, and the client {version}.")
    start = time.perf_counter()
    # Each worker is one core. The threads of a BLAS would only fight over it.
    with _libraries().limit(limits=1):
        tallies = [task.batch(task.settings, task.first + i) for i in range(task.batches)]
    return Done(task, tallies, time.perf_counter() - start)


class Workers(Protocol):
    """What runs a sweep's tasks: this process, or a Dask cluster."""

    def capacity(self) -> int:
        """How many tasks to keep submitted."""

    def submit(self, task: Task) -> None: ...

    def next_done(self) -> Done:
        """Wait for any submitted task."""

    def abandon(self) -> None:
        """Forget every submitted task, so that `next_done` gives none of them."""


class _ThisProcess:
    """Runs each task in this process, when its result is asked for."""

    def capacity(self) -> int:
        return 1

    def submit(self, task: Task) -> None:
        self._task = task

    def next_done(self) -> Done:
        return run_task(self._task, __version__)

    def abandon(self) -> None:
        """A task runs only when it is waited for."""


class _Dask:
    """Dask gives the tasks of a worker that dies to another."""

    def __init__(self, client: Any) -> None:
        self._client, self._threads, self._counted_at = client, 0, -1e9
        self._submitted: set[Any] = set()
        self.abandon()

    def capacity(self) -> int:
        if time.monotonic() - self._counted_at > 2:
            self._threads, self._counted_at = (
                sum(self._client.nthreads().values()),
                time.monotonic(),
            )
        return 2 * max(self._threads, 1)

    def submit(self, task: Task) -> None:
        future = self._client.submit(run_task, task, __version__, pure=False)
        self._submitted.add(future)
        self._futures.add(future)

    def next_done(self) -> Done:
        future = next(self._futures)
        self._submitted.remove(future)
        done: Done = future.result()
        return done

    def abandon(self) -> None:
        from distributed import as_completed

        if self._submitted:
            self._client.cancel(list(self._submitted))
        self._submitted, self._futures = set(), as_completed(loop=self._client.loop)


@contextmanager
def _main_hidden() -> Iterator[None]:
    """Keep new worker processes from running the user's script again, guarded or not."""
    main, sys.modules["__main__"] = sys.modules["__main__"], types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def open_workers(count: int, scheduler: str | None) -> Iterator[Workers]:
    """The cluster at `scheduler`, or else `count` local workers. One needs no Dask."""
    if scheduler is None and count == 1:
        yield _ThisProcess()
        return
    import dask
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        address = scheduler
        if address is None:
            with _main_hidden(), dask.config.set(_LOCAL_CONFIGURATION):
                cluster = LocalCluster(
                    n_workers=count,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    # Even with no dashboard, Dask serves HTTP, by default on port 8787.
                    dashboard_address="127.0.0.1:0",
                    scheduler_kwargs={"dashboard": False},
                    memory_limit=0,
                    silence_logs=logging.CRITICAL,
                )
            address = stack.enter_context(cluster).scheduler_address
        try:
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise SettingsError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        stack.enter_context(client)
        if not client.nthreads():
            logging.getLogger("harqcomb").warning("%s has no workers yet; waiting.", address)
        yield _Dask(client)
