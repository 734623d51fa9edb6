"""Goodput with link adaptation, beside that of the best fixed modulation and code rate."""

from dataclasses import replace
from itertools import product
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure

from harqcomb.bench.results import Result
from harqcomb.bench.run import Run
from harqcomb.coding.ldpc.wimax_tables import BASE_MATRICES
from harqcomb.link.framing import Framing
from harqcomb.settings import Settings
from harqcomb.settings.groups.link import BITS_PER_SYMBOL
from harqcomb.sim.batch import run_batch
from harqcomb.sim.plotting import STYLE, label_axes, save_figure, style
from harqcomb.sim.tally import Tally

FINALISTS = 3
WITHIN = 0.85  # of the best short run, to be a finalist
SCREENING_BATCH = 1000  # not one of the final runs, so that luck in screening does not carry over
Point = dict[str, Any]


def run_point(settings: Settings, batches: range) -> Point:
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
        screened[settings] = run_point(short, range(SCREENING_BATCH, SCREENING_BATCH + 1))[
            "goodput"
        ]
    ranked = sorted(screened, key=screened.__getitem__, reverse=True)[:FINALISTS]
    finalists = [each for each in ranked if screened[each] >= WITHIN * screened[ranked[0]]]
    points = {each: run_point(replace(each, snr=snr), range(runs)) for each in finalists}
    return max(points.items(), key=lambda pair: pair[1]["goodput"])


def add_goodput(result: Result, name: str, point: Point, **details: float) -> float:
    interval = point["goodput_ci"][1] - point["goodput"]
    return result.add(name, point["goodput"], "bit/use", plus_or_minus=interval, **details)


def draw_goodput(snrs: list[float], curves: dict[str, list[Point]], path: str) -> None:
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


def beside_fixed(run: Run, result: Result) -> None:
    snrs = run.option("snr", [0.0, 5.0, 10.0, 15.0, 20.0, 25.0, 30.0], [30.0])
    runs = run.option("runs", 4, 2)
    result.work = "the default link: 2x2 OFDM on veh-a at 100 Hz, with estimated channels"
    result.method = (
        f"{runs} runs on the same fading and noise, with 95% intervals. Every adaptive run starts "
        "knowing nothing, and all its packets count, from the first"
    )
    pairs = product(BITS_PER_SYMBOL, BASE_MATRICES)
    fixed = [
        Settings(modulation=name, code=f"wimax:2304:{rate}", cancel="none") for name, rate in pairs
    ]
    peaks = {settings: peak(settings) for settings in fixed}
    curves: dict[str, list[Point]] = {"adapt": [], "best fixed setting at each SNR": []}
    for snr in snrs:
        settings, best = best_fixed(peaks, snr, runs)
        ours = run_point(Settings(adapt=True, snr=snr, cancel="none"), range(runs))
        for points, point in zip(curves.values(), (ours, best), strict=True):
            points.append(point)
        choice, share = max(ours["choices"].items(), key=lambda pair: pair[1])
        rate = settings.code.rpartition(":")[2]
        theirs = add_goodput(result, f"{snr:g} dB, fixed {settings.modulation} {rate}", best)
        details = {"its_share": share, "first_round_error_rate": ours["undecoded"][0]}
        adaptive = add_goodput(
            result, f"{snr:g} dB, adaptive, most often {choice}", ours, **details
        )
        if theirs:
            result.add(f"{snr:g} dB, ratio", adaptive / theirs, "")
    if "figure" in run.options:
        draw_goodput(snrs, curves, run.options["figure"])
