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
    point: int
    batch: Batch
    settings: Settings
    first: int
    batches: int


class Done(NamedTuple):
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
    def capacity(self) -> int:
        """How many tasks to keep submitted."""

    def submit(self, task: Task) -> None: ...

    def next_done(self) -> Done:
        """Wait for any submitted task."""


class _ThisProcess:
    def capacity(self) -> int:
        return 1

    def submit(self, task: Task) -> None:
        self._task = task

    def next_done(self) -> Done:
        return run_task(self._task, __version__)


class _Dask:
    """Dask gives the tasks of a worker that dies to another."""

    def __init__(self, client: Any) -> None:
        from distributed import as_completed

        self._client, self._futures = client, as_completed(loop=client.loop)
        self._threads, self._counted_at = 0, -1e9

    def capacity(self) -> int:
        if time.monotonic() - self._counted_at > 2:
            self._threads, self._counted_at = (
                sum(self._client.nthreads().values()),
                time.monotonic(),
            )
        return 2 * max(self._threads, 1)

    def submit(self, task: Task) -> None:
        self._futures.add(self._client.submit(run_task, task, __version__, pure=False))

    def next_done(self) -> Done:
        done: Done = next(self._futures).result()
        return done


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
                    dashboard_address=None,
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
