"""Timing of calls, flowgraphs and whole commands."""

import json
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import psutil

from harqcomb.bench.results import BenchError

A = TypeVar("A")
T = TypeVar("T")

COMMAND = sys.executable, "-m", "harqcomb"
# A child's peak memory starts from that of its parent, so a small process stands in between.
_LAUNCHER = """
import resource, subprocess, sys
status = subprocess.call(sys.argv[1:])
if status < 0:
    sys.exit(f"ended by signal {-status}")
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status)
"""
_LOOK_SECONDS = 0.05
_MAXRSS_BYTES = 1 if sys.platform == "darwin" else 1024


def time_calls(work: Callable[[A], T], inputs: Iterable[A]) -> tuple[list[T], float]:
    """Each call's output, and the CPU seconds of the median call.

    Making an input is not timed. Nor is an extra first call, which compiles.
    """
    outputs: list[T] = []
    seconds = []
    for given in inputs:
        if not outputs:
            work(given)
        started = time.thread_time()
        outputs.append(work(given))
        seconds.append(time.thread_time() - started)
    return outputs, statistics.median(seconds)


def time_graph(graph: Any) -> float:
    """Run a flowgraph to its end. Gives the seconds on the clock."""
    from gnuradio import harqcomb as blocks

    started = time.perf_counter()
    try:
        blocks.run(graph)
    except blocks.BlockError as error:
        raise BenchError(str(error)) from None
    return time.perf_counter() - started


def failure(what: str, messages: str) -> BenchError:
    """messages: the standard error of a process that failed."""
    last = messages.strip().rpartition("\n")[2]
    return BenchError(f"{what} failed: {last or 'it gave no reason'}")


def command(*words: object) -> dict[str, Any]:
    """Run `harqcomb` in a new process. Gives its JSON, and the peak `megabytes` of its
    largest process."""
    line = [sys.executable, "-S", "-c", _LAUNCHER, *COMMAND, *map(str, words), "--json"]
    ended = subprocess.run(line, capture_output=True, text=True, check=False)
    if ended.returncode:
        raise failure(f"harqcomb {words[0]}", ended.stderr)
    *_, output, peak = ended.stdout.splitlines()
    return dict(json.loads(output), megabytes=int(peak) * _MAXRSS_BYTES / 1e6)


def shared_megabytes(*words: object) -> float:
    """Run `harqcomb`. Gives the peak memory of it and its workers together, with what they share
    counted once. Looking takes time, so this run is not timed."""
    line, peak = [*COMMAND, *map(str, words)], 0.0
    with subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as child:
        while child.poll() is None:
            with suppress(psutil.NoSuchProcess):
                family = [parent := psutil.Process(child.pid), *parent.children()]
                peak = max(peak, sum(each.memory_full_info().pss for each in family) / 1e6)
            time.sleep(_LOOK_SECONDS)
    if child.returncode:
        raise failure(f"harqcomb {words[0]}", f"it ended with status {child.returncode}")
    return peak


def private_megabytes(pid: int) -> float:
    """The resident memory of a running process, without libraries and mapped files."""
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return sum(int(line.split()[1]) for line in lines if line.startswith("RssAnon")) / 1024


def flags(settings: dict[str, Any]) -> list[str]:
    return [f"--{name}={value}" for name, value in settings.items()]
