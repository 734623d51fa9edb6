"""`harqcomb reproduce`."""

import argparse
import sys
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from harqcomb.cli.options import print_json
from harqcomb.cli.sim import add_worker_flags
from harqcomb.experiments import PAPERS
from harqcomb.experiments.claims import Claim
from harqcomb.experiments.lab import Lab
from harqcomb.settings import SettingsError
from harqcomb.settings.values import suggestion
from harqcomb.sim.results import FORMAT
from harqcomb.sim.simulate import LazyWorkers, worker_count

_COLOURS = {True: "green", False: "red", None: "yellow"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paper", nargs="?", help=f"{', '.join(PAPERS)} (default: all)")
    size = parser.add_mutually_exclusive_group()
    size.add_argument("--quick", action="store_true", help="minutes a paper (the default)")
    size.add_argument("--full", action="store_true", help="finer curves; hours a paper")
    parser.add_argument(
        "--channel",
        action="append",
        default=[],
        metavar="file:PATH",
        help="for room: a measured channel in place of the model; may be repeated",
    )
    add_worker_flags(parser)
    parser.add_argument(
        "--out", metavar="FOLDER", default="results", help="for results and figures; a run resumes"
    )
    parser.add_argument("--overwrite", action="store_true", help="start afresh, not resume")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def _chosen(name: str | None) -> list[str]:
    if name is None:
        return list(PAPERS)
    if name.lower() not in PAPERS:
        # A longer name such as kalman-combining means the paper that it mentions.
        mentioned = [word for word in name.lower().split("-") if word in PAPERS]
        hint = suggestion(mentioned[0] if mentioned else name, PAPERS)
        raise SettingsError(f"the papers are {', '.join(PAPERS)}, not {name!r:.60}.{hint}")
    return [name.lower()]


def run(args: argparse.Namespace) -> int:
    names, report = _chosen(args.paper), {}
    if args.channel and names != ["room"]:
        raise SettingsError("--channel is for reproduce room.")
    with ExitStack() as stack:
        pool = LazyWorkers(stack, worker_count(args.workers, args.scheduler), args.scheduler)
        for name in names:
            paper = import_module(f"harqcomb.experiments.{PAPERS[name]}")
            folder = Path(args.out, f"{name}-{'full' if args.full else 'quick'}")
            lab = Lab(folder, args.full, pool, args.overwrite, args.channel)
            claims = list(paper.run(lab))
            report[name] = {
                "citation": paper.CITATION,
                "claims": [claim.to_json() for claim in claims],
                "figures": [str(path) for path in lab.figures],
            }
            if not args.json:
                _print_claims(paper.CITATION, claims, folder)
    if args.json:
        print_json({"format": FORMAT, "papers": report})
    return 0


def _print_claims(citation: str, claims: list[Claim], folder: Path) -> None:
    table = Table(title=Text(citation), box=box.SIMPLE_HEAD, pad_edge=False)
    for heading in ("Source", "Claim", "Measured", "Holds"):
        table.add_column(heading)
    for row in claims:
        texts = map(Text, (row.source, row.claim, row.measured))
        table.add_row(*texts, Text(row.verdict, _COLOURS[row.holds]))
    console = Console(width=None if sys.stdout.isatty() else 180)
    console.print(table)
    console.print(Text(f"Figures and results are in {folder}"))
