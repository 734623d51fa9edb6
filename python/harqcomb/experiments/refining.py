"""Figs. 6 to 18 of the refining paper: three receivers, each at refining depths 0, 1 and 2."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from harqcomb.experiments.claims import Claim, positive, readings_of
from harqcomb.experiments.lab import Lab
from harqcomb.experiments.refining_claims import (
    DEPTHS,
    RECEIVERS,
    Case,
    claims,
    label,
    refining_cost,
)
from harqcomb.settings.groups.link import BITS_PER_SYMBOL
from harqcomb.sim.plotting import MEASURES, draw_curve, label_axes, style, variant_entries
from harqcomb.sim.results import Results

CITATION = 'Park, "Post-Cancellation-Based LLR Refining for MIMO Multiple ARQ Systems"'
_MODULATIONS = ("qpsk", "16qam")
_LEGEND = {name: style(index) for index, name in enumerate(RECEIVERS)}
_LEGEND |= variant_entries(f"depth {depth}" for depth in DEPTHS)


# SNRs in dB from where few packets get through to where most do so at once.
_SPANS = {
    ("16x32", "qpsk"): (-16, -8),
    ("16x32", "16qam"): (-10, -1),
    ("8x16", "qpsk"): (-14, -4),
    ("8x16", "16qam"): (-8, 3),
    ("16x16", "qpsk"): (-14, 0),
    ("16x16", "16qam"): (-6, 12),
    ("8x8", "qpsk"): (-11, 5),
    ("8x8", "16qam"): (-4, 16),
}


def _measure(lab: Lab, case: Case) -> Results:
    low, high = _SPANS[case.antennas, case.modulation]
    if case.antennas != "16x32":
        snr = np.linspace(low, high, lab.size(6, 21))
    else:
        # Of the other detector and channel, only the last round is drawn.
        usual = (case.detector, case.channel) == ("lmmse", "block")
        high -= 0 if usual else 2 if case.modulation == "qpsk" else 1
        snr = np.arange(low, high + 0.01, lab.size(1, 0.25))
    compare = {
        label(name, depth): {"cancel": cancel, "refine": depth}
        for (name, cancel), depth in itertools.product(RECEIVERS.items(), DEPTHS)
    }
    # The paper never restarts. In short runs the antennas' rounds stay more in step than in its.
    size: dict[str, Any] = lab.size(
        {"packets": 300, "restart": 15}, {"packets": 200_000, "errors": 1000, "restart": 1000}
    )
    return lab.sweep(
        "-".join(case), snr, compare, preset="refining-paper", **size, **case._asdict()
    )


def _draw(axes: Axes, case: Case, results: Results, measure: str, round: int | None = None) -> None:
    for (index, name), depth in itertools.product(enumerate(RECEIVERS), DEPTHS):
        draw_curve(axes, results, label(name, depth), measure, round, style(index, depth))
    label_axes(axes, MEASURES[measure] + (f" {round}" if round else ""), ", ".join(case[:4]))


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
        axes.axhline(own, color=style(index)["color"], linewidth=1.1)
        for depth in DEPTHS[1:]:
            snr, cost = refining_cost(results, label(name, depth), bits if of_llrs else None)
            axes.semilogy(snr, np.where(cost > 0, cost, math.nan), **style(index, depth))
    what = "LLR calculation" if of_llrs else "Detection"
    label_axes(axes, f"{what}: operations a vector", ", ".join(case[:4]))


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


def _long_run(lab: Lab) -> Claim:
    """On `iid`, packets in step pass or fail together, and leave refining nothing to cancel. It
    takes hundreds of transmissions for the antennas to fall out of step."""
    compare = {label("linear", depth): {"refine": depth} for depth in DEPTHS[:2]}
    link: dict[str, Any] = {"preset": "refining-paper", "channel": "iid", "restart": 600}
    results = lab.sweep("long-run", -8, compare, packets=lab.size(1000, 200_000), **link)
    plain, refined = (readings_of(results, each, "per")[0] for each in compare)
    claim = "Channel iid, runs of 600 transmissions: depth 1 improves the linear receiver"
    return Claim("Fig. 8", claim, f"at -8 dB: {plain}, then {refined}", positive(plain - refined))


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
    others = [Case(modulation=each, regenerate="decisions") for each in _MODULATIONS]
    measured |= {case: _measure(lab, case) for case in (*others, Case(llrs="max-log"))}
    with lab.figure("decisions", 1, 2, _LEGEND, len(_LEGEND)) as grid:
        for axes, case in zip(grid[0], others, strict=True):
            _draw(axes, case, measured[case], "per")
    yield from claims(measured)
    yield _long_run(lab)
