"""Figs. 3 to 7 of the recursive-QR paper: two single-carrier users, QR against LLR combining."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

from harqcomb.experiments.claims import (
    Claim,
    Reading,
    about,
    alike,
    decibels,
    percent,
    positive,
    readings_of,
    snr_at,
    within,
)
from harqcomb.experiments.lab import Lab
from harqcomb.experiments.recursive_qr_cases import forced_batch
from harqcomb.sim.plotting import MEASURES, Style, draw_curve, label_axes, style, variant_entries
from harqcomb.sim.results import Results

CITATION = (
    'Yamamoto, Adachi, Sun and Adachi, "Recursive QR packet combining for uplink single-carrier '
    'multi-user MIMO HARQ using near ML detection"'
)
_LEVEL = 0.01
_SURVIVORS = (1, 4, 16, 64)
_ORDERINGS = ("user-first", "code-first", "sorted-qr")
_COMBINERS = {"qr": "QR combining", "llr": "LLR combining"}
_CASE_2_ORDERINGS = {"most-retransmitted": "combined first", "least-retransmitted": "new first"}
_PRIORS = {False: "", True: ", with the prior"}
_LOWEST_SNR = {"first": 11.0, "repeated": 5.0, "combined": 5.0, "new": 8.0}
_HIGHEST_SNR = 40.0
_LOW_SNR = 6.0  # where most packets need a second round
_PEAK_RATE = 4 * 3 / 4 * 64 / 80  # eq. (24), in bit/s/Hz a user


class _QrCurve(NamedTuple):
    packet: str
    combiner: str = "qr"
    survivors: int = 16
    ordering: str = "most-retransmitted"  # which is code-first in case 1
    regularised: bool = False  # the paper's R has no prior


def _receiver(combiner: str, survivors: int) -> dict[str, Any]:
    cancel = "decoded" if combiner == "qr" else "none"
    return {"combiner": combiner, "cancel": cancel, "survivors": survivors}


class _Waterfalls:
    """Measures each curve once, when it is first asked for."""

    def __init__(self, lab: Lab) -> None:
        self._lab = lab
        self._known: dict[_QrCurve, Results] = {}

    def __getitem__(self, curve: _QrCurve) -> Results:
        if curve.ordering == "code-first" and curve.packet in ("first", "repeated"):
            curve = curve._replace(ordering="most-retransmitted")
        if curve not in self._known:
            self._known[curve] = self._walk(curve)
        return self._known[curve]

    def _walk(self, curve: _QrCurve) -> Results:
        """Raise the SNR until the curve is low enough, since points without errors cost most."""
        lab, snr = self._lab, _LOWEST_SNR[curve.packet]
        name = "-".join(map(str, curve[:-1])) + ("" if curve.regularised else "-no-prior")
        sweep = partial(
            lab.sweep,
            name,
            compare={"default": _receiver(curve.combiner, curve.survivors)},
            preset="qr-paper",
            packets=lab.size(1200, 50_000),
            errors=lab.size(20, 200),
            batch=partial(forced_batch, curve.packet, curve.regularised),
            ordering=curve.ordering,
            rounds=2,
        )
        while True:
            results = sweep(snr)
            rate = next(point["per"] for point in results.points if point["snr_db"] == snr)
            if rate < lab.size(_LEVEL, _LEVEL / 10) or snr >= _HIGHEST_SNR:
                return results
            snr += lab.size(1.0, 0.5) * (2 if rate > 0.9 or snr >= 16 else 1)

    def needs(self, curve: _QrCurve) -> Reading:
        """The SNR for 1% packet errors."""
        return snr_at(self[curve], "default", "per", _LEVEL)

    def gain(self, curve: _QrCurve) -> Reading:
        """Of QR over LLR combining."""
        return self.needs(curve._replace(combiner="llr")) - self.needs(curve)

    def judge(self, source: str, claim: str, claimed: float, curve: _QrCurve) -> Iterator[Claim]:
        """A gain of the paper's receiver, and then of this project's, whose R holds the prior."""
        gain = self.gain(curve)
        yield Claim(source, claim, decibels(gain), about(claimed, gain))
        gain = self.gain(curve._replace(regularised=True))
        yield Claim(
            source, "  with the prior in R", decibels(gain), about(claimed, gain), "scenario"
        )

    def draw(
        self, name: str, legend: dict[str, Style], panels: dict[str, dict[_QrCurve, Style]]
    ) -> None:
        with self._lab.figure(name, len(panels) // 2, 2, legend) as grid:
            for axes, (title, curves) in zip(grid.flat, panels.items(), strict=True):
                for curve, look in curves.items():
                    draw_curve(axes, self[curve], "default", "per", None, look)
                label_axes(axes, MEASURES["per"], title)


def _legend(survivors: tuple[int, ...]) -> dict[str, Style]:
    sizes = {f"M = {count}": style(_SURVIVORS.index(count)) for count in survivors}
    return sizes | variant_entries(_COMBINERS.values())


def _combiners(packet: str, survivors: tuple[int, ...], regularised: bool) -> dict[_QrCurve, Style]:
    return {
        _QrCurve(packet, combiner, count, regularised=regularised): style(
            _SURVIVORS.index(count), i
        )
        for count in survivors
        for i, combiner in enumerate(_COMBINERS)
    }


def _case_1_orderings(curves: _Waterfalls) -> Iterator[Claim]:
    panels = {
        title: {_QrCurve(packet, ordering=name): style(i) for i, name in enumerate(_ORDERINGS)}
        for packet, title in (("first", "One transmission"), ("repeated", "Two, QR combining"))
    }
    curves.draw("fig3", {name: style(i) for i, name in enumerate(_ORDERINGS)}, panels)
    once, twice = ([curves.needs(curve) for curve in panel] for panel in panels.values())
    gains = [once[0] - other for other in once[1:]]
    claim = "sent once, code-first and sorted QR beat user-first"
    yield Claim("Fig. 3", claim, decibels(*gains), positive(*gains))
    gains = [twice[0] - other for other in twice[1:]]
    claim = "sent twice, the three are the same"
    yield Claim("Fig. 3", claim, decibels(*gains), alike(*gains))


def _case_1(curves: _Waterfalls) -> Iterator[Claim]:
    panels = {
        "Case 1": _combiners("repeated", _SURVIVORS, False),
        "Case 1, with the prior": _combiners("repeated", (4,), True),
    }
    curves.draw("fig4", _legend(_SURVIVORS), panels)
    claim = "QR gains 5.5 dB over LLR combining with 4 survivors"
    yield from curves.judge("Fig. 4", claim, 5.5, _QrCurve("repeated", survivors=4))
    *fewer, most = (curves.needs(_QrCurve("repeated", survivors=count)) for count in _SURVIVORS)
    losses = [each - most for each in fewer]
    claim = "with QR combining, 1, 4 and 16 survivors lose almost nothing to 64"
    yield Claim("Fig. 4", claim, decibels(*losses), alike(*losses))


def _case_2_orderings(curves: _Waterfalls) -> Iterator[Claim]:
    panels = {
        f"Case 2, {packet} packet": {
            _QrCurve(packet, ordering=name): style(i) for i, name in enumerate(_CASE_2_ORDERINGS)
        }
        for packet in ("new", "combined")
    }
    legend = {text: style(i) for i, text in enumerate(_CASE_2_ORDERINGS.values())}
    curves.draw("fig5", legend, panels)
    new, combined = (
        curves.needs(second) - curves.needs(first) for first, second in panels.values()
    )
    claim = "deciding the combined packet first helps the new one"
    yield Claim("Fig. 5", claim, decibels(new), positive(new))
    claim = "and makes no difference to the combined one"
    yield Claim("Fig. 5", claim, decibels(combined), alike(combined))


def _case_2(curves: _Waterfalls) -> Iterator[Claim]:
    """The paper does not say how many survivors Fig. 6 has. Fig. 5 has 16."""
    claimed = {"new": 3.5, "combined": 4.5}
    panels = {
        f"Case 2, {packet} packet{remark}": _combiners(packet, (16,), regularised)
        for regularised, remark in _PRIORS.items()
        for packet in claimed
    }
    curves.draw("fig6", _legend((16,)), panels)
    for packet, figure in claimed.items():
        claim = f"QR gains {figure} dB for the {packet} packet"
        yield from curves.judge("Fig. 6", claim, figure, _QrCurve(packet))


def _throughput(lab: Lab) -> Iterator[Claim]:
    compare = {f"{name} {m}": _receiver(name, m) for name in _COMBINERS for m in _SURVIVORS}
    snr, packets = lab.size("0:18:2", "-2:24:1"), lab.size(120, 5000)
    results = lab.sweep(
        "fig7", snr, compare, preset="qr-paper", packets=packets, restart=lab.size(12, 60)
    )
    with lab.figure("fig7", 1, 1, _legend(_SURVIVORS)) as grid:
        for i, name in enumerate(_COMBINERS):
            for j, count in enumerate(_SURVIVORS):
                snrs, values = results.curve("throughput", receiver=f"{name} {count}")
                grid[0, 0].plot(snrs, values * _PEAK_RATE, **style(j, i))
        label_axes(grid[0, 0], "Throughput of a user (bit/s/Hz)")
    # Eq. (24) counts every packet as delivered. Without that the ratio grows without bound.
    qr, llr = (readings_of(results, f"{name} 4", "mean_rounds") for name in _COMBINERS)
    ratios = [slow / fast for slow, fast in zip(llr, qr, strict=True)]
    ratio, at = max(zip(ratios, snrs, strict=True), key=lambda pair: pair[0].value)
    claim = "QR combining has 1.6 times the throughput of eq. (24) with 4 survivors"
    text = f"at most {ratio} times, at {at:g} dB"
    yield Claim("Fig. 7, with the prior", claim, text, within(1.45, 1.75, ratio), "scenario")
    low = int(abs(snrs - _LOW_SNR).argmin())
    *fewer, most = (readings_of(results, f"qr {m}", "throughput")[low] for m in _SURVIVORS)
    shares = [each / most for each in fewer]
    claim = "at low SNR, 1, 4 and 16 survivors give almost the throughput of 64"
    text = f"{', '.join(map(percent, shares))} at {snrs[low]:g} dB"
    yield Claim("Fig. 7, with the prior", claim, text, within(0.9, 1.1, *shares), "scenario")


def run(lab: Lab) -> Iterator[Claim]:
    curves = _Waterfalls(lab)
    for figure in (_case_1_orderings, _case_1, _case_2_orderings, _case_2):
        yield from figure(curves)
    yield from _throughput(lab)
