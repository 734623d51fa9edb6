"""The refining paper's claims, tested against the sweeps behind its figures."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from harqcomb.experiments.claims import (
    Claim,
    Reading,
    alike,
    all_of,
    decibels,
    gain,
    positive,
    readings_of,
    snr_at,
    span,
    within,
)
from harqcomb.settings.groups.link import BITS_PER_SYMBOL
from harqcomb.sim.results import Results
from harqcomb.simd import Floats

RECEIVERS = {"linear": "none", "CSHIC": "cshic", "CIHIC": "cihic"}
DEPTHS = (0, 1, 2)
_CANCELLING = ("CSHIC", "CIHIC")
_LEVEL = 0.1  # the error rate at which curves are compared


class Case(NamedTuple):
    antennas: str = "16x32"
    modulation: str = "16qam"
    detector: str = "lmmse"
    channel: str = "block"
    regenerate: str = "message"
    llrs: str = "exact"


Measured = Mapping[Case, Results]


def label(receiver: str, depth: int) -> str:
    return f"{receiver}, depth {depth}"


def refining_cost(results: Results, receiver: str, bits: int | None) -> tuple[Floats, Floats]:
    """Table 2 on the measured sizes: of LLR calculation at `bits` a symbol, or else detection."""
    if bits is None:
        return results.curve("work.refining_operations", receiver=receiver)
    snr, blocks = results.curve("work.refinings", receiver=receiver)
    return snr, blocks * bits * 2**bits


def _snr(results: Results, receiver: str, depth: int, round: int | None = None) -> Reading:
    """Where the packet error rate, or a round's block error rate, falls through the level."""
    return snr_at(results, label(receiver, depth), "bler" if round else "per", _LEVEL, round)


def _ranking(
    results: Results, depth: int, round: int | None = None, best: str = "", worst: str = ""
) -> tuple[str, bool | None]:
    """The SNR that each receiver needs, and whether those named are the best and the worst."""
    snrs = {name: _snr(results, name, depth, round) for name in RECEIVERS}
    leads = [
        snrs[behind] - snrs[ahead]
        for ahead, behind in itertools.permutations(RECEIVERS, 2)
        if ahead == best or behind == worst
    ]
    return "; ".join(f"{name} {decibels(snr)}" for name, snr in snrs.items()), positive(*leads)


def _packet_errors(measured: Measured) -> Iterator[Claim]:
    source = "Figs. 6-9"
    sweeps = {case: each for case, each in measured.items() if case.antennas == "16x32"}
    for channel in ("block", "iid"):
        chosen = [results for case, results in sweeps.items() if case.channel == channel]
        snrs = [[_snr(r, name, d) for d in DEPTHS] for r in chosen for name in RECEIVERS]
        first, second = ([each[depth] - each[depth + 1] for each in snrs] for depth in (0, 1))
        claim = f"Channel {channel}: depth 1 improves every receiver, detector and modulation"
        yield Claim(source, claim, span(first), positive(*first))
        ahead = [a - b for a, b in zip(first, second, strict=True)]
        claim = f"Channel {channel}: depth 2 adds less than depth 1"
        yield Claim(source, claim, f"it adds {span(second)}", positive(*ahead))
    by_channel = {c: _snr(r, "linear", 0) - _snr(r, "linear", 2) for c, r in sweeps.items()}
    gains = [[g for c, g in by_channel.items() if c.modulation == m] for m in ("qpsk", "16qam")]
    claim = "The gain is similar for both channels and detectors"
    text = f"linear, depth 2: QPSK {span(gains[0])}; 16-QAM {span(gains[1])}"
    gaps = [a - b for each in gains for a, b in itertools.combinations(each, 2)]
    yield Claim(source, claim, text, alike(*gaps))


def _rankings(dense: Results, sparse: Results | None) -> Iterator[Claim]:
    yield from _error_floor(dense)
    for depth, worst in (0, "CIHIC"), (2, "CSHIC"):
        claim = f"16-QAM, depth {depth}: linear is the best and {worst} the worst"
        yield Claim("Fig. 8", claim, *_ranking(dense, depth, best="linear", worst=worst))
    if sparse:
        yield Claim(
            "Fig. 6", "QPSK, depth 2: CIHIC is the best", *_ranking(sparse, 2, best="CIHIC")
        )


def _error_floor(results: Results) -> Iterator[Claim]:
    """Judged where the linear receiver, which has no floor, has stopped making errors."""
    snr, linear = results.curve("per", receiver=label("linear", 0))
    clear = int(np.argmax(linear < 1e-3))
    for name in _CANCELLING:
        plain, *refined = (readings_of(results, label(name, d), "per")[clear] for d in DEPTHS)
        rates = ", ".join(f"{each.value:.2g}" for each in (plain, *refined))
        claim = f"16-QAM: {name} has an error floor, which depths 1 and 2 remove"
        holds = all_of([within(_LEVEL, math.inf, plain), within(-math.inf, _LEVEL, *refined)])
        yield Claim("Fig. 8", claim, f"at {snr[clear]:g} dB: {rates}", holds)


