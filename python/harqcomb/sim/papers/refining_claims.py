"""The refining paper's claims, tested against the sweeps behind its figures."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from harqcomb.settings.groups.link import BITS_PER_SYMBOL
from harqcomb.sim.papers.claims import Claim, decibels, snr_at, within
from harqcomb.sim.results import Results
from harqcomb.simd import Floats

RECEIVERS = {"linear": "none", "CSHIC": "cshic", "CIHIC": "cihic"}
DEPTHS = (0, 1, 2)
_CANCELLING = ("CSHIC", "CIHIC")
_LEVEL = 0.1  # the error rate at which curves are compared
_ALIKE = 0.25  # dB


class Case(NamedTuple):
    antennas: str = "16x32"
    modulation: str = "16qam"
    detector: str = "lmmse"
    channel: str = "block"
    regenerate: str = "message"


Measured = Mapping[Case, Results]


def label(receiver: str, depth: int) -> str:
    return f"{receiver}, depth {depth}"


def refining_cost(results: Results, receiver: str, bits: int | None) -> tuple[Floats, Floats]:
    """Table 2 on the measured sizes: of LLR calculation at `bits` a symbol, or else detection."""
    if bits is None:
        return results.curve("work.refining_operations", receiver=receiver)
    snr, blocks = results.curve("work.refinings", receiver=receiver)
    return snr, blocks * bits * 2**bits


def _snr(results: Results, receiver: str, depth: int, round: int | None = None) -> float:
    """Where the packet error rate, or a round's block error rate, falls through the level."""
    return snr_at(results, label(receiver, depth), "bler" if round else "per", _LEVEL, round)


def _span(values: list[float]) -> str:
    known = [value for value in values if not math.isnan(value)]
    if not known:
        return "not reached"
    unknown = f" ({len(values) - len(known)} not reached)" if len(known) < len(values) else ""
    return f"{min(known):.2f} to {max(known):.2f} dB{unknown}"


def _ranking(results: Results, depth: int, round: int | None = None) -> tuple[list[str], str]:
    """The receivers from best to worst, and the SNR that each needs."""
    snrs = {name: _snr(results, name, depth, round) for name in RECEIVERS}
    order = sorted(snrs, key=lambda name: np.nan_to_num(snrs[name], nan=math.inf))
    return order, "; ".join(f"{name} {decibels(snrs[name])}" for name in order)


def _packet_errors(measured: Measured) -> Iterator[Claim]:
    source = "Figs. 6-9"
    sweeps = {case: each for case, each in measured.items() if case.antennas == "16x32"}
    for channel in ("block", "iid"):
        chosen = [results for case, results in sweeps.items() if case.channel == channel]
        snrs = np.array([[_snr(r, name, d) for d in DEPTHS] for r in chosen for name in RECEIVERS])
        first, second = (list(snrs[:, depth] - snrs[:, depth + 1]) for depth in (0, 1))
        claim = f"Channel {channel}: depth 1 improves every receiver, detector and modulation"
        yield Claim(source, claim, _span(first), within(0.01, math.inf, *first))
        ahead = np.subtract(first, second)
        claim = f"Channel {channel}: depth 2 adds less than depth 1"
        yield Claim(source, claim, f"it adds {_span(second)}", within(0, math.inf, *ahead))
    by_channel = {c: _snr(r, "linear", 0) - _snr(r, "linear", 2) for c, r in sweeps.items()}
    gains = [[g for c, g in by_channel.items() if c.modulation == m] for m in ("qpsk", "16qam")]
    claim = "The gain is similar for both channels and detectors"
    text = f"linear, depth 2: QPSK {_span(gains[0])}; 16-QAM {_span(gains[1])}"
    yield Claim(source, claim, text, within(0, 1, *(float(np.ptp(each)) for each in gains)))


def _rankings(dense: Results, sparse: Results) -> Iterator[Claim]:
    yield from _error_floor(dense)
    for results, depth, place, name, claim in (
        (dense, 0, -1, "CIHIC", "16-QAM: CIHIC is the worst without refining"),
        (dense, 0, 0, "linear", "16-QAM: linear is the best without refining"),
        (dense, 2, 0, "linear", "16-QAM: linear is the best at depth 2"),
        (dense, 2, -1, "CSHIC", "16-QAM: CSHIC is the worst at depth 2"),
        (sparse, 2, 0, "CIHIC", "QPSK: CIHIC is the best at depth 2"),
    ):
        order, text = _ranking(results, depth)
        yield Claim("Fig. 8" if results is dense else "Fig. 6", claim, text, order[place] == name)


