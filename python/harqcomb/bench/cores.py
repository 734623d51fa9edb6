"""What more cores give the receiver, outside GNU Radio and on samples that are in memory."""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import islice
from statistics import median
from typing import NamedTuple

from harqcomb.bench import recordings
from harqcomb.bench.recordings import Recording
from harqcomb.bench.results import AbsentPeerError, Result
from harqcomb.bench.run import Run
from harqcomb.link.framing import Framing
from harqcomb.link.receiver import LinkReceiver
from harqcomb.link.workers import worker_count
from harqcomb.simd import Complex

_PROJECTED_CORES = 4, 8


class Timing(NamedTuple):
    """One pass. rate: samples a second on the clock. caller: its own CPU seconds a sample."""

    rate: float
    caller: float


def _feed(pieces: list[Complex], receiver: LinkReceiver) -> float:
    started = time.thread_time()
    for piece in pieces:
        for _ in receiver.push(piece, more=True):
            pass
    for _ in receiver.flush():
        pass
    return time.thread_time() - started


def time_pass(framing: Framing, pieces: list[Complex], workers: int, copies: int = 1) -> Timing:
    """copies: receivers in this process, each with a thread and so many workers of its own."""
    receivers = [LinkReceiver(framing, workers) for _ in range(copies)]
    for receiver in receivers:
        receiver.prepare()
    samples, started = copies * sum(piece.shape[1] for piece in pieces), time.perf_counter()
    with ThreadPoolExecutor(copies) as threads:
        seconds = sum(threads.map(partial(_feed, pieces), receivers))
    return Timing(samples / (time.perf_counter() - started), seconds / samples)


def _add_link(run: Run, result: Result, name: str, recording: Recording) -> float:
    """Gives how much faster two receivers in two threads are than one."""
    framing, cores = Framing(recording.settings), os.cpu_count() or 1
    if not worker_count(1, framing):
        raise AbsentPeerError("workers need Linux.")
    pieces = [piece.copy() for piece in islice(recording.pieces(), run.size(64, 16))]
    counts = [count for count in (0, 1, 2, 3, 7) if count <= cores]
    measures = [partial(time_pass, framing, pieces, count) for count in counts]
    *passes, pairs = run.in_turns(*measures, partial(time_pass, framing, pieces, 0, copies=2))
    rates = [median(each.rate for each in turns) for turns in passes]
    for count, rate in zip(counts, rates, strict=True):
        result.add(f"{name}, workers = {count}", rate / 1e6, "MS/s", ratio=rate / rates[0])
    whole, kept = (min(each.caller for each in turns) for turns in passes[:2])
    most = {f"most_speed_up_on_{n}_cores": min(whole / kept, n) for n in _PROJECTED_CORES}
    result.add(f"{name}, serial share", 100 * kept / whole, "%", **most)
    return median(each.rate for each in pairs) / rates[0]


def speed_up(run: Run, result: Result) -> None:
    result.work = f"the receiver on samples in memory: {recordings.clean(run)}, and harder links"
    result.method = (
        f"{run.method}. The serial share is the least CPU time that the caller needs with a "
        "worker, over that without"
    )
    pair = _add_link(run, result, "at 20 dB", recordings.clean(run))
    _add_link(run, result, "a third fail", recordings.failing(run))
    _add_link(run, result, "goodput", recordings.goodput(run))
    result.at_least("two receivers in two threads, as a ratio to one", pair, 1.7)