def _rounds(measured: Measured) -> Iterator[Claim]:
    dense, sparse = measured[Case()], measured[Case(modulation="qpsk")]
    pairs = [(results, name) for results in (sparse, dense) for name in RECEIVERS]
    shifts = [_snr(*pair, 0, 1) - _snr(*pair, depth, 1) for pair in pairs for depth in (1, 2)]
    yield Claim("Fig. 10", "Refining leaves round 1 unchanged", span(shifts), alike(*shifts))
    for results, modulation in ((sparse, "QPSK"), (dense, "16-QAM")):
        claim = f"{modulation}, round 1: CSHIC is the best and linear the worst"
        yield Claim("Fig. 10", claim, *_ranking(results, 0, 1, best="CSHIC", worst="linear"))
    shifts = [_snr(*pair, 1, 2) - _snr(*pair, 2, 2) for pair in pairs]
    yield Claim("Fig. 11", "Depths 1 and 2 agree in round 2", span(shifts), alike(*shifts))
    gains = [_snr(*pair, 0, 2) - _snr(*pair, 1, 2) for pair in pairs]
    yield Claim("Fig. 11", "Refining improves round 2", span(gains), positive(*gains))
    for results, depth, case in (
        (sparse, 0, "QPSK without refining"),
        (dense, 2, "16-QAM, depth 2"),
    ):
        for round in (2, 3):
            claim = f"{case}: linear is the best in round {round}"
            yield Claim(f"Fig. {9 + round}", claim, *_ranking(results, depth, round, best="linear"))


def _throughput(measured: Measured) -> Iterator[Claim]:
    source = "Figs. 13-16"
    sweeps = {c: r for c, r in measured.items() if c == Case(c.antennas, c.modulation)}
    low, high = (
        [
            gain(results, label(name, 2), label(name, 0), "throughput", level)
            for results in sweeps.values()
            for name in RECEIVERS
        ]
        for level in (0.25, 0.8)
    )
    yield Claim(source, "Low SNR: refining raises throughput", span(low), positive(*low))
    more = [a - b for a, b in zip(low, high, strict=True)]
    yield Claim(source, "and does so less at high SNR", span(high), positive(*more))
    dense = [results for case, results in sweeps.items() if case.modulation == "16qam"]
    full = [results for case, results in sweeps.items() if case.antennas in ("8x8", "16x16")]
    for group, name, rivals, level, depth, claim in (
        (dense, "linear", _CANCELLING, 0.25, 2, "16-QAM, low SNR, depth 2: linear is the best"),
        (full, "linear", _CANCELLING, 0.25, 0, "Full load, low SNR, depth 0: linear is the best"),
        (sweeps.values(), "CSHIC", ("linear", "CIHIC"), 0.8, 2, "High SNR: CSHIC is the best"),
        (sweeps.values(), "CIHIC", ("linear",), 0.8, 2, "High SNR: CIHIC beats linear"),
    ):
        leads = [
            gain(results, label(name, depth), label(rival, depth), "throughput", level)
            for results in group
            for rival in rivals
        ]
        yield Claim(source, claim, f"it leads by {span(leads)}", positive(*leads))


def _cost(measured: Measured) -> Iterator[Claim]:
    n, m = 16, 32
    for source, what in (("Fig. 17", "detection"), ("Fig. 18", "LLR calculation")):
        shares = []
        for modulation in ("qpsk", "16qam"):
            bits = None if what == "detection" else BITS_PER_SYMBOL[modulation]
            linear = n * bits * 2**bits if bits else n**3 + n**2 * m
            results = measured[Case(modulation=modulation)]
            shares += [
                refining_cost(results, label(name, depth), bits)[1] / linear
                for name in RECEIVERS
                for depth in DEPTHS[1:]
            ]
        worst, last = max(map(max, shares)), max(each[-1] for each in shares)
        claim = f"Refining's {what} costs at worst as much as the linear receiver's, then falls"
        text = f"at most {worst:.2f} times; {last:.3f} at the highest SNR"
        yield Claim(source, claim, text, bool(worst < 1.25 and last < worst / 4))


def claims(measured: Measured) -> Iterator[Claim]:
    """The paper says neither whether a failed block is encoded again before it is cancelled, nor
    which of its two LLR rules it simulates. The rankings are also judged with the other choices."""
    main = {c: r for c, r in measured.items() if (c.regenerate, c.llrs) == ("message", "exact")}
    yield from _packet_errors(main)
    yield from _rankings(main[Case()], main[Case(modulation="qpsk")])
    for case, sparse, scenario in (
        (
            Case(regenerate="decisions"),
            measured[Case(modulation="qpsk", regenerate="decisions")],
            "regenerate = decisions",
        ),
        (Case(llrs="max-log"), None, "llrs = max-log"),
    ):
        for claim in _rankings(measured[case], sparse):
            yield claim._replace(source=f"{claim.source}, {scenario}", kind="scenario")
    losses = [
        _snr(measured[Case(llrs="max-log")], name, depth) - _snr(main[Case()], name, depth)
        for name in RECEIVERS
        for depth in DEPTHS
    ]
    yield Claim("Eq. (9)", "What max-log LLRs cost at 16-QAM", span(losses), None, "figure")
    for group in (_rounds, _throughput, _cost):
        yield from group(main)
