"""`harqcomb bench`: speed beside peers. A missed target is a result, not a failure."""

import argparse
import math
import shlex
import shutil
import sys
import tempfile
import textwrap
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from harqcomb.bench import machine
from harqcomb.bench.results import Result
from harqcomb.bench.rows import CUT_SHORT, ROWS, measure_row
from harqcomb.bench.run import LinkFlags, Run
from harqcomb.cli.main import FAILED, INTERRUPTED, say
from harqcomb.cli.options import add_settings, given_settings, print_json
from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.values import suggestion
from harqcomb.sim.ranges import snr_values

FORMAT = 1
_WIDTH = 100
_SLOW = [name for name, row in ROWS.items() if row.slow]
_ON_REQUEST = [name for name, row in ROWS.items() if row.on_request]


def _number_from(least: float, most: float, kind: type = float) -> Callable[[str], Any]:
    def read(text: str) -> Any:
        try:
            value = kind(text)
        except ValueError:
            value = math.nan
        if not least <= value <= most:
            what = "a whole number" if kind is int else "a number"
            raise argparse.ArgumentTypeError(f"{text!r:.60} must be {what} from {least} to {most}")
        return value

    return read


def _rates(text: str) -> list[float]:
    return list(map(_number_from(0.01, 1000), text.split(",")))


#: For each flag that only some rows take: its placeholder, its type and its help.
_OPTIONS: dict[str, tuple[str, Callable[[str], Any], str]] = {
    "snr": ("LIST", str, "in dB, as for sim"),
    "figure": ("FILE", str, "draw the curves there"),
    "packets": ("N", _number_from(1, 10**9, int), "at each SNR, or in all"),
    "workers": ("N", _number_from(1, 256, int), "processes"),
    "megabytes": ("SIZE", _number_from(0.001, 100), "a tenth of the file"),
    "repeats": ("N", _number_from(1, 999, int), "turns"),
    "trial": ("SECONDS", _number_from(1, 3600), "each short trial"),
    "confirm": ("SECONDS", _number_from(1, 86_400), "the long run"),
    "rates": ("LIST", _rates, "to try, in MS/s"),
    "ocudu": ("FOLDER", str, "a build of OCUDU's pusch_processor_benchmark, to compare with"),
    "link": ("FLAGS", str, "settings for both ends, as in --link='--antennas 4x4'"),
}


def _rows_taking(option: str) -> list[str]:
    return [name for name, row in ROWS.items() if option in row.options]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = "rows:\n" + "\n".join(
        f"  {name:<12}{row.summary}" for name, row in ROWS.items()
    )
    default = f"all but {', '.join(_ON_REQUEST)}"
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"rows (default: {default})")
    parser.add_argument(
        "--quick", action="store_true", help=f"less work; {', '.join(_SLOW)} only if named"
    )
    parser.add_argument(
        "--peer-python",
        metavar="PATH",
        default=sys.executable,
        help="an interpreter that has Sionna (default: this one)",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    group = parser.add_argument_group("flags of single rows")
    for name, (placeholder, kind, text) in _OPTIONS.items():
        rows = ", ".join(_rows_taking(name))
        group.add_argument(f"--{name}", metavar=placeholder, type=kind, help=f"{rows}: {text}")


def _chosen(args: argparse.Namespace) -> list[str]:
    for name in args.names:
        if name not in ROWS:
            hint = suggestion(name, ROWS) or f" The rows are {', '.join(ROWS)}."
            raise SettingsError(f"there is no benchmark {name!r:.60}.{hint}")
    left_out = _ON_REQUEST + _SLOW if args.quick else _ON_REQUEST
    return list(dict.fromkeys(args.names)) or [name for name in ROWS if name not in left_out]


def _link_flags(text: str) -> LinkFlags:
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False, exit_on_error=False)
    add_settings(parser)
    try:
        words = shlex.split(text)
        given, unknown = parser.parse_known_args(words)
    except (ValueError, argparse.ArgumentError) as error:
        raise SettingsError(f"--link: {error}.") from None
    if unknown:
        raise SettingsError(f"--link takes only settings, and {unknown[0]!r:.60} is none.")
    settings = given_settings(given)
    Settings(**settings)
    return LinkFlags(words, settings)


