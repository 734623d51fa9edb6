"""What real synchronisation and channel estimation cost, against perfect knowledge."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

from harqcomb.bench.results import Result
from harqcomb.bench.run import Run
from harqcomb.sim.simulate import simulate

LINK: dict[str, Any] = {
    "antennas": "2x2",
    "channel": "veh-a",
    "doppler": 100,
    "code": "wimax:2304:1/2",
    "rounds": 4,
    "combiner": "kalman",
    "waveform": "ofdm",
}
# For each modulation and throughput, the SNR in dB at which the search begins.
CASES = {"qpsk": {0.3: -5, 0.5: -1, 0.8: 4}, "16qam": {0.3: 1, 0.5: 5, 0.8: 11}}
Point = dict[str, Any]


@cache
def simulated_point(modulation: str, csi: str, packets: int, workers: int, snr: int) -> Point:
    chosen: dict[str, Any] = LINK | {"modulation": modulation, "csi": csi}
    return simulate([snr], packets=packets, workers=workers, **chosen).points[0]


def crossing_snr(point: Callable[[int], Point], throughput: float, snr: int) -> tuple[float, float]:
    """The SNR for a throughput, and the share of frames missed at the whole decibel below it."""
    while point(snr)["throughput"] >= throughput:
        snr -= 1
    while point(snr + 1)["throughput"] < throughput:
        snr += 1
    below, above = point(snr), point(snr + 1)
    share = (throughput - below["throughput"]) / (above["throughput"] - below["throughput"])
    return snr + share, below["frames_missed"] / below["frames"]


def loss(run: Run, result: Result) -> None:
    packets, workers = run.option("packets", 1000, 50), run.option("workers", 1, 1)
    result.work = ", ".join(f"{name} {value}" for name, value in LINK.items())
    result.method = (
        f"the SNR for each throughput, between whole decibels of {packets} packets each. Both "
        "receivers see the same fading and noise"
    )
    for modulation, targets in CASES.items():
        curves = [
            partial(simulated_point, modulation, csi, packets, workers)
            for csi in ("perfect", "estimated")
        ]
        for throughput, guess in targets.items():
            (perfect, _), (estimated, missed) = (
                crossing_snr(each, throughput, guess) for each in curves
            )
            details = {"perfect": perfect, "estimated": estimated, "frames_missed": missed}
            result.add(
                f"loss of {modulation} at {throughput}", estimated - perfect, "dB", **details
            )
