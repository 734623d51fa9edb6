"""The papers' parts put together: beside the plain receiver and a bound, and on the air."""

import math
from collections.abc import Iterator
from typing import Any

from harqcomb.experiments.bound import ThroughputBound
from harqcomb.experiments.claims import Claim, Reading, percent, within
from harqcomb.experiments.lab import Lab
from harqcomb.experiments.receivers_search import Curve
from harqcomb.experiments.receivers_table import (
    FULL,
    PLAIN,
    STRONGEST,
    compare_all,
    relative_cpu,
    search_all,
)

CITATION = "Known techniques put together: Kalman combining, EP and soft cancellation"
_LEVELS = (0.4, 0.6, 0.8, 0.9)
_LINK: dict[str, Any] = {"modulation": "16qam", "code": "wimax:576:2/3A", "rounds": 3}
# The SNR in dB at which the search for each level starts.
_STARTS = {
    "4x4 iid": {PLAIN: (2, 8, 10, 10), FULL: (0, 6, 7, 7)},
    "4x4 block": {PLAIN: (2, 6, 12, 16), FULL: (1, 4, 7, 8)},
    "8x8 block": {PLAIN: (-1, 4, 9, 13), FULL: (-3, 2, 3, 4)},
}
_COMMON = "4x4 block"
# A third of the default frame. Its trainings are as far apart, and the estimator has fewer of them.
_OFDM: dict[str, Any] = {"antennas": "4x4", "waveform": "ofdm", "frame_symbols": 18, "processes": 3}
_LIVE_LEVELS = {0.5: 6.0, 0.8: 13.0}  # and where each search starts
_LIVE: dict[str, dict[str, Any]] = {
    PLAIN: {},
    "ep": {"detector": "ep"},
    "crc": {"cancel": "crc"},
    "ep, crc": {"detector": "ep", "cancel": "crc"},
}
_CLEAN_SNR = 20.0


def _bare(case: str) -> dict[str, Any]:
    antennas, channel = case.split()
    return _LINK | {"antennas": antennas, "channel": channel}


def _bare_packets(lab: Lab) -> int:
    return lab.size(8000, 400_000)


def _both(
    lab: Lab, case: str, link: dict[str, Any], packets: int, like: str
) -> tuple[list[Reading], list[Reading], Curve]:
    """The plain and the full receiver at each level. like: the case whose starts to take."""
    found = []
    for label, changes in ((PLAIN, {}), (FULL, STRONGEST)):
        curve = Curve(lab, case.replace(" ", "-"), label, link | changes, packets)
        found.append(
            [curve.reach(*pair) for pair in zip(_LEVELS, _STARTS[like][label], strict=True)]
        )
    return found[0], found[1], curve


def _beside_bound(lab: Lab, case: str) -> Iterator[Claim]:
    plain, full, curve = _both(lab, case, _bare(case), _bare_packets(lab), case)
    bound = ThroughputBound(curve.settings, lab.size(1000, 20_000))
    for index, level in enumerate(_LEVELS):
        least, claim = bound.snr_for(level), "ep, soft lies between Kalman and the bound"
        text = (
            f"{full[index]} dB, Kalman {plain[index]}, gain {plain[index] - full[index]}; "
            f"{full[index].value - least:.2f} dB from the bound at {least:.2f}"
        )
        holds = within(0, math.inf, plain[index] - full[index], full[index] - Reading(least))
        yield Claim(f"{case}, {level}", claim, text, holds)


def _with_estimation(lab: Lab) -> Iterator[Claim]:
    gains = {}
    for csi in ("perfect", "estimated"):
        link = _LINK | _OFDM | {"csi": csi}
        plain, full, _ = _both(lab, f"ofdm {csi}", link, lab.size(400, 20_000), _COMMON)
        gains[csi] = [worse - better for worse, better in zip(plain, full, strict=True)]
    for index, level in enumerate(_LEVELS):
        gain, known = gains["estimated"][index], gains["perfect"][index]
        claim = f"estimation keeps 2/3 of the gain with perfect knowledge, {known} dB"
        text, holds = f"{gain} dB: {percent(gain / known)}", within(2 / 3, math.inf, gain / known)
        yield Claim(f"4x4 OFDM, {level}", claim, text, holds)


def _live(lab: Lab) -> Iterator[Claim]:
    curves = {
        label: Curve(lab, "live", label, {"waveform": "ofdm"} | changes, lab.size(800, 40_000))
        for label, changes in _LIVE.items()
    }
    cells: dict[str, list[str]] = {label: [] for label in curves}
    for level, start in _LIVE_LEVELS.items():
        found = search_all(curves, level, start)
        cpu = relative_cpu(lab, curves, {label: snr.value for label, snr in found.items()})
        for label, snr in found.items():
            gain = f"{found[PLAIN] - snr} dB for {cpu[label]:.2f} x CPU"
            cells[label].append(f"needs {snr} dB" if label == PLAIN else gain)
    cpu = relative_cpu(lab, curves, dict.fromkeys(curves, _CLEAN_SNR))
    for label, texts in cells.items():
        claim = f"{label}: gain and cost at throughput {' and '.join(map(str, _LIVE_LEVELS))}"
        clean = f"{cpu[label]:.2f} x CPU at {_CLEAN_SNR:g} dB"
        yield Claim("Default live link", claim, "; ".join([*texts, clean]), None, "figure")


def run(lab: Lab) -> Iterator[Claim]:
    for case in _STARTS:
        yield from _beside_bound(lab, case)
    yield from _with_estimation(lab)
    starts = dict(zip(_LEVELS, _STARTS[_COMMON][PLAIN], strict=True))
    name = _COMMON.replace(" ", "-")
    yield from compare_all(lab, name, _bare(_COMMON), _bare_packets(lab), starts)
    yield from _live(lab)