def _options(args: argparse.Namespace, names: list[str]) -> dict[str, Any]:
    """The flags of single rows, checked before any time goes into measuring."""
    options = {name: vars(args)[name] for name in _OPTIONS if vars(args)[name] is not None}
    for name in options:
        if not set(rows := _rows_taking(name)) & set(names):
            raise SettingsError(f"--{name} is for bench {' or '.join(rows)}, which is not named.")
    if "snr" in options:
        options["snr"] = snr_values(options["snr"])
    if "link" in options:
        options["link"] = _link_flags(options["link"])
    if "figure" in options:
        from harqcomb.sim.plotting import figure_format

        figure_format(options["figure"])
        if not (folder := Path(options["figure"]).parent).is_dir():
            raise SettingsError(f"there is no folder {folder} for the figure.")
    return options


def run(args: argparse.Namespace) -> int:
    names, peer_python = _chosen(args), shutil.which(args.peer_python)
    if peer_python is None:
        raise SettingsError(f"--peer-python {args.peer_python!r:.200} is not a program.")
    options = _options(args, names)
    about, rows = machine.describe(), {}
    if not args.json:
        print(_heading(about))
    with tempfile.TemporaryDirectory(prefix="harqcomb-bench-") as folder:
        shared = Run(Path(folder), args.quick, peer_python, options)
        for number, name in enumerate(names, 1):
            say(f"measuring {name} ({number} of {len(names)}).")
            started = time.perf_counter()
            result = measure_row(shared, name)
            rows[name] = _to_json(result) | {"seconds": time.perf_counter() - started}
            if result.error:
                say(f"{name}: {result.error}")
            if not args.json:
                print(_text(name, result), flush=True)
            if result.error == CUT_SHORT:
                break
    if args.json:
        print_json({"format": FORMAT, "quick": args.quick, "machine": about, "rows": rows})
    errors = [row["error"] for row in rows.values()]
    return INTERRUPTED if CUT_SHORT in errors else FAILED if any(errors) else 0


def _to_json(result: Result) -> dict[str, Any]:
    return vars(result) | {
        "figures": [figure._asdict() for figure in result.figures],
        "checks": [check._asdict() for check in result.checks],
    }


def _heading(about: dict[str, Any]) -> str:
    versions = ", ".join(f"{name} {version}" for name, version in about["versions"].items())
    return (
        f"Hardware      {about['processor']}, {about['cores']} cores, load {about['load']:.2f}\n"
        f"numba target  {' +'.join([about['numba_cpu'], *about['numba_features']])}\n"
        f"Software      {versions}"
    )


def _number(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _text(name: str, result: Result) -> str:
    lines = ["", f"{name}: {ROWS[name].summary}"]
    for label, text in (("Work", result.work), ("Method", result.method)):
        if text:
            lines.append(textwrap.fill(f"  {label}: {text}.", _WIDTH, subsequent_indent="    "))
    labels = [each.name for each in result.figures] + [each.name for each in result.checks]
    width = max(map(len, labels), default=0)
    for label, value, unit, details in result.figures:
        more = ", ".join(f"{key.replace('_', ' ')} {_number(x)}" for key, x in details.items())
        lines.append(f"  {label:<{width}} {_number(value):>8} {unit:<13} {more}".rstrip())
    for label, value, bound, target, met in result.checks:
        verdict = f"target {bound} {target:g}: {'met' if met else 'MISSED'}"
        lines.append(f"  {label:<{width}} {_number(value):>8} {'':<13} {verdict}")
    lines += [f"  Skipped: {reason}." for reason in result.skipped]
    if result.error:
        lines.append("  Interrupted." if result.error == CUT_SHORT else f"  FAILED: {result.error}")
    return "\n".join(lines)
