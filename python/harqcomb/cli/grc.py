"""`harqcomb grc`: GNU Radio Companion with the blocks loaded."""

import argparse
import os
import shutil
import sys
from pathlib import Path

from harqcomb.cli.main import FAILED, say
from harqcomb.installation import gnuradio_problem
from harqcomb.settings import SettingsError

# Block definitions and examples, in a checkout and below the prefix of an installation.
_PLACES = ("grc", "apps"), ("share/gnuradio/grc/blocks", "share/gnuradio/examples/harqcomb")


def companion_folders() -> tuple[Path, Path] | None:
    """Where this copy's block definitions and examples are."""
    for root in Path(__file__).resolve().parents:
        for definitions, examples in _PLACES:
            if (root / definitions / "harqcomb_receiver.block.yml").is_file():
                return root / definitions, root / examples
    return None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    folders = companion_folders()
    names = ", ".join(sorted(path.stem for path in folders[1].glob("*.grc"))) if folders else ""
    parser.add_argument("files", metavar="FILE", nargs="*", help=f"or an example: {names}")


def _own_copy(example: Path) -> Path:
    """Companion saves a flowgraph, and writes its script, where the flowgraph lies."""
    copy = Path(example.name).absolute()
    try:
        with copy.open("xb") as file:
            file.write(example.read_bytes())
        say(f"opening a copy of the example: {copy}")
    except FileExistsError:
        say(f"opening {copy}, which is there already. Remove it for a new copy of the example.")
    return copy


def _flowgraph(name: str, examples: Path) -> str:
    if Path(name).is_file():
        return name
    for path in (examples / name, examples / f"{name}.grc"):
        if path.is_file():
            in_checkout = examples.name == _PLACES[0][1]
            return str(path if in_checkout else _own_copy(path))
    names = ", ".join(sorted(path.stem for path in examples.glob("*.grc")))
    raise SettingsError(f"{name} is neither a file nor one of the examples: {names}.")


def run(args: argparse.Namespace) -> int:
    # Companion would start, and take the HARQ blocks' errors for the flowgraph's.
    if problem := gnuradio_problem():
        say(problem)
        return FAILED
    folders, companion = companion_folders(), shutil.which("gnuradio-companion")
    if not folders or not companion:
        say(f"{'the block definitions are' if companion else 'Companion is'} not installed.")
        return FAILED
    files = [_flowgraph(name, folders[1]) for name in args.files]
    searched = [*os.environ.get("GRC_BLOCKS_PATH", "").split(os.pathsep), str(folders[0])]
    os.environ["GRC_BLOCKS_PATH"] = os.pathsep.join(dict.fromkeys(filter(None, searched)))
    # Companion evaluates and runs flowgraphs with its own Python, which must be this one.
    launcher = [sys.executable, "-P", "-m", "harqcomb.cli.companion"]
    os.execv(sys.executable, [*launcher, companion, *files])
