"""Figures of results."""

import io
import itertools
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from harqcomb.files.atomic import write_atomically
from harqcomb.settings import SettingsError
from harqcomb.settings.values import integer, listed
from harqcomb.sim.axes import AXES, checked_axis
from harqcomb.sim.points import BY_ROUND, ERROR_RATES
from harqcomb.sim.results import Results
from harqcomb.sim.stopping import parsed_option

MEASURES = {
    "undecoded": "Share of packets undecoded",
    "bler": "Block error rate of the round",
    "ber": "Bit error rate of the round",
    "residual_ber": "Residual bit error rate",
    "uncoded_ber": "Uncoded bit error rate",
    "uncoded_ser": "Uncoded symbol error rate",
    "per": "Packet error rate",
    "throughput": "Throughput (packets per transmission)",
    "goodput": "Goodput (bits per channel use)",
    "packets_per_frame": "Throughput (packets per frame)",
    "mean_rounds": "Mean transmissions of a packet",
    "work.iterations": "Decoder iterations per frame",
    "work.detections": "Blocks detected per frame",
}
# Okabe and Ito's colours, which colour-blind readers can tell apart. Markers serve for print.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
_MARKERS = "os^Dv<>Ph"
_DASHES = (9, 2), (1, 4), (8, 1.5, 1, 1.5, 1, 1.5), (3, 5), (5, 1.5, 5, 1.5, 1, 1.5), (1, 1, 1, 4)
_LINES = ("-", "--", ":", "-.", *((0, dashes) for dashes in _DASHES))
STYLE: Any = {
    "font.size": 9,
    "legend.fontsize": 8,
    "pdf.fonttype": 42,
    "ps.fonttype": 42,
    "text.parse_math": False,
}
Style = dict[str, Any]


def style(series: int, variant: int = 0) -> Style:
    """A colour and marker for each series, and a line for each variant of it."""
    return {
        "color": _COLOURS[series % len(_COLOURS)],
        "marker": _MARKERS[series % len(_MARKERS)],
        "linestyle": _LINES[variant % len(_LINES)],
        "markersize": 3.5,
        "markerfacecolor": "white",
        "linewidth": 1.1,
    }


def draw_curve(
    axes: Axes,
    results: Results,
    receiver: str,
    measure: str,
    round: int | None,
    look: Style,
    axis: str = "snr",
) -> None:
    """One curve in its 95% band. On a logarithmic axis, points with no error are left out."""
    snr, values = results.curve(measure, round, receiver, axis=axis)
    if measure in ERROR_RATES:
        axes.set_yscale("log")
        values = np.where(values > 0, values, np.nan)
    if np.isnan(values).all():
        return
    axes.plot(snr, values, **look)
    if any(f"{measure}_ci" in point for point in results.points):
        low, high = results.curve(f"{measure}_ci", round, receiver)[1].T
        # The band of a lone error reaches far down, and must not set the range of the axis.
        limits = axes.dataLim.frozen()
        # EPS has no transparency. So bands are pale and lie under the grid, and each has its edges
        # drawn over the others.
        shown = np.isfinite(values).tolist()
        fill, edge = (1 - share * (1 - np.array(to_rgb(look["color"]))) for share in (0.15, 0.35))
        axes.fill_between(snr, low, high, shown, facecolor=fill, linewidth=0, zorder=0.2)
        outline = {"facecolor": "none", "edgecolor": edge, "linewidth": 0.3, "zorder": 0.3}
        axes.fill_between(snr, low, high, shown, **outline)
        axes.dataLim.set(limits)


def label_axes(axes: Axes, name: str, title: str = "", axis: str = "snr") -> None:
    axes.set(xlabel=AXES[axis][1], ylabel=name)
    axes.set_title(title, fontsize=9)
    axes.grid(which="major", color="0.85", linewidth=0.6)
    axes.grid(which="minor", color="0.94", linewidth=0.4)
    if axes.get_yscale() == "log":
        # Tick labels are the only mathematics in a figure. All other text is shown as typed.
        axes.yaxis.set_major_formatter(_power_of_ten)
        axes.yaxis.set_minor_formatter(lambda *_: "")
        if not axes.lines:
            axes.set_ylim(1e-4, 1)
            axes.text(0.5, 0.5, "no errors", ha="center", transform=axes.transAxes)
        low, high = axes.get_ylim()
        axes.set_ylim(min(low, 10 ** np.floor(np.log10(high) - 1)), high)


def _power_of_ten(value: float, _: Any) -> str:
    exponent = f"{np.log10(value):.0f}".translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return "1" if abs(value - 1) < 1e-9 else f"10{exponent}"