def _error_floor(results: Results) -> Iterator[Claim]:
    """Judged where the linear receiver, which has no floor, has stopped making errors."""
    snr, linear = results.curve("per", receiver=label("linear", 0))
    clear = int(np.argmax(linear < 1e-3))
    for name in _CANCELLING:
        plain, *refined = (results.curve("per", receiver=label(name, d))[1][clear] for d in DEPTHS)
        text = f"at {snr[clear]:g} dB: {plain:.2g}, then {refined[0]:.2g} and {refined[1]:.2g}"
        claim = f"16-QAM: {name} has an error floor, which depths 1 and 2 remove"
        yield Claim("Fig. 8", claim, text, bool(plain > 0.01 and max(refined) < plain / 10))


def _rounds(measured: Measured) -> Iterator[Claim]:
    dense, sparse = measured[Case()], measured[Case(modulation="qpsk")]
    pairs = [(results, name) for results in (sparse, dense) for name in RECEIVERS]
    shifts = [_snr(*pair, 0, 1) - _snr(*pair, depth, 1) for pair in pairs for depth in (1, 2)]
    claim = "Refining leaves round 1 unchanged"
    yield Claim("Fig. 10", claim, _span(shifts), within(-_ALIKE, _ALIKE, *shifts))
    for results, modulation in ((sparse, "QPSK"), (dense, "16-QAM")):
        order, text = _ranking(results, 0, 1)
        claim = f"{modulation}, round 1: CSHIC is the best and linear the worst"
        yield Claim("Fig. 10", claim, text, order == ["CSHIC", "CIHIC", "linear"])
    shifts = [_snr(*pair, 1, 2) - _snr(*pair, 2, 2) for pair in pairs]
    claim = "Depths 1 and 2 agree in round 2"
    yield Claim("Fig. 11", claim, _span(shifts), within(-_ALIKE, _ALIKE, *shifts))
    gains = [_snr(*pair, 0, 2) - _snr(*pair, 1, 2) for pair in pairs]
    yield Claim("Fig. 11", "Refining improves round 2", _span(gains), within(0, math.inf, *gains))
    for results, depth, case in (
        (sparse, 0, "QPSK without refining"),
        (dense, 2, "16-QAM, depth 2"),
    ):
        for round in (2, 3):
            order, text = _ranking(results, depth, round)
            claim = f"{case}: linear is the best in round {round}"
            yield Claim(f"Fig. {9 + round}", claim, text, order[0] == "linear")


def _throughput(measured: Measured) -> Iterator[Claim]:
    source = "Figs. 13-16"
    sweeps = {c: r for c, r in measured.items() if c == Case(c.antennas, c.modulation)}

    def saved(results: Results, name: str, level: float, *depths: int, over: str = "") -> float:
        ours, theirs = (
            label(each, d) for each, d in zip((name, over or name), depths, strict=True)
        )
        return snr_at(results, theirs, "throughput", level) - snr_at(
            results, ours, "throughput", level
        )

    low, high = (
        [saved(results, name, level, 2, 0) for results in sweeps.values() for name in RECEIVERS]
        for level in (0.25, 0.8)
    )
    claim = "Refining raises throughput, far more at low SNR than at high"
    text = f"at throughput 0.25: {_span(low)}; at 0.8: {_span(high)}"
    yield Claim(
        source, claim, text, bool(np.nanmin(low) > 0 and np.nanmean(low) > 2 * np.nanmean(high))
    )
    dense = [results for case, results in sweeps.items() if case.modulation == "16qam"]
    full = [results for case, results in sweeps.items() if case.antennas in ("8x8", "16x16")]
    for group, name, rivals, level, depth, claim in (
        (dense, "linear", _CANCELLING, 0.25, 2, "16-QAM, low SNR, depth 2: linear is the best"),
        (full, "linear", _CANCELLING, 0.25, 0, "Full load, low SNR, depth 0: linear is the best"),
        (sweeps.values(), "CSHIC", ("linear", "CIHIC"), 0.8, 2, "High SNR: CSHIC is the best"),
        (sweeps.values(), "CIHIC", ("linear",), 0.8, 2, "High SNR: CIHIC beats linear"),
    ):
        leads = [saved(r, name, level, depth, depth, over=rival) for r in group for rival in rivals]
        yield Claim(source, claim, f"it leads by {_span(leads)}", within(0, math.inf, *leads))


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
    """The paper does not say whether a failed block is encoded again before it is cancelled. The
    claims that turn on that are judged both ways."""
    main = {case: each for case, each in measured.items() if case.regenerate == "message"}
    yield from _packet_errors(main)
    for regenerate in ("message", "decisions"):
        pair = (
            measured[Case(modulation=each, regenerate=regenerate)] for each in ("16qam", "qpsk")
        )
        for claim in _rankings(*pair):
            yield claim._replace(source=f"{claim.source}, regenerate = {regenerate}")
    for group in (_rounds, _throughput, _cost):
        yield from group(main)
