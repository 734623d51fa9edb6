"""Runs Companion's script, which is the first argument, without two of its faults."""

import runpy
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any


def _finish_in_the_main_loop() -> None:
    """The thread that loads the blocks' docstrings writes them into a GTK tree.

    Companion crashes if it is drawing that tree just then, so hand the job to GTK's own thread.
    """
    from gi.repository import GLib

    from gnuradio.grc.core.utils.extract_docs import SubprocessLoader

    start: Callable[[Any], None] = SubprocessLoader.start

    def start_safely(loader: Any) -> None:
        loader.callback_finished = partial(GLib.idle_add, loader.callback_finished)
        start(loader)

    SubprocessLoader.start = start_safely


def _let_words_be_finished() -> None:
    """Apply text typed into a list when the cursor leaves it, as in any other field.

    Companion applies each letter. `qrm`, on the way to `qrmc`, would show another field, and
    Companion would then build the dialog anew without the cursor.
    """
    from gi.repository import GLib

    def mend() -> None:
        # Companion's modules can be imported only in its own order, and only with a display.
        widgets = sys.modules.get("gnuradio.grc.gui.ParamWidgets")
        if widgets is None:
            return
        apply: Callable[..., None] = widgets.EnumEntryParam._apply_change

        def apply_unless_typing(field: Any, *cause: Any) -> None:
            if not (cause == (field._input,) and field.has_custom_value):
                apply(field, *cause)

        widgets.EnumEntryParam._apply_change = apply_unless_typing

    GLib.idle_add(mend)


if __name__ == "__main__":
    # If GTK is missing, Companion says so itself.
    with suppress(ImportError):
        _finish_in_the_main_loop()
        _let_words_be_finished()
    del sys.argv[0]
    runpy.run_path(sys.argv[0], run_name="__main__")