def add_legend(figure: Figure, entries: Mapping[str, Style], columns: int) -> None:
    handles = [Line2D([], [], **look) for look in entries.values()]
    # A long pattern of dashes needs a long sample.
    length = (
        4.5 if any(isinstance(look.get("linestyle"), tuple) for look in entries.values()) else 2
    )
    legend = figure.legend(
        handles,
        ["."] * len(handles),
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        handlelength=length,
    )
    # Set afterwards, because a label that starts with an underscore would be dropped.
    for text, label in zip(legend.get_texts(), entries, strict=True):
        text.set_text(label)


def variant_entries(names: Iterable[str]) -> dict[str, Style]:
    return {name: style(0, i) | {"color": "0.3", "marker": ""} for i, name in enumerate(names)}


def figure_format(path: str | Path) -> str:
    kind, known = Path(path).suffix.lower().lstrip("."), ("png", "pdf", "svg", "eps")
    if kind not in known:
        raise SettingsError(f"{path} must end in one of {', '.join(known)}.")
    return kind


def save_figure(figure: Figure, path: str | Path) -> None:
    kind, image = figure_format(path), io.BytesIO()
    with rc_context(STYLE):
        figure.savefig(image, format=kind, dpi=170)
    write_atomically(path, image.getvalue())


def plot(
    results: Results | Mapping[str, Results],
    measure: str = "undecoded",
    *,
    rounds: int | Iterable[int] | None = None,
    title: str | None = None,
    out: str | Path | None = None,
    axis: str = "snr",
) -> Figure:
    """Draw a measure against SNR, for every receiver, with its 95% band.

    results: one, or several by name. rounds: those to draw, from 1; by default all, or for
    `per` the last. axis: snr (of each transmit antenna), total-snr or ebn0.
    title: by default, the settings that all curves share. out: a .png, .pdf, .svg or .eps file.
    """
    if measure not in MEASURES:
        raise SettingsError(f"measure = {measure!r:.60} must be one of {', '.join(MEASURES)}.")
    named = results if isinstance(results, Mapping) else {"": results}
    if not all(isinstance(each, Results) for each in named.values()):
        raise SettingsError("plot takes Results, or a mapping of names to them: see Results.load.")
    series, axis = _series(named), checked_axis(axis)
    most = max(len(point["undecoded"]) for each in named.values() for point in each.points)
    every = range(1, most + 1) if measure in BY_ROUND else [None]
    chosen = list(dict.fromkeys(parsed_option("rounds", rounds, listed(integer(1, most))) or every))
    with rc_context(STYLE):
        figure = Figure(figsize=(5.2, 4.0), layout="constrained")
        axes, entries = figure.add_subplot(), {}
        for index, (label, (source, receiver)) in enumerate(series.items()):
            own = next(len(p["undecoded"]) for p in source.points if p["receiver"] == receiver)
            for variant, each in enumerate(chosen):
                look = _round_style(variant) if len(series) == 1 else style(index, variant)
                if each is None or each <= own:
                    draw_curve(axes, source, receiver, measure, each, look, axis)
            entries[label] = style(index)
        names = [f"round {each}" for each in chosen if each]
        if len(series) == 1:
            entries = {name: _round_style(index) for index, name in enumerate(names)}
        else:
            entries = variant_entries(names) | entries
        heading = _shared(series.values()) if title is None else title
        label_axes(axes, MEASURES[measure], heading, axis)
        if entries:
            columns = max(min(70 // (max(map(len, entries)) + 8), 4), 1)
            add_legend(figure, entries, columns)
            # A legend of many rows makes the figure taller, not the axes flatter.
            figure.set_figheight(4.0 + 0.17 * max(-(-len(entries) // columns) - 2, 0))
    if out is not None:
        save_figure(figure, out)
    return figure


def _round_style(index: int) -> Style:
    """A lone receiver's rounds get the colours, and dashes once those run out."""
    return style(index, index // len(_COLOURS))


def _series(named: Mapping[str, Results]) -> dict[str, tuple[Results, str]]:
    series = {}
    for name, results in named.items():
        for receiver in dict.fromkeys(point["receiver"] for point in results.points):
            parts = [str(name)] if len(named) > 1 else []
            parts += [receiver] if len(results.receivers) > 1 or not parts else []
            series[": ".join(parts)] = results, receiver
    if not series:
        raise SettingsError("there are no points to draw.")
    return series


def _shared(series: Iterable[tuple[Results, str]]) -> str:
    every = [results.settings | results.receivers[receiver] for results, receiver in series]
    names = "antennas", "modulation", "code", "arq", "retransmit", "channel", "combiner", "detector"
    shared = (name for name in names if len({str(each.get(name)) for each in every}) == 1)
    if any(each.get("adapt") for each in every):
        shared = (name for name in shared if name not in ("modulation", "code"))
    words = iter(str(every[0].get(name)) for name in shared)
    lines = (", ".join(itertools.islice(words, 5)) for _ in range(2))
    return "\n".join(filter(None, lines))
