"""Figs. 4 to 7 of the QRMC paper: five strategies and three receivers, in slow and fast fading."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from harqcomb.experiments.claims import (
    ALIKE,
    Claim,
    Reading,
    about,
    alike,
    decibels,
    largest,
    snr_at,
    span,
    within,
)
from harqcomb.experiments.lab import Lab
from harqcomb.experiments.qrmc_batch import PACKETS, run_packets
from harqcomb.settings.radio import read_preset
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


def _label(receiver: str, strategy: int) -> str:
    return f"{receiver}, strategy {strategy}"


def _wanting(results: Results, label: str, packets: int, most: float) -> np.ndarray:
    """The SNRs with too few packets, on any round's waterfall from `most` to past the level."""
    snr, counts = results.curve("packets", receiver=label)
    shares = np.array([results.curve("undecoded", each, label)[1] for each in _ROUNDS])
    before = np.c_[np.ones(len(shares)), shares[:, :-1]]
    return snr[((shares < most) & (before > _LEVEL / 2)).any(axis=0) & (counts < packets)]


def _sweep(lab: Lab, name: str, curves: list[_Curve], link: Mapping[str, Any]) -> Results:
    """A few packets at every SNR, and then many on the waterfalls."""
    compare = {
        _label(receiver, strategy): _RECEIVERS[receiver] | {"rearrange": STRATEGIES[strategy]}
        for receiver, strategy in curves
    }
    common = {"preset": "qrmc-paper", "csi": "perfect", "interleave": True, **link}
    common["batch"] = run_packets
    results = lab.sweep(name, f"-8:10:{lab.size(1, 0.5)}", compare, packets=PACKETS, **common)
    for packets, most in (lab.size(2, 40) * PACKETS, 0.9), (lab.size(10, 400) * PACKETS, 0.15):
        for label, own in compare.items():
            # More packets can move the end of a waterfall on to a further point.
            while len(snr := _wanting(results, label, packets, most)):
                results = lab.sweep(name, snr, {label: own}, packets=packets, **common)
    return results


def _needed(results: Results, receiver: str, strategy: int) -> list[Reading]:
    """The SNR at the level, after each of the rounds."""
    label = _label(receiver, strategy)
    return [snr_at(results, label, "undecoded", _LEVEL, each) for each in _ROUNDS]


def _draw(lab: Lab, channel: str, results: Results) -> None:
    legend = {f"{each}: {names}": style(each - 1) for each, names in STRATEGIES.items()}
    with lab.figure(channel, 1, len(_ROUNDS), legend | variant_entries(_RECEIVERS), 8) as grid:
        for axes, each in zip(grid[0], _ROUNDS, strict=True):
            for receiver, strategy in _CURVES:
                look = style(strategy - 1, list(_RECEIVERS).index(receiver))
                draw_curve(axes, results, _label(receiver, strategy), "undecoded", each, look)
            label_axes(axes, MEASURES["undecoded"], f"{channel}, {_SPEEDS[channel]}, round {each}")
            axes.set_ylim(_LEVEL / 10, 1.2)
            needed = [_needed(results, *curve)[_ROUNDS.index(each)].value for curve in _CURVES]
            if np.isfinite(needed).any():
                axes.set_xlim(np.nanmin(needed) - 3, np.nanmax(needed) + 1)


def _less(first: list[Reading], second: list[Reading]) -> list[Reading]:
    return [a - b for a, b in zip(first, second, strict=True)]


def _saving(results: Results, curve: _Curve, over: _Curve) -> list[Reading]:
    return _less(_needed(results, *over), _needed(results, *curve))


def _gain(source: str, claim: str, claimed: float, gains: list[Reading]) -> Claim:
    """The paper does not say after which round it reads a gain, so the largest is judged."""
    return Claim(source, claim, decibels(*gains), about(claimed, largest(gains)))


def _alike(source: str, claim: str, needed: list[list[Reading]]) -> Claim:
    gaps = [gap for pair in itertools.combinations(needed, 2) for gap in _less(*pair)]
    return Claim(source, claim, f"they differ by {span(gaps)}", alike(*gaps))


def _fading(channel: str) -> dict[str, Any]:
    preset = read_preset(f"pusc-{channel}")
    return {name: preset[name] for name in ("channel", "doppler")}


def _over_llr(channel: str, results: Results, claimed: float) -> Claim:
    """In each round, the most that QRMC gains over LLR combining with the same strategy."""
    shared = [strategy for receiver, strategy in _CURVES if receiver == _APART]
    savings = (_saving(results, (_JOINT, each), (_APART, each)) for each in shared)
    gains = [largest(each) for each in zip(*savings, strict=True)]
    claim = f"in rounds 2, 3, 4, QRMC gains up to {claimed} dB over QRD-M with LLR combining"
    return _gain(channel, claim, claimed, gains)


def _over_repetition(lab: Lab, slow: Results) -> Iterator[Claim]:
    curves = (_JOINT, 5), (_JOINT, 1)
    yield _gain("ped-b", "strategy 5 gains 7.5 dB over strategy 1", 7.5, _saving(slow, *curves))
    for name, link, scenario in (
        ("still", {}, "if the channel stands still between rounds"),
        ("still-max-log", {"llrs": "max-log"}, "and QRMC has the paper's max-log LLRs"),
    ):
        results = _sweep(lab, f"ped-b-{name}", list(curves), link | {"doppler": 0})
        row = _gain("ped-b", f"  {scenario}", 7.5, _saving(results, *curves))
        yield row._replace(kind="scenario")


def run(lab: Lab) -> Iterator[Claim]:
    measured = {channel: _sweep(lab, channel, _CURVES, _fading(channel)) for channel in _SPEEDS}
    for channel, results in measured.items():
        _draw(lab, channel, results)
    slow, fast = measured.values()
    yield _over_llr("ped-b", slow, 6)
    yield from _over_repetition(lab, slow)
    gains = _saving(slow, (_JOINT, 5), (_JOINT, 2))
    yield _gain("ped-b", "strategy 5 gains 0.5 dB over strategy 2", 0.5, gains)
    needed = [_needed(slow, _JOINT, each) for each in (3, 4, 5)]
    yield _alike("ped-b", "strategies 3, 4 and 5 are alike", needed)
    yield _over_llr("veh-a", fast, 3)
    needed = [_needed(fast, _JOINT, each) for each in (2, 3, 4, 5)]
    yield _alike("veh-a", "SSA and SSC add nothing: strategies 2 to 5 are alike", needed)
    for channel, results in measured.items():
        gains = [g for each in (1, 5) for g in _saving(results, (_JOINT, each), (_MMSE, each))]
        holds = within(-ALIKE, math.inf, *gains)
        yield Claim(channel, "QRMC is no worse than MMSE-MC", f"ahead by {span(gains)}", holds)
    needed = [_needed(results, _JOINT, 5) for results in (slow, fast)]
    yield _alike("both", "with strategy 5 the two channels are alike", needed)
