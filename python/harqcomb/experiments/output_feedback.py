"""The channel-output feedback paper: the throughputs of Fig. 7, after its uncoded figures."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from harqcomb.experiments import output_feedback_uncoded as uncoded
from harqcomb.experiments.claims import (
    Claim,
    Reading,
    about,
    decibels,
    gain,
    percent,
    positive,
    snr_at,
    within,
)
from harqcomb.experiments.lab import Lab
from harqcomb.sim.plotting import MEASURES, draw_curve, label_axes, style
from harqcomb.sim.results import Results

CITATION = (
    'Agrawal, Chance, Love and Balakrishnan, "Using Channel Output Feedback to Increase '
    'Throughput in Hybrid-ARQ"'
)
# The paper reads its gains "in the low SNR regime". They are judged at the first throughput.
_LEVELS = 0.25, 0.5
_CHASE: dict[str, dict[str, Any]] = {"Chase": {"retransmit": "chase"}}
_FULL = "full feedback"
_SHARES = {"33%": 1 / 3, "50%": 0.5, "75%": 0.75}
_BITS = {f"{bits} bit{'s' * (bits > 1)}": bits for bits in (1, 2, 3, 5)}
_ALONE, _NOISY = "33%, rest silent", "noise 0.25"
_MIMO = {"qpsk": (-13, 1), "16qam": (-9, 2), "64qam": (-7, 3)}  # first SNR, and claimed gain
_SISO = {"16qam": (-5, 1), "64qam": (-3, 2)}
_STATES = {"svd": "SVD on current state", "none": "outdated state"}


def _sweep(lab: Lab, name: str, first: int, compare: Mapping[str, Any], **link: Any) -> Results:
    snr, packets = f"{first}:{first + lab.size(14, 24)}:{lab.size(2, 1)}", lab.size(1000, 30_000)
    return lab.sweep(name, snr, compare, preset="feedback-paper", packets=packets, **link)


def _gain(results: Results, receiver: str, over: str = "Chase") -> Reading:
    return gain(results, receiver, over, "throughput", _LEVELS[0])


def _measured(results: Results, receiver: str, over: str = "Chase") -> str:
    """The gain at each level, and the feedback that it takes at the first."""
    low, high = (gain(results, receiver, over, "throughput", level) for level in _LEVELS)
    snr = snr_at(results, receiver, "throughput", _LEVELS[0])
    cost = np.interp(snr.value, *results.curve("feedback_cost_bits", receiver=receiver))
    return f"{decibels(low)} ({decibels(high)} at {_LEVELS[1]}) for {cost / 1000:.1f} kbit a frame"


def _panel(axes: Axes, results: Results, receivers: list[str], title: str) -> None:
    for index, receiver in enumerate(receivers):
        draw_curve(axes, results, receiver, "throughput", None, style(index) | {"label": receiver})
    label_axes(axes, MEASURES["throughput"], title)
    axes.legend(frameon=False)


def _two_by_two(lab: Lab) -> Iterator[Claim]:
    compare: dict[str, Any] = _CHASE | {_FULL: {}}
    with lab.figure("fig7a", 2, 3, {}) as grid:
        for row, (precoding, state) in zip(grid, _STATES.items(), strict=True):
            for axes, (modulation, (first, claimed)) in zip(row, _MIMO.items(), strict=True):
                link = {"antennas": "2x2", "modulation": modulation, "precoding": precoding}
                results = _sweep(lab, f"fig7a-{precoding}-{modulation}", first, compare, **link)
                _panel(axes, results, list(compare), f"2x2 {modulation}, {state}")
                claim = f"about {claimed} dB over Chase with {modulation}"
                holds = about(claimed, _gain(results, _FULL))
                row = Claim(f"Fig. 7a, {state}", claim, _measured(results, _FULL), holds)
                # The paper's simulations name no channel state, and so no precoder.
                yield row if precoding == "none" else row._replace(kind="scenario")


def _partial(modulation: str, results: Results) -> Iterator[Claim]:
    source, claimed = f"Fig. 7b, {modulation}", _SISO[modulation][1]
    claim = f"{claimed} dB over Chase with a third fed back"
    yield Claim(source, claim, _measured(results, "33%"), about(claimed, _gain(results, "33%")))
    if modulation == "16qam":
        share = _gain(results, "50%") / _gain(results, _FULL)
        text = (
            f"{percent(share)}: {_measured(results, '50%')}; in full, {_measured(results, _FULL)}"
        )
        yield Claim(source, "most of the gain with half fed back", text, within(0.5, 2, share))


def _quantised(results: Results) -> Iterator[Claim]:
    holds = positive(_gain(results, "1 bit"))
    yield Claim("Fig. 7d", "a gain with 1 bit", _measured(results, "1 bit"), holds)
    share = _gain(results, "5 bits") / _gain(results, _FULL)
    text = f"{percent(share)}: {_measured(results, '5 bits')}"
    yield Claim("Fig. 7d", "most of the gain with 5 bits", text, within(0.5, 2, share))


def _one_antenna(lab: Lab) -> Iterator[Claim]:
    partial = _CHASE | {name: {"feedback_share": share} for name, share in _SHARES.items()}
    partial |= {_FULL: {}, _ALONE: {"feedback_share": 1 / 3, "feedback_rest": "silent"}}
    noisy = _CHASE | {"IR": {"retransmit": "ir"}, "full IR": {"retransmit": "full-ir"}}
    noisy |= {_NOISY: {"feedback_noise": 0.25}, _FULL: {}}
    quantised = {name: {"feedback_bits": bits} for name, bits in _BITS.items()}
    with lab.figure("fig7bcd", 2, 2, {}) as grid:
        for axes, (modulation, (first, _)) in zip(grid[0], _SISO.items(), strict=True):
            results = _sweep(lab, f"fig7-{modulation}", first, partial, modulation=modulation)
            _panel(axes, results, list(partial), f"(b) 1x1 {modulation}, partial feedback")
            yield from _partial(modulation, results)
        # The paper gives only the 3200 message bits. HSDPA's reference channel sends them in 4800.
        link = {"modulation": "qpsk", "code": "umts:3200", "coded_bits": 4800}
        results = _sweep(lab, "fig7c", -5, noisy, **link)
        _panel(grid[1, 0], results, list(noisy), "(c) 1x1 qpsk at rate 2/3, noisy feedback")
        for baseline in ("IR", "full IR"):
            claim = f"about 0.5 dB over {baseline} with feedback noise 0.25"
            holds = about(0.5, _gain(results, _NOISY, baseline))
            row = Claim("Fig. 7c", claim, _measured(results, _NOISY, baseline), holds)
            yield row if baseline == "IR" else row._replace(kind="scenario")
        results = _sweep(lab, "fig7-16qam", _SISO["16qam"][0], quantised)
        _panel(grid[1, 1], results, [*_CHASE, *quantised, _FULL], "(d) 1x1 16qam, quantised")
        yield from _quantised(results)


def run(lab: Lab) -> Iterator[Claim]:
    yield from uncoded.choice_of_gamma(lab)
    yield from uncoded.growth_of_snr(lab)
    yield from uncoded.beamforming(lab)
    yield from _two_by_two(lab)
    yield from _one_antenna(lab)
    yield from uncoded.ageing(lab)
