"""From the start of a command to its first sample."""

import os
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

from harqcomb.bench import recordings
from harqcomb.bench.results import Result
from harqcomb.bench.run import Run
from harqcomb.bench.timing import COMMAND, failure, flags

_WORK = "loopback on the link of rx, until the first sample is in its recording"
_POLL_SECONDS = 0.01


def _has_samples(folder: Path) -> bool:
    try:
        return any(path.stat().st_size for path in folder.glob("*sigmf-data*"))
    except FileNotFoundError:  # the finished recording has just been given its name
        return True


def _start(run: Run, **environment: str) -> tuple[float, bool]:
    """The seconds, and whether the command said that it was compiling."""
    file = recordings.random_file(run, 50_000)
    link = flags(recordings.LINK | {"snr": recordings.CLEAN_SNR})
    with tempfile.TemporaryDirectory(dir=run.folder) as folder, tempfile.TemporaryFile("w+") as log:
        line = [*COMMAND, "loopback", "--send", str(file), "--record", f"{folder}/air", *link]
        started = time.perf_counter()
        with subprocess.Popen(
            line, stdout=subprocess.DEVNULL, stderr=log, env=os.environ | environment
        ) as child:
            while child.poll() is None and not _has_samples(Path(folder)):
                time.sleep(_POLL_SECONDS)
            seconds = time.perf_counter() - started
        recorded = _has_samples(Path(folder))
        log.seek(0)
        messages = log.read()
    if child.returncode or not recorded:
        raise failure("harqcomb loopback", messages)
    return seconds, "compiling" in messages


def warm(run: Run, result: Result) -> None:
    count = run.size(3, 1)
    result.work = _WORK
    result.method = f"by the clock, median of {count} after one that fills the cache"
    seconds = [_start(run)[0] for _ in range(1 + count)][1:]
    result.at_most("seconds", statistics.median(seconds), 3)


def cold(run: Run, result: Result) -> None:
    result.work, result.method = f"{_WORK}, with an empty numba cache", "by the clock, one run"
    with tempfile.TemporaryDirectory(dir=run.folder) as cache:
        seconds, announced = _start(run, NUMBA_CACHE_DIR=cache)
    result.at_most("seconds", seconds, 60)
    result.at_least("messages that it is compiling", announced, 1)
