"""A forked process that serves its parent, and never outlives it."""

import gc
import mmap
import os
import pickle
import select
import signal
import socket
import warnings
import weakref
from collections.abc import Callable
from contextlib import suppress
from math import prod
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from numpy.typing import DTypeLike

from harqcomb.simd.internals import COMPILER_LOCK
from harqcomb.waveform.fourier import PLANNER_LOCK

_LONGEST_MESSAGE = 1 << 16
_SELECT_LIMIT = 1024  # `select` takes only descriptors below this


def shared_array(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """Zeros, in memory that children forked later will share. Only pages in use take any."""
    memory = mmap.mmap(-1, np.dtype(dtype).itemsize * prod(shape))
    return np.frombuffer(memory, dtype).reshape(shape)


class Duplex:
    """One end of a connection for small Python objects. Large arrays go in shared memory."""

    def __init__(self, end: socket.socket) -> None:
        self.socket, self._room = end, bytearray(_LONGEST_MESSAGE)
        self._poll = select.poll()
        self._poll.register(end, select.POLLIN)
        end.setblocking(True)

    def send(self, message: object) -> None:
        self.socket.send(pickle.dumps(message), socket.MSG_NOSIGNAL)

    def has_message(self) -> bool:
        return bool(self._poll.poll(0))

    def wait(self, seconds: float) -> None:
        """Until a message has come, or so long has passed."""
        if self.socket.fileno() < _SELECT_LIMIT:
            select.select([self.socket], [], [], seconds)
        else:  # it rounds up to whole milliseconds
            self._poll.poll(1000 * seconds)

    def receive(self) -> Any:
        """It waits for a message, and raises EOFError if the other end has closed."""
        if not self.socket.recv_into(self._room):
            raise EOFError
        return pickle.loads(self._room)


class Child:
    """A process that runs `serve` with its end of a line, until this object is dropped.

    It is forked, so it starts with every kernel loaded.
    """

    def __init__(self, serve: Callable[[Duplex], None]) -> None:
        ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with theirs:
            if not (pid := _fork()):
                _live(Duplex(theirs), serve)
        self.pid, self.line = pid, Duplex(ours)
        weakref.finalize(self, _end, ours, pid, os.getpid())

    def send(self, message: object) -> None:
        with suppress(ConnectionError):  # `receive` will tell
            self.line.send(message)

    def receive(self) -> Any:
        """Its next message. It waits for that, and raises what `serve` raised."""
        try:
            message = self.line.receive()
        except (EOFError, ConnectionError):
            raise ChildProcessError(
                f"the receiver's worker (process {self.pid}) has died, perhaps for want of memory. "
                "With workers = 0 it needs none."
            ) from None
        if isinstance(message, Exception):
            raise message
        return message


def _fork() -> int:
    """Python warns of locks that other threads may hold. A child needs only these two."""
    with COMPILER_LOCK, PLANNER_LOCK, warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        return os.fork()


def _end(end: socket.socket, child: int, parent: int) -> None:
    end.close()
    if os.getpid() == parent:
        with suppress(ChildProcessError, ProcessLookupError):
            # Only a child that is still ours is signalled. It has nothing to save.
            if not os.waitpid(child, os.WNOHANG)[0]:
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)


def _live(line: Duplex, serve: Callable[[Duplex], None]) -> NoReturn:
    """A child's whole life. It never returns to the code that forked it."""
    try:
        gc.freeze()  # the parent's garbage may close sockets or delete files
        signal.set_wakeup_fd(-1)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, signal.SIG_IGN)  # the parent ends in order, and then ends this
        with suppress(OSError):  # or it would take the core of the parent that has just woken it
            if os.sched_getscheduler(0) == os.SCHED_OTHER:
                os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
        _let_go_of_files(line.socket.fileno())
        serve(line)
    except (EOFError, ConnectionError):
        pass
    except Exception as error:
        line.send(error)
    finally:
        os._exit(0)


def _let_go_of_files(kept: int) -> None:
    """Or a port, a radio or a pipe would stay open after the parent has closed it. Their numbers
    stay taken, since the parent's objects still name them."""
    null = os.open(os.devnull, os.O_RDWR)
    for number in [int(each.name) for each in Path("/proc/self/fd").iterdir()]:
        if number not in (kept, null):
            os.dup2(null, number)
