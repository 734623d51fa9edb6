"""Goodput with link adaptation, beside that of the best fixed modulation and code rate.

    .venv/bin/python benchmarks/adaptation.py [--snr 0:30:5] [--runs 4] [--figure FILE]

The link is the default: 2x2 OFDM on veh-a at 100 Hz, with estimated channels. Every adaptive run
starts knowing nothing, and all its packets count, from the first.
"""

import argparse
from dataclasses import replace
from itertools import product
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure

from harqcomb import Settings
from harqcomb.coding.ldpc.wimax_tables import BASE_MATRICES
from harqcomb.link.framing import Framing
from harqcomb.settings.groups.link import BITS_PER_SYMBOL
from harqcomb.sim.batch import run_batch
from harqcomb.sim.plotting import STYLE, label_axes, save_figure, style
from harqcomb.sim.simulate import snr_values
from harqcomb.sim.tally import Tally

FINALISTS = 3
WITHIN = 0.85  # of the best short run, to be a finalist
SCREENING_BATCH = 1000  # not one of the final runs, so that luck in screening does not carry over
Point = dict[str, Any]


def measure(settings: Settings, batches: range) -> Point:
    tally = sum((run_batch(settings, number) for number in batches), Tally())
    return tally.measures(settings.rounds, settings.streams)


def peak(settings: Settings) -> float:
    """The goodput if no packet ever failed."""
    framing = Framing(settings)
    return 8 * framing.packet_bytes * settings.streams / framing.waveform.vectors


def best_fixed(peaks: dict[Settings, float], snr: float, runs: int) -> tuple[Settings, Point]:
    """A short run of every setting that could win, and full runs of the best few."""
    screened: dict[Settings, float] = {}
    for settings in sorted(peaks, key=peaks.__getitem__, reverse=True):
        if peaks[settings] < max(screened.values(), default=0):
            break
        short = replace(settings, snr=snr, processes=2)
        screened[settings] = measure(short, range(SCREENING_BATCH, SCREENING_BATCH + 1))["goodput"]
    ranked = sorted(screened, key=screened.__getitem__, reverse=True)[:FINALISTS]
    finalists = [each for each in ranked if screened[each] >= WITHIN * screened[ranked[0]]]
    points = {each: measure(replace(each, snr=snr), range(runs)) for each in finalists}
    return max(points.items(), key=lambda pair: pair[1]["goodput"])


def cell(point: Point) -> str:
    return f"{point['goodput']:.2f} ± {point['goodput_ci'][1] - point['goodput']:.2f}"


def draw(snrs: list[float], curves: dict[str, list[Point]], path: str) -> None:
    with rc_context(STYLE):
        figure = Figure(figsize=(5.2, 3.6), layout="constrained")
        axes = figure.add_subplot()
        for index, (label, points) in enumerate(curves.items()):
            look = style(index, index)
            axes.plot(snrs, [point["goodput"] for point in points], label=label, **look)
            low, high = zip(*(point["goodput_ci"] for point in points), strict=True)
            axes.fill_between(snrs, low, high, color=look["color"], alpha=0.18, linewidth=0)
        title = "2x2 OFDM, veh-a at 100 Hz, estimated channels, Chase, Kalman, LMMSE"
        label_axes(axes, "Goodput (bits per channel use)", title)
        axes.set_ylim(bottom=0)
        axes.legend(frameon=False)
    save_figure(figure, path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--snr", type=snr_values, default="0:30:5")
    parser.add_argument("--runs", type=int, default=4, choices=range(2, 1000), metavar="N")
    parser.add_argument("--figure", default="docs/figures/adaptation.png")
    args = parser.parse_args()
    pairs = product(BITS_PER_SYMBOL, BASE_MATRICES)
    fixed = [
        Settings(modulation=name, code=f"wimax:2304:{rate}", cancel="none") for name, rate in pairs
    ]
    peaks = {settings: peak(settings) for settings in fixed}
    print(
        "| SNR (dB) | Best fixed | Its goodput | Adaptive | Ratio | Chosen most | Round 1 fails |"
    )
    print("|---|---|---|---|---|---|---|")
    curves: dict[str, list[Point]] = {"adapt": [], "best fixed setting at each SNR": []}
    for snr in args.snr:
        settings, best = best_fixed(peaks, snr, args.runs)
        ours = measure(Settings(adapt=True, snr=snr, cancel="none"), range(args.runs))
        for points, point in zip(curves.values(), (ours, best), strict=True):
            points.append(point)
        choice, share = max(ours["choices"].items(), key=lambda pair: pair[1])
        print(
            f"| {snr:g} | {settings.modulation} {settings.code.rpartition(':')[2]} | {cell(best)} "
            f"| {cell(ours)} | {ours['goodput'] / best['goodput']:.3f} | {choice} ({share:.0%}) "
            f"| {ours['undecoded'][0]:.0%} |",
            flush=True,
        )
    draw(args.snr, curves, args.figure)


if __name__ == "__main__":
    main()
