"""Figs. 4 to 7 of the QRMC paper: five strategies and three receivers, in slow and fast fading."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from harqcomb.settings.scenarios import read_preset
from harqcomb.sim.papers.claims import Claim, about, decibels, snr_at, within
from harqcomb.sim.papers.lab import Lab
from harqcomb.sim.papers.qrmc_batch import PACKETS, run_packets, run_packets_with_list
from harqcomb.sim.plotting import MEASURES, draw_curve, label_axes, style, variant_entries
from harqcomb.sim.results import Results

CITATION = (
    'Peng and Chen, "Near Optimal Combining Scheme for MIMO-OFDM HARQ with Bit Rearrangement"'
)
STRATEGIES = {1: "none", 2: "bsi,bsa", 3: "bsi,bsa,ssa", 4: "bsi,bsa,ssc", 5: "bsi,bsa,ssa,ssc"}
_RECEIVERS = {
    "QRMC": {"detector": "qrmc"},
    "MMSE-MC": {"detector": "mcmc"},
    "QRD-M, LLR combining": {"detector": "qrm", "combiner": "llr"},
}
_JOINT, _MMSE, _APART = _RECEIVERS
_SPEEDS = {"ped-b": "3 km/h", "veh-a": "120 km/h"}
_ROUNDS = (2, 3, 4)
_LEVEL = 0.01
_Curve = tuple[str, int]
_CURVES = [(_JOINT, each) for each in STRATEGIES]
_CURVES += [(_MMSE, 1), (_MMSE, 5), (_APART, 1), (_APART, 2), (_APART, 5)]
_ALIKE = 0.5  # dB


def _label(receiver: str, strategy: int) -> str:
    return f"{receiver}, strategy {strategy}"


def _sweep(lab: Lab, name: str, curves: list[_Curve], link: Mapping[str, Any]) -> Results:
    """A few packets at every SNR, and then many on the waterfalls."""
    compare = {
        _label(receiver, strategy): _RECEIVERS[receiver] | {"rearrange": STRATEGIES[strategy]}
        for receiver, strategy in curves
    }
    common = {"preset": "qrmc-paper", "csi": "perfect", "batch": run_packets, **link}
    results = lab.sweep(name, f"-8:10:{lab.size(1, 0.5)}", compare, packets=PACKETS, **common)
    for packets, most in (lab.size(2, 40) * PACKETS, 0.9), (lab.size(10, 400) * PACKETS, 0.15):
        for label, own in compare.items():
            snr = results.curve("packets", receiver=label)[0]
            shares = np.array([results.curve("undecoded", each, label)[1] for each in _ROUNDS])
            before = np.c_[np.ones(len(shares)), shares[:, :-1]]
            steep = ((shares < most) & (before > _LEVEL / 2)).any(axis=0)
            if steep.any():
                results = lab.sweep(name, snr[steep], {label: own}, packets=packets, **common)
    return results


def _needed(results: Results, receiver: str, strategy: int) -> np.ndarray:
    """The SNR at the level, after each of the rounds."""
    label = _label(receiver, strategy)
    return np.array([snr_at(results, label, "undecoded", _LEVEL, each) for each in _ROUNDS])


def _draw(lab: Lab, channel: str, results: Results) -> None:
    legend = {f"{each}: {names}": style(each - 1) for each, names in STRATEGIES.items()}
    with lab.figure(channel, 1, len(_ROUNDS), legend | variant_entries(_RECEIVERS), 8) as grid:
        for axes, each in zip(grid[0], _ROUNDS, strict=True):
            for receiver, strategy in _CURVES:
                look = style(strategy - 1, list(_RECEIVERS).index(receiver))
                draw_curve(axes, results, _label(receiver, strategy), "undecoded", each, look)
            label_axes(axes, MEASURES["undecoded"], f"{channel}, {_SPEEDS[channel]}, round {each}")
            axes.set_ylim(_LEVEL / 10, 1.2)
            needed = [_needed(results, *curve)[_ROUNDS.index(each)] for curve in _CURVES]
            if np.isfinite(needed).any():
                axes.set_xlim(np.nanmin(needed) - 3, np.nanmax(needed) + 1)


def _saving(results: Results, strategy: int, over: int) -> np.ndarray:
    return _needed(results, _JOINT, over) - _needed(results, _JOINT, strategy)


def _over_llr(joint: Results, apart: Results) -> np.ndarray:
    """In each round, the most that QRMC gains over LLR combining with the same strategy."""
    shared = [each for each in STRATEGIES if _label(_APART, each) in apart.receivers]
    return np.max(
        [_needed(apart, _APART, each) - _needed(joint, _JOINT, each) for each in shared], 0
    )


def _at_most(source: str, claim: str, claimed: float, gains: np.ndarray) -> Claim:
    """The paper does not say after which round it reads a gain, so the largest is judged."""
    return Claim(source, claim, decibels(*gains), about(claimed, gains.max()))


def _alike(source: str, claim: str, needed: list[np.ndarray]) -> Claim:
    spreads = np.ptp(needed, axis=0)
    return Claim(source, claim, f"within {decibels(*spreads)}", within(0, _ALIKE, *spreads))


def _fading(channel: str) -> dict[str, Any]:
    preset = read_preset(f"pusc-{channel}")
    return {name: preset[name] for name in ("channel", "doppler")}


def _over_llr_claims(lab: Lab, channel: str, results: Results, claimed: float) -> Iterator[Claim]:
    claim = f"in rounds 2, 3, 4, QRMC gains up to {claimed} dB over QRD-M with LLR combining"
    yield _at_most(channel, claim, claimed, _over_llr(results, results))
    link = _fading(channel) | {"survivors": 4, "batch": run_packets_with_list}
    listed = _sweep(lab, f"{channel}-list", [(_APART, 1), (_APART, 5)], link)
    claim = "  if QRD-M takes its LLRs from a final list of 4 paths"
    yield _at_most(channel, claim, claimed, _over_llr(results, listed))
    across = _needed(results, _APART, 1) - _needed(results, _JOINT, 5)
    yield _at_most(channel, "  if QRMC has strategy 5 and QRD-M strategy 1", claimed, across)


def run(lab: Lab) -> Iterator[Claim]:
    measured = {channel: _sweep(lab, channel, _CURVES, _fading(channel)) for channel in _SPEEDS}
    for channel, results in measured.items():
        _draw(lab, channel, results)
    slow, fast = measured.values()
    yield from _over_llr_claims(lab, "ped-b", slow, 6)
    still = _sweep(lab, "ped-b-still", [(_JOINT, 1), (_JOINT, 2), (_JOINT, 5)], {"doppler": 0})
    for over, claimed in (1, 7.5), (2, 0.5):
        claim = f"strategy 5 gains {claimed} dB over strategy {over}"
        yield _at_most("ped-b", claim, claimed, _saving(slow, 5, over))
        claim = "  if the channel stands still between rounds"
        yield _at_most("ped-b", claim, claimed, _saving(still, 5, over))
    needed = [_needed(slow, _JOINT, each) for each in (3, 4, 5)]
    yield _alike("ped-b", "strategies 3, 4 and 5 are alike", needed)
    yield from _over_llr_claims(lab, "veh-a", fast, 3)
    needed = [_needed(fast, _JOINT, each) for each in (2, 3, 4, 5)]
    yield _alike("veh-a", "SSA and SSC add nothing: strategies 2 to 5 are alike", needed)
    for channel, results in measured.items():
        gains = [_needed(results, _MMSE, each) - _needed(results, _JOINT, each) for each in (1, 5)]
        holds = within(-_ALIKE / 2, math.inf, *np.ravel(gains))
        text = f"ahead by at most {decibels(*np.max(gains, axis=0))}"
        yield Claim(channel, "QRMC is no worse than MMSE-MC", text, holds)
    needed = [_needed(results, _JOINT, 5) for results in (slow, fast)]
    yield _alike("both", "with strategy 5 the two channels are alike", needed)
