"""What GNU Radio does not do for Python blocks: stop the flowgraph when one fails."""

import atexit
import gc
import re
import sys
import threading
import traceback
import weakref
from collections.abc import Callable
from typing import Any

from gnuradio import gr
from gnuradio.harqcomb._runtime.exit_status import fail_after_shutdown
from gnuradio.harqcomb._runtime.lifetime import blocks_in
from harqcomb.settings import SettingsError

# How long a message can wait for a busy Python thread, at every hop. Python's default is 5 ms.
_SWITCH_SECONDS = 0.0005

_blocks: weakref.WeakSet[Any] = weakref.WeakSet()
_unclaimed: list["BlockError"] = []


class BlockError(RuntimeError):
    """A block raised an exception, which is this one's `__cause__`."""


def say(message: str) -> None:
    # GNU Radio's own logger writes to standard output, which may hold a command's JSON.
    print(f"harqcomb: {message}", file=sys.stderr, flush=True)


def supervise(block: Any) -> None:
    """Know a block, so that it can be found by its alias."""
    _blocks.add(block)


def block_called(alias: str) -> Any:
    """The block of this module that has that alias, or None."""
    return next((block for block in list(_blocks) if block.alias() == alias), None)


def have_ended(aliases: list[str]) -> bool:
    """Whether those of the blocks that are of this module have stopped. Others cannot be asked."""
    ours = [block._ended.is_set() for block in list(_blocks) if block.alias() in aliases]
    return all(ours) if ours else not aliases


def _members(top_block: gr.top_block) -> list[Any]:
    """This module's blocks in a flowgraph that has started, also those in hierarchical blocks."""
    edges = f"{top_block.edge_list()}\n{top_block.msg_edge_list()}"
    aliases = {end.rpartition(":")[0] for end in re.split(r"->|\n", edges)}
    return [block for block in list(_blocks) if block.alias() in aliases]


def fail(block: Any, cause: Exception) -> BlockError:
    """Report a block's exception, and stop the flowgraph that holds the block."""
    expected = isinstance(cause, SettingsError | OSError)
    if not expected:
        traceback.print_exception(cause)
    error = BlockError(f"{block.name()} failed: {cause if expected else repr(cause)}")
    error.__cause__ = cause
    say(str(error))
    _unclaimed.append(error)
    gc.unfreeze()  # `run` has frozen the flowgraph, and frozen objects are not listed
    for each in gc.get_objects():
        if (
            issubclass(type(each), gr.top_block)
            and "_impl" in vars(each)
            and block in _members(each)
        ):
            # From another thread, because `stop` waits for `start`, which may wait for this block.
            threading.Thread(target=each.stop).start()
    return error


def run(
    top_block: gr.top_block, watch: Callable[[], object] = lambda: None, interval: float = 0.1
) -> None:
    """Like `top_block.run()`, but a block's `BlockError` and Ctrl-C reach the caller.

    watch: called every `interval` seconds. A true result stops the flowgraph.
    """
    ended, members = threading.Event(), []

    def wait() -> None:
        top_block.wait()
        ended.set()

    waiter = threading.Thread(target=wait, daemon=True)
    # Other Python blocks leave cycles at every call, and a full collection over numba's objects
    # would hold every block up for dozens of frames.
    gc.freeze()
    usual_switch = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_SECONDS)
    try:
        top_block.start()
        waiter.start()
        members = _members(top_block) or list(blocks_in(top_block))
        while not ended.wait(interval) and not watch():
            pass
    finally:
        gc.unfreeze()
        sys.setswitchinterval(usual_switch)
        top_block.stop()
        # Ctrl-C can come while the flowgraph starts, before anything waits for it.
        (ended.wait if waiter.ident else top_block.wait)()
    errors = [error for error in _unclaimed if any(error is each._error for each in members)]
    for error in errors:
        _unclaimed.remove(error)
    if errors:
        raise errors[0]


@atexit.register
def _exit_with_failure() -> None:
    """A script from Companion returns normally from a stopped flowgraph. Do not let it say 0."""
    if _unclaimed and not hasattr(sys, "ps1"):
        _unclaimed.clear()  # their tracebacks hold the script's files open
        fail_after_shutdown()
