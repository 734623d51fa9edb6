"""Runs Companion's script, which is the first argument, without its race at the start.

The thread that loads the blocks' docstrings writes them into a GTK tree. Companion crashes if it is
drawing that tree just then, so this hands the job to GTK's own thread.
"""

import runpy
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any


def _finish_in_the_main_loop() -> None:
    from gi.repository import GLib

    from gnuradio.grc.core.utils.extract_docs import SubprocessLoader

    start: Callable[[Any], None] = SubprocessLoader.start

    def start_safely(loader: Any) -> None:
        loader.callback_finished = partial(GLib.idle_add, loader.callback_finished)
        start(loader)

    SubprocessLoader.start = start_safely


if __name__ == "__main__":
    # If GTK is missing, Companion says so itself.
    with suppress(ImportError):
        _finish_in_the_main_loop()
    del sys.argv[0]
    runpy.run_path(sys.argv[0], run_name="__main__")
