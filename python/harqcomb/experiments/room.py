"""LLR combining, incremental redundancy and Kalman combining where the channel stands still."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from harqcomb.channel.trace import trace_antennas
from harqcomb.experiments.claims import Claim, decibels, positive, snr_at
from harqcomb.experiments.lab import Lab
from harqcomb.settings.channel_names import channel_file, channel_name, is_trace
from harqcomb.sim.plotting import MEASURES, draw_curve, label_axes, style
from harqcomb.sim.results import Results

CITATION = "Combining in a still room: the SNR for a throughput of 0.45"
_THROUGHPUT = 0.45
# A short run has many rooms for its packets, and it is the rooms that set the interval.
_LINK = {"modulation": "16qam", "code": "nr:1152", "rounds": 4, "restart": 16}
_IR = {"combiner": "llr", "retransmit": "full-ir"}
_SCHEMES: dict[str, dict[str, Any]] = {
    "LLR": {"combiner": "llr"},
    "IR": _IR,
    "Kalman": {"combiner": "kalman"},
    "IR + EP + cancelling": _IR | {"detector": "ep", "cancel": "crc", "refine": 3},
    "Kalman + cancelling": {"combiner": "kalman", "cancel": "crc"},
}
_HOPS = {"": "none", ", hopping": "auto"}
_RECEIVERS = {
    name + suffix: scheme | {"hopping": hopping}
    for name, scheme in _SCHEMES.items()
    for suffix, hopping in _HOPS.items()
}
# `auto` keeps IR on its antennas, which suits cancellation. Without that, it would change nothing.
_RECEIVERS["IR, hopping"]["hopping"] = "phases,antennas,subcarriers"
_CONTESTS = (
    ("Kalman", "LLR"),
    ("Kalman", "IR"),
    ("Kalman, hopping", "Kalman"),
    ("Kalman, hopping", "LLR"),
    ("Kalman, hopping", "LLR, hopping"),
    ("Kalman, hopping", "IR, hopping"),
    ("Kalman + cancelling, hopping", "IR + EP + cancelling, hopping"),
)
_FADING = "veh-a"
_MOST_ANTENNAS = 4
_COARSE = range(-6, 31, 3)  # dB


class _RoomCase(NamedTuple):
    """A channel, with its title and the name of its files."""

    channel: str
    antennas: str
    title: str
    name: str


def _case(given: str, size: int = 2) -> _RoomCase:
    """A trace is used as the largest square system that it holds."""
    channel = title = name = channel_name(given)
    if is_trace(channel):
        size = max(min(*trace_antennas(channel), _MOST_ANTENNAS), size)
    if file := channel_file(channel):
        title = Path(file.path).stem
        name = f"{title}-{file.digest}"
    antennas = f"{size}x{size}"
    return _RoomCase(
        channel, antennas, f"{title}, {antennas}", f"{name}-{antennas}".replace(":", "-")
    )


def _measure(lab: Lab, case: _RoomCase) -> Results:
    """A short run finds each curve, and long ones pin it down around the target."""
    link: dict[str, Any] = _LINK | {"channel": case.channel, "antennas": case.antennas}
    # Each run of the model is another room, and a trace or fading varies much less.
    packets = lab.size(1500, 30_000) * (7 if case.channel == "room" else 1)
    for label, receiver in _RECEIVERS.items():
        own = {label: receiver}
        for snr in _COARSE:
            results = lab.sweep(case.name, snr, own, packets=1, **link)
            snrs, throughputs = results.curve("throughput", receiver=label)
            if throughputs[snrs == snr][0] > _THROUGHPUT + 0.1:
                break
        done: set[int] = set()
        while wanted := _near_target(results, label) - done:
            results = lab.sweep(case.name, sorted(wanted), own, packets=packets, **link)
            done |= wanted
    return results


def _near_target(results: Results, label: str) -> set[int]:
    """The whole dB on either side of where a curve reaches the target."""
    found = results.snr_at(_THROUGHPUT, "throughput", receiver=label).snr
    if math.isnan(found):
        return set()
    return set(range(math.floor(found - 0.5), math.ceil(found + 0.5) + 1))


def _draw(lab: Lab, case: _RoomCase, results: Results) -> None:
    legend = {name: style(index) for index, name in enumerate(_SCHEMES)}
    with lab.figure(case.name, 1, 2, legend, len(legend)) as grid:
        for axes, suffix in zip(grid[0], _HOPS, strict=True):
            for name, look in legend.items():
                draw_curve(axes, results, name + suffix, "throughput", None, look)
            axes.axhline(_THROUGHPUT, color="0.4", linewidth=0.7, linestyle=":")
            label_axes(axes, MEASURES["throughput"], case.title + (suffix or ", no hopping"))
        grid[0, 1].sharex(grid[0, 0])
        grid[0, 1].sharey(grid[0, 0])


def _claim(case: _RoomCase, results: Results, winner: str, loser: str) -> Claim:
    ours, theirs = (snr_at(results, label, "throughput", _THROUGHPUT) for label in (winner, loser))
    measured = f"{decibels(ours)} against {decibels(theirs)}; gain {decibels(theirs - ours)}"
    return Claim(case.title, f"({winner}) beats ({loser})", measured, positive(theirs - ours))


def run(lab: Lab) -> Iterator[Claim]:
    still = [_case(channel) for channel in lab.channels or ["room"]]
    fading = [_case(_FADING, int(case.antennas[0])) for case in still]
    for case in dict.fromkeys(still + fading):
        results = _measure(lab, case)
        _draw(lab, case, results)
        for winner, loser in _CONTESTS:
            yield _claim(case, results, winner, loser)
