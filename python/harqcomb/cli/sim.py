"""`harqcomb sim`."""

import argparse
import sys
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from harqcomb.cli.options import (
    add_axis_flag,
    add_settings,
    differences,
    given_settings,
    print_json,
)
from harqcomb.files.distinct import check_distinct
from harqcomb.settings import SettingsError
from harqcomb.sim.axes import checked_axis
from harqcomb.sim.results import Results, stored_paths
from harqcomb.sim.simulate import simulate
from harqcomb.sim.stopping import DEFAULT_ERRORS, DEFAULT_PACKETS

_HEADINGS = {"snr": "SNR dB", "total-snr": "total SNR dB", "ebn0": "Eb/N0 dB"}


def add_worker_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--workers", metavar="N", help="local processes (default: one a core)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        f"A point ends at the first limit given; with none, at {DEFAULT_ERRORS} errors or "
        f"{DEFAULT_PACKETS} packets. Here waveform is none by default."
    )
    parser.add_argument("--snr", help="dB: one value, a comma list, or START:STOP:STEP")
    add_axis_flag(parser, "what the values of --snr are")
    parser.add_argument("--packets", metavar="N", help="end a point after at least N packets")
    parser.add_argument("--errors", metavar="N", help="or when N are undecoded after all rounds")
    parser.add_argument("--seconds", metavar="S", help="or after S seconds of worker time")
    parser.add_argument(
        "--compare",
        action="append",
        metavar="NAME=VALUE[,...]",
        help="a receiver with these settings changed; repeat it to compare on the same noise",
    )
    add_worker_flags(parser)
    parser.add_argument(
        "--out", metavar="FILE", help=".json, .csv, .mat or .npz to save to and resume"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace --out, not resume it")
    add_settings(parser, skip=("snr",))


def run(args: argparse.Namespace) -> int:
    settings = given_settings(args)
    snr = settings.pop("snr", None) if args.snr is None else args.snr
    settings.pop("snr", None)
    if snr is None:
        raise SettingsError("give the SNRs to simulate, such as --snr 0:10:0.5.")
    check_distinct([args.config], stored_paths(args.out))
    names = "packets", "errors", "seconds", "workers", "scheduler", "out", "overwrite", "axis"
    compare = {text: differences(text) for text in args.compare or ()}
    options = {name: getattr(args, name) for name in names}
    results = simulate(snr, compare=compare, progress=True, **options, **settings)
    if args.json:
        print_json(results.to_json())
    else:
        _print_table(results, checked_axis(args.axis))
    return 0


def _print_table(results: Results, axis: str) -> None:
    console = Console(width=None if sys.stdout.isatty() else 250)
    for receiver in results.receivers:
        points = [point for point in results.points if point["receiver"] == receiver]
        if not points:
            continue
        rounds = [f"round {index + 1}" for index in range(len(points[0]["undecoded"]))]
        title = "Share undecoded after each round" + (
            f": {receiver}" if len(results.receivers) > 1 else ""
        )
        table = Table(title=Text(title), box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
        for name in (_HEADINGS[axis], "packets", *rounds, "throughput", "goodput", "undetected"):
            table.add_column(name, justify="right", overflow="fold")
        for snr, point in zip(
            results.curve("per", None, receiver, axis=axis)[0], points, strict=True
        ):
            table.add_row(f"{snr:g}", *_row(point))
        console.print(table)


def _row(point: dict[str, Any]) -> list[str]:
    low, high = point["throughput_ci"]
    return [
        str(point["packets"]),
        *(f"{share:.3g}" for share in point["undecoded"]),
        f"{point['throughput']:.3f} ±{(high - low) / 2:.3f}",
        f"{point['goodput']:.2f}",
        str(point["undetected"]),
    ]
