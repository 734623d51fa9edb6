"""How cost and memory grow with the input and with the antennas."""

import tracemalloc

from harqcomb.bench import detectors, receiver, recordings
from harqcomb.bench.recordings import Recording
from harqcomb.bench.results import Result
from harqcomb.bench.run import Run
from harqcomb.bench.timing import command, flags
from harqcomb.combining.kalman import KalmanBelief
from harqcomb.settings import Settings

_ANTENNAS = "2x2", "4x4", "8x8", "16x16"
_VECTORS = 512


def _beside_clean(run: Run, other: Recording) -> tuple[list[receiver.Speed], list[float]]:
    """The speeds and megabytes on the usual recording and on another, which is then deleted."""
    clean = recordings.clean(run)
    turns = run.in_turns(lambda: receiver.speed(clean), lambda: receiver.speed(other))
    peaks = [receiver.megabytes(each) for each in (clean, other)]
    other.delete()
    return [receiver.medians(speeds) for speeds in turns], peaks


def _with_input(run: Run, result: Result) -> None:
    tenth = recordings.record(run, recordings.file_bytes(run) // 10)
    (large, small), (large_peak, small_peak) = _beside_clean(run, tenth)
    result.add("rx, short recording", small.seconds, "s", megabytes=small_peak)
    result.add("rx, ten times as long", large.seconds, "s", megabytes=large_peak)
    result.add("rx, extrapolated to no input", (10 * small.seconds - large.seconds) / 9, "s")
    result.at_most("time at ten times the input, as a ratio", large.seconds / small.seconds, 11)
    result.flat_memory(small_peak, large_peak)


def _state_bytes(layers: int) -> float:
    tracemalloc.start()
    belief = KalmanBelief(_VECTORS, layers)
    size = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return size / belief.vectors


def _add_series(result: Result, name: str, unit: str, power: int, values: list[float]) -> None:
    """The prediction is the highest term alone, so lower terms keep the real growth under it."""
    for index, value in enumerate(values):
        growth = {"growth": value / values[index - 1], "predicted": 2**power} if index else {}
        result.add(f"{name}, {_ANTENNAS[index]}", value, unit, **growth)


def _receiver_with_antennas(run: Run, result: Result) -> None:
    """OFDM takes four antennas a side at most."""
    speeds, peaks = _beside_clean(run, recordings.record(run, recordings.file_bytes(run), "4x4"))
    _add_series(result, "rx", "ns/sample", 3, [1e9 / each.rate for each in speeds])
    _add_series(result, "rx memory", "MB", 2, peaks)


def _kernels_with_antennas(run: Run, result: Result) -> None:
    for name, chosen in (("kalman", detectors.KALMAN), ("qrm", detectors.QRM)):
        costs = []
        for antennas in _ANTENNAS:
            settings = Settings.from_mapping(chosen | {"antennas": antennas}, simulation=True)
            work = detectors.draw(settings, run.size(32, 8), 1, _VECTORS)
            costs.append(1e9 * detectors.detect(settings, work)[1] / _VECTORS)
        _add_series(result, name, "ns/vector", 3, costs)
    sizes = [_state_bytes(int(antennas.partition("x")[0])) for antennas in _ANTENNAS]
    _add_series(result, "kalman state", "bytes/vector", 2, sizes)
    link = recordings.LINK | {"antennas": _ANTENNAS[-1], "channel": "iid", "snr": 10}
    # The first run may compile.
    ran = [command("sim", *flags(link), "--packets=1", "--workers=1") for _ in range(2)][-1]
    name = f"peak memory of sim at {_ANTENNAS[-1]} in MB"
    result.at_most(name, ran["megabytes"], receiver.MOST_MEGABYTES)


def growth(run: Run, result: Result) -> None:
    result.work = (
        "the link of rx, and the kernels of kalman and qrm on first transmissions. Growth is from "
        "half as many antennas. Predicted is that of the highest term: n^3 in time, n^2 in memory"
    )
    result.method = f"rx by the clock, median of {run.repeats}; kernels in CPU time, median call"
    _with_input(run, result)
    _receiver_with_antennas(run, result)
    _kernels_with_antennas(run, result)
