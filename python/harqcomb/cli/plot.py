"""`harqcomb plot`."""

import argparse
from pathlib import Path

from harqcomb.cli.options import add_axis_flag, print_json
from harqcomb.files.distinct import check_distinct
from harqcomb.settings import SettingsError
from harqcomb.settings.values import integer, listed
from harqcomb.sim.plotting import MEASURES, plot
from harqcomb.sim.results import FORMAT, Results, stored_paths
from harqcomb.sim.stopping import parsed_option


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("results", nargs="+", metavar="RESULTS", help="files from sim --out")
    parser.add_argument("--measure", default="undecoded", help=f"one of {', '.join(MEASURES)}")
    parser.add_argument("--rounds", metavar="LIST", help="rounds to draw (default: all)")
    add_axis_flag(parser, "what to draw against")
    parser.add_argument("--title", help="default: the settings that all curves share")
    parser.add_argument(
        "--out", metavar="FILE", help=".png, .pdf, .svg or .eps (default: a .png beside RESULTS)"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    paths = list(dict.fromkeys(map(Path, args.results)))
    distinct = len({path.stem for path in paths}) == len(paths)
    named = {path.stem if distinct else str(path): _load(path) for path in paths}
    out = Path(args.out or paths[0].with_suffix(".png"))
    check_distinct([each for path in paths for each in stored_paths(path)], [out])
    if not out.parent.is_dir():
        raise SettingsError(f"cannot write {out}: its folder is missing.")
    rounds = parsed_option("rounds", args.rounds, listed(integer(1, 100)))
    plot(named, args.measure, rounds=rounds, title=args.title, out=out, axis=args.axis)
    if args.json:
        print_json({"format": FORMAT, "figure": str(out)})
    else:
        print(out)
    return 0


def _load(path: Path) -> Results:
    """`sim` keeps the JSON of a CSV beside it."""
    twin = stored_paths(path)[0]
    return Results.load(twin if twin.exists() else path)
