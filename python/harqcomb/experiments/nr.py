"""5G NR: the margins over the standard's requirements, and what the better receivers gain."""

import math
from collections.abc import Iterator

from harqcomb.experiments.claims import Claim, Reading, decibels, snr_at
from harqcomb.experiments.lab import Lab
from harqcomb.experiments.nr_requirements import Requirement, requirements
from harqcomb.nr.tables import MCS_TABLES
from harqcomb.sim.plotting import draw_curve, label_axes, style
from harqcomb.sim.results import Results

CITATION = "3GPP TS 38.104, section 8.2.1: requirements for PUSCH with transform precoding disabled"
_PRESET = "nr-pusch"
_REQUIRED, _STEP, _MOST_STEPS = 0.7, 1.5, 20
_BEST = {"EP": {"detector": "ep"}}
_QUICK = {(1, 1), (1, 12), (4, 2), (4, 3), (4, 11), (4, 20), (6, 13)}
_BASELINE = "LLRs, LMMSE"
_RECEIVERS = {
    _BASELINE: {"combiner": "llr", "detector": "lmmse"},
    "symbols, LMMSE": {"combiner": "kalman", "detector": "lmmse"},
    "LLRs, EP": {"combiner": "llr", "detector": "ep"},
    "symbols, EP": {"combiner": "kalman", "detector": "ep"},
}
_USERS = {"1 user": "single", "2 users": "per-antenna"}
_VERSIONS = {"0,0,0,0": "chase", "0,2,3,1": "full-ir"}
_LEVELS = 0.7, 0.3  # of the most throughput
_GAIN_SNRS = "0:13.5:1.5"


def _needed(lab: Lab, row: Requirement, snr: float) -> Reading:
    """The SNR of a layer for the required throughput, found by steps from `snr`."""
    # Nearly flat fading varies the most.
    packets = lab.size(400, 1000) if row.channel == "tdl-a" else lab.size(100, 250)
    name, (label,), was_low = f"table{row.table}-row{row.row}", _BEST, None
    for _ in range(_MOST_STEPS):
        results = lab.sweep(name, snr, _BEST, preset=_PRESET, packets=packets, **row.settings)
        snrs, shares = results.curve("throughput")
        is_low = bool(shares[abs(snrs - snr).argmin()] <= _REQUIRED)
        if was_low not in (None, is_low):
            break
        snr, was_low = round(snr + (_STEP if is_low else -_STEP), 2), is_low
    return snr_at(results, label, "throughput", _REQUIRED)


def _margin(lab: Lab, row: Requirement) -> Claim:
    snr = row.snr_db - 10 * math.log10(row.layers)
    margin = Reading(snr) - _needed(lab, row, round(snr - 3.75, 2))
    points = 1 << MCS_TABLES["qam64"][row.mcs][0]
    return Claim(
        f"8.2.1.2-{row.table}, row {row.row}",
        f"70% at {row.snr_db:g} dB: {row.layers}x{row.antennas}, {points} points, {row.prbs} "
        f"blocks of {row.khz} kHz, {row.channel}",
        f"{decibels(margin)} to spare",
        margin.value > 0 if abs(margin.value) > margin.error else None,
    )


def _compare(lab: Lab, users: str, versions: str) -> Results:
    """Two layers of 16-QAM at two antennas, from one user or from two."""
    return lab.sweep(
        f"gains-{_USERS[users]}-{_VERSIONS[versions]}",
        _GAIN_SNRS,
        _RECEIVERS,
        preset=_PRESET,
        packets=lab.size(50, 500),
        antennas="2x2",
        grant="prbs=24:mcs=16",
        arq=_USERS[users],
        retransmit=_VERSIONS[versions],
        cancel="auto",
    )


def _gains(title: str, results: Results) -> Iterator[Claim]:
    for level in _LEVELS:
        needs = {name: snr_at(results, name, "throughput", level) for name in _RECEIVERS}
        baseline = needs.pop(_BASELINE)
        for name, needed in needs.items():
            yield Claim(
                title,
                f"{name}: gain over LLRs and LMMSE, which need {baseline.value:.1f} dB for "
                f"{level:.0%}",
                decibels(baseline - needed),
                None,
                "figure",
            )


def run(lab: Lab) -> Iterator[Claim]:
    for row in requirements():
        if lab.size((row.table, row.row) in _QUICK, True):
            yield _margin(lab, row)
    cases = {f"{u}, versions {v}": _compare(lab, u, v) for u in _USERS for v in _VERSIONS}
    looks = {name: style(index) for index, name in enumerate(_RECEIVERS)}
    with lab.figure("gains", len(_USERS), len(_VERSIONS), looks, len(looks)) as panels:
        for axes, (title, results) in zip(panels.flat, cases.items(), strict=True):
            for name, look in looks.items():
                draw_curve(axes, results, name, "throughput", None, look)
            label_axes(axes, "Throughput (blocks per transmission)", title)
            axes.set_ylim(0, 1.02)
    for title, results in cases.items():
        yield from _gains(title, results)
