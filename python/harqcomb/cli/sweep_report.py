"""The points of a sweep over the air: as a table, JSON, CSV and a figure."""

import argparse
import csv
import io
import os
import sys
from collections.abc import Mapping, Sequence
from itertools import accumulate
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from harqcomb.cli.options import print_json
from harqcomb.cli.report import FORMAT
from harqcomb.files.atomic import write_atomically
from harqcomb.settings import Settings, SettingsError

Point = dict[str, Any]
_SUFFIXES = {"out": (".csv",), "plot": (".png", ".pdf", ".svg")}


def point(
    receiver: str, gain: float, packets: int, heard: Mapping[str, Any], faults: Mapping[str, int]
) -> Point:
    """packets: that were sent. heard: the receiver's counters, and its figures of the signal.

    The throughput counts each packet's transmissions up to the one that decoded it, as if
    feedback had stopped it there. A frame that was not heard counts as a failed transmission.
    """
    undecoded = [packets - count for count in accumulate(heard["delivered_by_round"])]
    return {
        "receiver": receiver,
        "tx_gain": gain,
        "snr_db": heard.get("snr_db"),
        "packets": packets,
        "undecoded": [count / packets for count in undecoded],
        "throughput": (packets - undecoded[-1]) / (packets + sum(undecoded[:-1])),
        "frames_detected": heard["frames_detected"],
        "header_errors": heard["header_errors"],
        **faults,
    }


def check_paths(args: argparse.Namespace) -> None:
    """Before any air time is spent."""
    for name, suffixes in _SUFFIXES.items():
        if (given := getattr(args, name)) is None:
            continue
        if Path(given).suffix.lower() not in suffixes:
            raise SettingsError(f"--{name} {given} must end in {' or '.join(suffixes)}.")
        if not os.access(Path(given).parent, os.W_OK):
            raise SettingsError(f"cannot write {given}: its folder is missing or read-only.")


def save(args: argparse.Namespace, points: Sequence[Point]) -> None:
    if args.out:
        write_atomically(args.out, _as_csv(points).encode())
    if args.plot:
        write_atomically(args.plot, _as_figure(points, Path(args.plot).suffix[1:].lower()))


def _as_csv(points: Sequence[Point]) -> str:
    rows = [
        {name: value for name, value in each.items() if name != "undecoded"}
        | {f"undecoded_{index}": share for index, share in enumerate(each["undecoded"], 1)}
        for each in points
    ]
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def _by_receiver(points: Sequence[Point]) -> dict[str, list[Point]]:
    labels = dict.fromkeys(each["receiver"] for each in points)
    return {label: [each for each in points if each["receiver"] == label] for label in labels}


def _as_figure(points: Sequence[Point], kind: str) -> bytes:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    from harqcomb.sim.plotting import MEASURES, STYLE, style

    with rc_context(STYLE):
        figure, image = Figure((5, 3.5), layout="constrained"), io.BytesIO()
        axes = figure.add_subplot(
            xlabel="Transmit gain (dB)", ylabel=MEASURES["throughput"], ylim=(-0.02, 1.02)
        )
        for index, (label, curve) in enumerate(_by_receiver(points).items()):
            gains, values = ([each[name] for each in curve] for name in ("tx_gain", "throughput"))
            axes.plot(gains, values, label=label, **style(index))
        axes.grid(alpha=0.3)
        axes.legend()
        figure.savefig(image, format=kind, dpi=150)
    return image.getvalue()


def show(
    args: argparse.Namespace, points: Sequence[Point], settings: Settings, radio: Mapping[str, Any]
) -> None:
    if args.json:
        fixed = {name: value for name, value in radio.items() if name != "tx-gain"}
        link = settings.to_mapping("link", "receiver", "waveform")
        print_json({"format": FORMAT, "points": points, "radio": fixed, "settings": link})
        return
    console = Console(width=None if sys.stdout.isatty() else 250)
    rounds = [f"round {index + 1}" for index in range(len(points[0]["undecoded"]))]
    for label, curve in _by_receiver(points).items():
        title = Text(f"Share undecoded after each round: {label}")
        table = Table(title=title, box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
        for name in ("gain dB", "SNR dB", "packets", *rounds, "throughput"):
            table.add_column(name, justify="right", overflow="fold")
        for each in curve:
            snr = "-" if each["snr_db"] is None else f"{each['snr_db']:.1f}"
            shares = (f"{share:.3g}" for share in each["undecoded"])
            row = f"{each['tx_gain']:g}", snr, str(each["packets"]), *shares
            table.add_row(*row, f"{each['throughput']:.3f}")
        console.print(table)
