"""Figs. 1 to 4 of the Kalman paper: Kalman, LLR and stacked combining, in four systems."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from harqcomb.experiments.claims import (
    Claim,
    Reading,
    decibels,
    gain,
    percent,
    positive,
    readings_of,
    snr_at,
    within,
)
from harqcomb.experiments.lab import Lab
from harqcomb.sim.plotting import MEASURES, draw_curve, label_axes, style, variant_entries
from harqcomb.sim.results import Results

CITATION = 'Park, "Kalman Filtering Based Combining for MIMO Systems With Hybrid ARQ"'
_SYSTEMS = {
    1: ("single", "chase"),
    2: ("single", "ir"),
    3: ("per-antenna", "chase"),
    4: ("per-antenna", "ir"),
}
_SNR_RANGES = {"4x4": "-7.5:7", "16x16": "-13.5:1"}
# The stacked system grows with every transmission, and its cost with the cube of that.
_STACKED_RESTARTS = {"4x4": (6, 20), "16x16": (4, 8)}
_ROUNDS = (1, 2, 3)
_LEVEL = 0.1
_STACKED_LOOK = {"color": "black", "marker": "x", "linestyle": "", "markersize": 6}


class _Measured(NamedTuple):
    """What was simulated for one figure.

    curves: Kalman and LLR. pairs: Kalman and stacked on the same noise, once a waterfall.
    """

    curves: Results
    pairs: Results


def _receivers(*names: str) -> dict[str, dict[str, Any]]:
    return {name: {"combiner": name} for name in names}


def _measure(lab: Lab, number: int, antennas: str) -> _Measured:
    arq, retransmit = _SYSTEMS[number]
    name = f"fig{number}-{antennas}"
    link: dict[str, Any] = {"antennas": antennas, "arq": arq, "retransmit": retransmit}
    link["preset"] = "kalman-paper"
    snr, packets = f"{_SNR_RANGES[antennas]}:{lab.size(0.5, 0.25)}", lab.size(1000, 50_000)
    curves = lab.sweep(name, snr, _receivers("kalman", "llr"), packets=packets, **link)
    waterfalls = [snr_at(curves, "kalman", "undecoded", 0.3, each).value for each in _ROUNDS]
    spots = [round(each * 4) / 4 for each in waterfalls if not math.isnan(each)]
    if arq != "single":
        link["restart"] = lab.size(*_STACKED_RESTARTS[antennas])
    packets = lab.size(50, 2000) * (10 if arq == "single" else 1)
    both = _receivers("kalman", "stacked")
    return _Measured(curves, lab.sweep(f"{name}-stacked", spots, both, packets=packets, **link))


def _draw(lab: Lab, number: int, measured: dict[str, _Measured]) -> None:
    arq, retransmit = _SYSTEMS[number]
    legend = {"Kalman": style(0), "LLR combining": style(1)}
    legend |= {"stacked": _STACKED_LOOK} if arq == "single" else {}
    legend |= variant_entries(f"round {each}" for each in _ROUNDS)
    with lab.figure(f"fig{number}", 2, 2, legend, len(legend)) as grid:
        for row, (antennas, (curves, pairs)) in zip(grid, measured.items(), strict=True):
            for axes, measure in zip(row, ("ber", "bler"), strict=True):
                for each in _ROUNDS:
                    for index, receiver in enumerate(("kalman", "llr")):
                        draw_curve(axes, curves, receiver, measure, each, style(index, each - 1))
                    # With per-antenna ARQ its restart was shorter, so it is not comparable.
                    if arq == "single":
                        snr, values = pairs.curve(measure, each, "stacked")
                        axes.plot(snr[values > 0], values[values > 0], **_STACKED_LOOK)
                label_axes(axes, MEASURES[measure], f"{antennas}, {arq} ARQ, {retransmit}")


def _agreement(pairs: Results) -> tuple[int, int]:
    """By how many packets the two combiners' counts differ at worst, and of how many."""
    kalman, stacked = (
        [point for point in pairs.points if point["receiver"] == name] for name in pairs.receivers
    )
    differences = (
        abs(ours * a["packets"] - theirs * b["packets"])
        for a, b in zip(kalman, stacked, strict=True)
        for ours, theirs in zip(a["undecoded"], b["undecoded"], strict=True)
    )
    return round(max(differences)), min(point["packets"] for point in kalman)


def _behind_stacked(measured: _Measured, round: int) -> Reading:
    """The gap between the paired error rates, turned into dB by the slope of the full curve."""
    kalman, stacked = (
        readings_of(measured.pairs, name, "undecoded", round) for name in ("kalman", "stacked")
    )
    ours, theirs = min(zip(kalman, stacked, strict=True), key=lambda pair: abs(pair[0].value - 0.3))
    before, after = (
        snr_at(measured.curves, "kalman", "undecoded", each.value, round) for each in (ours, theirs)
    )
    gap, drop = after.value - before.value, ours - theirs
    return Reading(gap, abs(gap * drop.error / drop.value) if drop.value else 0.0)


def _claims(number: int, antennas: str, measured: _Measured) -> Iterator[Claim]:
    source, (arq, retransmit) = f"Fig. {number}, {antennas}", _SYSTEMS[number]
    first, *later = (
        gain(measured.curves, "kalman", "llr", "undecoded", _LEVEL, r) for r in _ROUNDS
    )
    claim = "Kalman beats LLR combining in rounds 2 and 3"
    yield Claim(source, claim, decibels(*later), positive(*later))
    if arq == "single":
        claim, holds = "and equals it in round 1", within(-0.05, 0.05, first)
    else:
        claim, holds = "and is slightly better in round 1", within(0, 1, first)
    yield Claim(source, claim, decibels(first), holds)
    if (arq, retransmit) == ("single", "ir"):
        gaps = [_behind_stacked(measured, each) for each in _ROUNDS[1:]]
        claim = "Kalman is slightly behind stacked in rounds 2 and 3"
        yield Claim(source, claim, decibels(*gaps), within(0, 0.5, *gaps))
        shares = [gap / whole for gap, whole in zip(gaps, later, strict=True)]
        claim = "and that gap is negligible beside its gain"
        yield Claim(
            source,
            claim,
            f"{', '.join(map(percent, shares))} of the gain",
            within(-0.2, 0.2, *shares),
        )
    else:
        worst, packets = _agreement(measured.pairs)
        text = f"counts differ by at most {worst} of {packets} packets"
        yield Claim(source, "Kalman equals stacked", text, worst <= packets / 200)


def _cost(curves: Results) -> float:
    """Kalman's time per frame over that of LLR combining: the median over the sweep."""
    kalman, llr = (
        curves.curve("seconds", receiver=name)[1] / curves.curve("frames", receiver=name)[1]
        for name in ("kalman", "llr")
    )
    return float(sorted(kalman / llr)[len(llr) // 2])


def run(lab: Lab) -> Iterator[Claim]:
    costs = []
    for number in _SYSTEMS:
        measured = {antennas: _measure(lab, number, antennas) for antennas in _SNR_RANGES}
        _draw(lab, number, measured)
        for antennas, each in measured.items():
            yield from _claims(number, antennas, each)
            costs.append(_cost(each.curves))
    text = f"the whole simulation takes {min(costs):.2f} to {max(costs):.2f} times as long a frame"
    yield Claim("Table II", "Kalman costs about as much as LLR combining", text, max(costs) < 1.5)
