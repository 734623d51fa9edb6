"""`harqcomb bench`: speed beside peers. A missed target is a result, not a failure."""

import argparse
import shutil
import sys
import tempfile
import textwrap
import time
from pathlib import Path
from typing import Any

from harqcomb.bench import machine
from harqcomb.bench.results import Result
from harqcomb.bench.rows import ROWS, measure
from harqcomb.bench.run import Run
from harqcomb.cli.main import FAILED, say
from harqcomb.cli.options import print_json
from harqcomb.settings import SettingsError
from harqcomb.settings.values import suggestion

FORMAT = 1
_WIDTH = 100
_SLOW = [name for name, row in ROWS.items() if row.slow]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = "rows:\n" + "\n".join(
        f"  {name:<12}{row.summary}" for name, row in ROWS.items()
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help="rows to run (default: all)")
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


def _chosen(args: argparse.Namespace) -> list[str]:
    for name in args.names:
        if name not in ROWS:
            hint = suggestion(name, ROWS) or f" The rows are {', '.join(ROWS)}."
            raise SettingsError(f"there is no benchmark {name!r:.60}.{hint}")
    default = [name for name in ROWS if not (args.quick and name in _SLOW)]
    return list(dict.fromkeys(args.names)) or default


def run(args: argparse.Namespace) -> int:
    names, peer_python = _chosen(args), shutil.which(args.peer_python)
    if peer_python is None:
        raise SettingsError(f"--peer-python {args.peer_python!r:.200} is not a program.")
    about, rows = machine.describe(), {}
    if not args.json:
        print(_heading(about))
    with tempfile.TemporaryDirectory(prefix="harqcomb-bench-") as folder:
        shared = Run(Path(folder), args.quick, peer_python)
        for number, name in enumerate(names, 1):
            say(f"measuring {name} ({number} of {len(names)}).")
            started = time.perf_counter()
            result = measure(shared, name)
            rows[name] = _to_json(result) | {"seconds": time.perf_counter() - started}
            if result.error:
                say(f"{name}: {result.error}")
            if not args.json:
                print(_text(name, result), flush=True)
    if args.json:
        print_json({"format": FORMAT, "quick": args.quick, "machine": about, "rows": rows})
    return FAILED if any(row["error"] for row in rows.values()) else 0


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
    return "\n".join([*lines, f"  FAILED: {result.error}"] if result.error else lines)
