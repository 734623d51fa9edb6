"""The simulator: beside Sionna, and on more workers and packets."""

import statistics
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

from harqcomb.bench.peers import sionna_process
from harqcomb.bench.results import BenchError, Result
from harqcomb.bench.run import Run
from harqcomb.bench.timing import command, flags, time_calls
from harqcomb.coding.ldpc.graph import expand
from harqcomb.coding.ldpc.wimax import WimaxCode
from harqcomb.settings import Settings
from harqcomb.sim.simulate import LazyWorkers, check_receivers, run_study, simulate
from harqcomb.sim.stopping import Stop
from harqcomb.sim.study import Study
from harqcomb.sim.workers import available_cores

_CODE = "1440:1/2"
_LINK: dict[str, Any] = {
    "antennas": "4x4",
    "modulation": "qpsk",
    "code": f"wimax:{_CODE}",
    "channel": "iid",
}
_SNR = -1.5  # in the waterfall, where error rates say something and few words stop very early
_PEER_FRAMES = 16


def _parity_checks(code: WimaxCode) -> np.ndarray:
    checks = expand(code.shifts, code.z)
    matrix = np.zeros((code.n - code.k, code.n), np.uint8)
    matrix[np.repeat(np.arange(len(matrix)), np.diff(checks.starts)), checks.bits] = 1
    return matrix


def first_round(run: Run, result: Result) -> None:
    settings, calls = Settings.from_mapping(_LINK, simulation=True), run.size(5, 3)
    result.work = (
        f"{', '.join(_LINK.values())} at {_SNR:g} dB, a codeword on each antenna: source, encoder, "
        f"channel, LMMSE and {settings.iterations} iterations of offset min-sum. harqcomb's are "
        "layered and stop early, and Sionna's flood and do not"
    )
    result.method = "CPU time on one core, median call"
    packets = run.size(40_000, 8000)
    points, seconds = time_calls(
        lambda seed: (
            simulate(_SNR, packets=packets, workers=1, rounds=1, seed=seed, **_LINK).points
        ),
        range(calls),
    )
    failed = statistics.mean(point["undecoded"][0] for (point,) in points)
    rate = points[0][0]["packets"] / seconds
    result.add("harqcomb", rate, "packets/s", block_error_rate=failed)
    name, output = sionna_process.measure(
        run,
        "link",
        checks=_parity_checks(WimaxCode(_CODE)),
        antennas=settings.tx,
        bits=settings.bits_per_symbol,
        iterations=settings.iterations,
        snr=_SNR,
        frames=_PEER_FRAMES,
        calls=run.size(24, 6),
    )
    wrong = output["outputs"]
    theirs = wrong[0].size / np.median(output["seconds"])
    result.add(name, theirs, "packets/s", block_error_rate=wrong.mean())
    result.at_least("ratio to Sionna", rate / theirs, 100)


def _timed(sweep: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    points = sweep()
    return time.perf_counter() - started, points


def _sweep(pool: LazyWorkers, snrs: list[float], packets: int) -> list[dict[str, Any]]:
    receivers = check_receivers(_LINK, {"default": {}})
    study, stop = Study(receivers, None, False), Stop.given(packets, None, None)
    return run_study(study, list(receivers), snrs, stop, pool, None).points


def _compare_workers(result: Result, packets: int, repeats: int) -> None:
    """The two take turns, because a shared machine's speed drifts by more than the difference."""
    with ExitStack() as stack:
        pools = [LazyWorkers(stack, count, None) for count in (1, 2)]
        for pool in pools:
            # Enough points to reach every worker, so that each has loaded its kernels.
            _sweep(pool, [_SNR - step for step in range(4)], 1)
        runs = [
            [_timed(partial(_sweep, pool, [_SNR], packets)) for pool in pools]
            for _ in range(repeats)
        ]
    points = [point for pair in runs for _, (point,) in pair]
    if any(point["counts"] != points[0]["counts"] for point in points):
        raise BenchError("two workers gave other counts than one")
    seconds = np.array([[taken for taken, _ in pair] for pair in runs])
    for count, taken in enumerate(np.median(seconds, axis=0), 1):
        result.add(f"workers = {count}", points[0]["packets"] / taken, "packets/s")
    result.at_least(
        "ratio of two workers to one", float(np.median(seconds[:, 0] / seconds[:, 1])), 1.7
    )


def workers(run: Run, result: Result) -> None:
    packets, repeats = run.size(250_000, 40_000), run.size(5, 2)
    result.work = f"{packets} packets of {', '.join(_LINK.values())} at {_SNR:g} dB, with HARQ"
    result.method = f"by the clock once the workers are up, median of {repeats} pairs of runs"
    if available_cores() < 2:
        result.skipped.append("two workers need two cores")
    else:
        _compare_workers(result, packets, repeats)
    peaks = []
    for count in (packets // 10, packets):
        ran = command("sim", *flags(_LINK | {"snr": _SNR, "packets": count, "workers": 1}))
        peaks.append(result.add(f"peak memory, {count} packets", ran["megabytes"], "MB"))
    result.flat_memory(*peaks)
