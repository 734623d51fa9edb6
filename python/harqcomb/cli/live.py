"""What the commands that run a flowgraph share."""

import argparse
import hashlib
import io
import json
import os
import secrets
import stat
import time
from collections.abc import Callable
from typing import BinaryIO

from rich.console import Console
from rich.progress import BarColumn, DownloadColumn, Progress, TextColumn, TimeElapsedColumn

from gnuradio import gr
from gnuradio import harqcomb as blocks
from harqcomb.cli import interrupts
from harqcomb.cli.main import BAD_INPUT, FAILED
from harqcomb.cli.options import print_json
from harqcomb.cli.report import FORMAT
from harqcomb.link.workers import MOST_WORKERS
from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.values import number

DEFAULT_TIMEOUT = 10.0
#: The other end may be starting again, and a USRP can take much of this to come up.
USRP_TIMEOUT = 60.0


def checked_number(low: float, high: float) -> Callable[[str], float]:
    """An argparse type."""

    def parse(text: str) -> float:
        try:
            return float(number(low, high)(text))
        except SettingsError as error:
            raise argparse.ArgumentTypeError(f"{text!r:.40} {error}") from None

    return parse


def add_timeout(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--timeout",
        metavar="SECONDS",
        type=checked_number(0.1, 1e6),
        help=f"give up when the other end is silent for this long (default {DEFAULT_TIMEOUT:g}, "
        f"or {USRP_TIMEOUT:g} with a radio, but no limit on waiting for it to start)",
    )


def _workers(text: str) -> int | str:
    """An argparse type."""
    if text == "auto":
        return text
    if not (text.isdecimal() and len(text) < 4 and int(text) <= MOST_WORKERS):
        raise argparse.ArgumentTypeError(f"{text!r:.40} must be auto, or 0 to {MOST_WORKERS}")
    return int(text)


def add_stages(parser: argparse.ArgumentParser) -> None:
    """How the receiver is built."""
    group = parser.add_mutually_exclusive_group()
    group.add_argument("--stages", action="store_true", help="receive with the stage blocks")
    group.add_argument(
        "--workers",
        metavar="N",
        type=_workers,
        default="auto",
        help="processes that demodulate and decode on other cores, with the same results; "
        "0 for none (default auto, by the cores)",
    )


def file_size(file: BinaryIO) -> int | None:
    """None for a pipe or a device, which can be read only once."""
    if isinstance(file, io.BytesIO):
        return len(file.getbuffer())
    status = os.fstat(file.fileno())
    return status.st_size if stat.S_ISREG(status.st_mode) else None


def repeatable_session(file: BinaryIO, settings: Settings) -> int:
    """The same for the same content, link and seed, and different for any other transfer."""
    if file_size(file) is None:
        return secrets.randbits(32)
    digest = hashlib.sha256()
    while data := file.read(1 << 20):
        digest.update(data)
    file.seek(0)
    digest.update(json.dumps([settings.to_mapping("link", "waveform"), settings.seed]).encode())
    return int.from_bytes(digest.digest()[:4], "little")


def stream(
    graph: gr.top_block,
    progress: Callable[[], int],
    total: int | None,
    stop: Callable[[], bool] = lambda: False,
    window: Callable[[], None] | None = None,
) -> float:
    """Run a flowgraph under a progress bar of bytes. Gives the seconds that it took."""
    columns = TextColumn("harqcomb"), BarColumn(), DownloadColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), refresh_per_second=4) as bar:
        task = bar.add_task("", total=total)

        def watch() -> bool:
            bar.update(task, completed=progress())
            if window:
                window()
            return stop()

        start = time.perf_counter()
        try:
            blocks.run(graph, watch, 0.03 if window else 0.1)
        finally:
            interrupts.stopped.set()
            seconds = time.perf_counter() - start
            bar.update(task, completed=progress())
    return seconds


def reporting_failures(command: Callable[[argparse.Namespace], int]) -> Callable[..., int]:
    """Turn a block's failure, which the block has already reported, into an exit status."""

    def run(args: argparse.Namespace) -> int:
        try:
            with interrupts.deadline():
                return command(args)
        except blocks.BlockError as error:
            if isinstance(error.__cause__, SettingsError):
                return BAD_INPUT
            if args.json:
                print_json({"format": FORMAT, "complete": False, "error": str(error)})
            return FAILED

    return run
