"""Ctrl-C for the commands that run a flowgraph.

Python acts on it only between steps of the main thread, and a flowgraph stops only once each block
returns. Neither happens while numba compiles, UHD loads an FPGA, or a block waits on a pipe.
"""

import os
import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from harqcomb.cli.main import INTERRUPTED

_GRACE_SECONDS = 2.0
#: Set it once the flowgraph has stopped: closing the files may take longer, and must not be cut.
stopped = threading.Event()


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _watch(signals: socket.socket) -> None:
    while numbers := signals.recv(64):
        if signal.SIGINT in numbers and not stopped.wait(_GRACE_SECONDS):
            os.write(2, b"\x1b[?25h" * os.isatty(2) + b"\nharqcomb: interrupted.\n")
            os._exit(INTERRUPTED)


@contextmanager
def deadline() -> Iterator[None]:
    """End the process if Ctrl-C has not led to an orderly stop within the grace."""
    if not _is_main_thread():
        yield
        return
    stopped.clear()
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    watcher = threading.Thread(target=_watch, args=(reader,), daemon=True)
    watcher.start()
    before = signal.set_wakeup_fd(writer.fileno())
    try:
        yield
    finally:
        stopped.set()
        signal.set_wakeup_fd(before)
        writer.close()
        watcher.join()
        reader.close()


@contextmanager
def fatal() -> Iterator[None]:
    """Let Ctrl-C end the process at once. UHD holds Python's lock, so no thread of ours could."""
    if not _is_main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


@contextmanager
def deferred() -> Iterator[None]:
    """Hold Ctrl-C back until the end. Raised in a call from Qt, it would be lost or abort."""
    caught: list[int] = []
    before = signal.signal(signal.SIGINT, lambda number, _: caught.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
    if caught:
        signal.raise_signal(signal.SIGINT)
