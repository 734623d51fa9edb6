"""Every receiver on one link: the dB that it gains over Kalman with LMMSE, and what that costs."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from matplotlib.ticker import NullFormatter

from harqcomb.experiments.claims import Claim, Reading
from harqcomb.experiments.costs import state_bytes, time_receivers
from harqcomb.experiments.lab import Lab
from harqcomb.experiments.receivers_search import Curve
from harqcomb.sim.plotting import style

PLAIN, FULL = "Kalman", "ep, soft"
STRONGEST: dict[str, Any] = {"detector": "ep", "cancel": "soft"}
_LEVELS = (0.4, 0.8)
_REFINING = {"combiner": "llr", "refine": 2}
_JOINT = {"rearrange": "bsi", "combiner": "qr"}
# The same message in the same air time, from a code that has parity left to send.
_IR = {"retransmit": "ir", "code": "wimax:768:1/2", "coded_bits": 576}
_FEEDBACK = {"retransmit": "linear-feedback", "feedback_bits": 4}
# Each search starts where the last one ended, so like receivers stand together.
_FAMILIES: dict[str, dict[str, dict[str, Any]]] = {
    "without symbol combining": {
        "no combining": {"combiner": "none"},
        "LLR": {"combiner": "llr"},
        "LLR, refining": _REFINING,
        "CIHIC, refining": _REFINING | {"cancel": "cihic"},
        "CSHIC, refining": _REFINING | {"cancel": "cshic"},
    },
    "symbol combining": {
        "zf": {"detector": "zf"},
        PLAIN: {},
        "QR": {"combiner": "qr"},
        "mcmc": {"detector": "mcmc"},
        "qrmc": {"detector": "qrmc"},
        "qrm": {"detector": "qrm"},
        "ml": {"detector": "ml"},
        "ep": {"detector": "ep"},
    },
    "and cancellation": {
        "decoded": {"cancel": "decoded"},
        "crc": {"cancel": "crc"},
        "qrm, crc": {"detector": "qrm", "cancel": "crc"},
        "ep, crc": {"detector": "ep", "cancel": "crc"},
        "soft": {"cancel": "soft"},
        FULL: STRONGEST,
    },
    "another transmitter": {
        "bsi, LLR": {"rearrange": "bsi", "combiner": "llr"},
        "bsi, joint qrm": _JOINT | {"detector": "qrm"},
        "bsi, joint qrmc": _JOINT | {"detector": "qrmc"},
        "IR": _IR,
        "feedback": _FEEDBACK,
        "IR, ep, soft": _IR | STRONGEST,
        "feedback, ep, soft": _FEEDBACK | STRONGEST,
    },
}


class _Entry(NamedTuple):
    """One receiver at one throughput. fed_back: bits for each payload bit delivered."""

    gain: Reading
    cpu: float
    fed_back: float


def relative_cpu(
    lab: Lab, curves: Mapping[str, Curve], snrs: Mapping[str, float]
) -> dict[str, float]:
    """Each receiver's time at its own SNR over that of `PLAIN`. NaN where an SNR is."""
    reached = {label: curves[label].at(snr) for label, snr in snrs.items() if not math.isnan(snr)}
    costs = time_receivers(list(reached.values()), lab.size(6, 40), lab.size(6, 12))
    seconds = {label: cost.seconds for label, cost in zip(reached, costs, strict=True)}
    return {label: seconds.get(label, math.nan) / seconds.get(PLAIN, math.nan) for label in snrs}


def search_all(curves: Mapping[str, Curve], level: float, start: float) -> dict[str, Reading]:
    found = {}
    for label, curve in curves.items():
        found[label] = curve.reach(level, start)
        start = start if math.isnan(found[label].value) else found[label].value
    return found


def _measure(lab: Lab, curves: dict[str, Curve], level: float, start: float) -> dict[str, _Entry]:
    found = search_all(curves, level, start)
    cpu = relative_cpu(lab, curves, {label: snr.value for label, snr in found.items()})
    return {
        label: _Entry(
            found[PLAIN] - snr,
            cpu[label],
            curves[label].value_at("feedback_cost_ratio", snr.value),
        )
        for label, snr in found.items()
    }


def _draw(lab: Lab, columns: list[dict[str, _Entry]], memory: dict[str, float]) -> None:
    """A row for each receiver, since names beside the points of a scatter plot would collide."""
    looks = {family: style(i) for i, family in enumerate(_FAMILIES)}
    colours = [looks[family]["color"] for family, members in _FAMILIES.items() for _ in members]
    legend = {name: look | {"marker": "", "linewidth": 6} for name, look in looks.items()}
    with lab.figure("receivers", 1, 2 * len(columns) + 1, legend, len(legend)) as grid:
        grid[0, 0].figure.set_size_inches(11, 6)
        panels: list[tuple[Any, ...]] = []
        for level, entries in zip(_LEVELS, columns, strict=True):
            gains, cpu, _ = zip(*entries.values(), strict=True)
            title = f"Throughput {level}"
            panels.append(
                (
                    title,
                    "dB gained over Kalman",
                    [each.value for each in gains],
                    [each.error for each in gains],
                )
            )
            panels.append((title, "CPU, as a ratio to Kalman", cpu, None))
        panels.append(("Memory", "bytes a vector and process", list(memory.values()), None))
        for axes, (title, name, values, errors) in zip(grid[0], panels, strict=True):
            base = 1 if name.startswith("CPU") else 0
            lengths = [value - base for value in values]
            axes.barh(list(memory), lengths, 0.7, base, color=colours, xerr=errors, ecolor="0.3")
            if base:
                axes.set_xscale("log", base=2)
                axes.xaxis.set_major_formatter("{x:g}")
                axes.xaxis.set_minor_formatter(NullFormatter())
                axes.use_sticky_edges = False
            axes.axvline(base, color="0.3", linewidth=0.8)
            axes.set(xlabel=name, ylim=(len(memory) - 0.4, -0.6), axisbelow=True)
            axes.set_title(title, fontsize=9)
            axes.tick_params(labelleft=axes is grid[0, 0])
            axes.grid(color="0.9", linewidth=0.6)


def compare_all(
    lab: Lab, name: str, link: Mapping[str, Any], packets: int, starts: Mapping[float, float]
) -> Iterator[Claim]:
    """starts: for each throughput, an SNR at which to begin the search."""
    curves = {
        label: Curve(lab, name, label, {**link, **changes}, packets)
        for members in _FAMILIES.values()
        for label, changes in members.items()
    }
    columns = [_measure(lab, curves, level, starts[level]) for level in _LEVELS]
    memory = {label: state_bytes(each.at(starts[_LEVELS[0]])) for label, each in curves.items()}
    _draw(lab, columns, memory)
    for label in curves:
        cells = [
            f"{gain} dB for {cpu:.2f} x CPU" + (f" and {bits:.1f} bits back a bit" if bits else "")
            for gain, cpu, bits in (entries[label] for entries in columns)
        ]
        claim = f"{label}: gain and cost at throughput {' and '.join(map(str, _LEVELS))}"
        yield Claim(
            "Choosing", claim, f"{'; '.join(cells)}; {memory[label]:.0f} bytes", None, "figure"
        )
