"""What real synchronisation and channel estimation cost, against perfect knowledge.

For each modulation and HARQ throughput, finds the SNR that each receiver needs, by linear
interpolation between whole decibels. Both receivers see the same fading and noise.
"""

import argparse
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import harqcomb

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
def measure(modulation: str, csi: str, packets: int, workers: int, snr: int) -> Point:
    chosen = LINK | {"modulation": modulation, "csi": csi}
    return harqcomb.simulate([snr], packets=packets, workers=workers, **chosen).points[0]


def crossing(point: Callable[[int], Point], throughput: float, snr: int) -> tuple[float, float]:
    """The SNR for a throughput, and the share of frames missed at the whole decibel below it."""
    while point(snr)["throughput"] >= throughput:
        snr -= 1
    while point(snr + 1)["throughput"] < throughput:
        snr += 1
    below, above = point(snr), point(snr + 1)
    share = (throughput - below["throughput"]) / (above["throughput"] - below["throughput"])
    return snr + share, below["frames_missed"] / below["frames"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--packets", type=int, default=1000, help="at each SNR")
    parser.add_argument("--workers", type=int, default=1)
    arguments = parser.parse_args()
    print("| Modulation | Throughput | Perfect, dB | Estimated, dB | Loss, dB | Frames missed |")
    print("|---|---|---|---|---|---|")
    for modulation, targets in CASES.items():
        for throughput, guess in targets.items():
            (perfect, _), (estimated, missed) = (
                crossing(
                    partial(measure, modulation, csi, arguments.packets, arguments.workers),
                    throughput,
                    guess,
                )
                for csi in ("perfect", "estimated")
            )
            print(
                f"| {modulation} | {throughput} | {perfect:.2f} | {estimated:.2f} "
                f"| {estimated - perfect:.2f} | {missed:.2%} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
