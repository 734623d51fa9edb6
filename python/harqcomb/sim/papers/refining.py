"""Figs. 6 to 18 of the refining paper: three receivers, each at refining depths 0, 1 and 2."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from harqcomb.settings.link import BITS_PER_SYMBOL
from harqcomb.sim.papers.claims import Claim
from harqcomb.sim.papers.lab import Lab
from harqcomb.sim.papers.refining_claims import (
    DEPTHS,
    RECEIVERS,
    Case,
    claims,
    label,
    refining_cost,
)
from harqcomb.sim.plotting import MEASURES, draw_curve, label_axes, style, variant_entries
from harqcomb.sim.results import Results

CITATION = 'Park, "Post-Cancellation-Based LLR Refining for MIMO Multiple ARQ Systems"'
_MODULATIONS = ("qpsk", "16qam")
_LEGEND = {name: style(index) for index, name in enumerate(RECEIVERS)}
_LEGEND |= variant_entries(f"depth {depth}" for depth in DEPTHS)


class _Span(NamedTuple):
    """SNRs in dB at which the last round's error rate falls, and then those of the first round."""

    low: float
    middle: float
    high: float


_SPANS = {
    ("16x32", "qpsk"): _Span(-16, -12, -8),
    ("16x32", "16qam"): _Span(-10, -5, -1),
    ("8x16", "qpsk"): _Span(-14, -9, -4),
    ("8x16", "16qam"): _Span(-8, -2, 3),
    ("16x16", "qpsk"): _Span(-14, -8, 0),
    ("16x16", "16qam"): _Span(-6, 2, 12),
    ("8x8", "qpsk"): _Span(-11, -4, 5),
    ("8x8", "16qam"): _Span(-4, 4, 16),
}


def _measure(lab: Lab, case: Case) -> Results:
    low, middle, high = _SPANS[case.antennas, case.modulation]
    main = case == Case(modulation=case.modulation)
    if case.antennas != "16x32":
        snr = np.linspace(low, high, lab.size(6, 21))
    else:
        shift = 0 if case.detector == "lmmse" else _ZERO_FORCING_SHIFT[case.modulation]
        snr = np.arange(low, (high if main else middle) + 0.01, lab.size(1, 0.25)) + shift
    compare = {
        label(name, depth): {"cancel": cancel, "refine": depth}
        for (name, cancel), depth in itertools.product(RECEIVERS.items(), DEPTHS)
    }
    size = lab.size({"packets": 300, "restart": 20}, {"packets": 200_000, "errors": 1000})
    return lab.sweep(
        "-".join(case), snr, compare, preset="refining-paper", **size, **case._asdict()
    )


_ZERO_FORCING_SHIFT = {"qpsk": 1, "16qam": 0}


def _draw(axes: Axes, case: Case, results: Results, measure: str, round: int | None = None) -> None:
    for (index, name), depth in itertools.product(enumerate(RECEIVERS), DEPTHS):
        draw_curve(axes, results, label(name, depth), measure, round, style(index, depth))
    label_axes(axes, MEASURES[measure] + (f" {round}" if round else ""), ", ".join(case))


def _draw_cost(axes: Axes, case: Case, results: Results, of_llrs: bool) -> None:
    """Depth 0 is the receiver itself, and the others are refining alone, as the paper's Table 2
    counts them."""
    n, m, bits = 16, 32, BITS_PER_SYMBOL[case.modulation]
    linear, passes = n**3 + n**2 * m, results.settings["passes"]
    detection = {"linear": linear, "CSHIC": n * linear, "CIHIC": linear + passes * m * n**2}
    for index, name in enumerate(RECEIVERS):
        own = (
            n * bits * 2**bits * (passes if name == "CIHIC" else 1) if of_llrs else detection[name]
        )
        axes.axhline(own, **style(index) | {"marker": ""})
        for depth in DEPTHS[1:]:
            snr, cost = refining_cost(results, label(name, depth), bits if of_llrs else None)
            axes.semilogy(snr, np.where(cost > 0, cost, math.nan), **style(index, depth))
    what = "LLR calculation" if of_llrs else "Detection"
    label_axes(axes, f"{what}: operations a vector", ", ".join(case))


def _figures() -> Iterator[tuple[int, list[Case], str, int | None]]:
    for number, (modulation, detector) in enumerate(
        itertools.product(_MODULATIONS, ("lmmse", "zf")), 6
    ):
        cases = [Case("16x32", modulation, detector, channel) for channel in ("iid", "block")]
        yield number, cases, "per", None
    both = [Case(modulation=modulation) for modulation in _MODULATIONS]
    for each in (1, 2, 3):
        yield 9 + each, both, "bler", each
    loads = ("8x8", "16x16"), ("8x16", "16x32")
    for number, (sizes, modulation) in enumerate(itertools.product(loads, _MODULATIONS), 13):
        yield number, [Case(antennas, modulation) for antennas in sizes], "packets_per_frame", None
    yield 17, both, "detection", None
    yield 18, both, "llrs", None


def run(lab: Lab) -> Iterator[Claim]:
    measured: dict[Case, Results] = {}
    for number, cases, measure, round in _figures():
        measured |= {case: _measure(lab, case) for case in cases if case not in measured}
        with lab.figure(f"fig{number}", 1, 2, _LEGEND, len(_LEGEND)) as grid:
            for axes, case in zip(grid[0], cases, strict=True):
                if measure in MEASURES:
                    _draw(axes, case, measured[case], measure, round)
                else:
                    _draw_cost(axes, case, measured[case], of_llrs=measure == "llrs")
    yield from claims(measured)
