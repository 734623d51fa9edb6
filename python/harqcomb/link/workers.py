"""Worker processes that combine, detect and decode while the receiver finds the next frames.

Threads would gain nothing. Two that take turns in one interpreter pass its objects from core to
core, which costs as much as they save. Workers are forked, so they start with every kernel loaded.
"""

import gc
import mmap
import os
import pickle
import select
import signal
import sys
import warnings
import weakref
from collections import defaultdict
from contextlib import suppress
from math import prod
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import NoReturn

import numpy as np

from harqcomb.harq.grant import Slot, Verdict
from harqcomb.harq.rx.memory import MAX_BYTES, Pool, receiver_bytes
from harqcomb.harq.rx.process import HarqProcess, overhead_advice
from harqcomb.harq.rx.workspace import Workspace
from harqcomb.link.framing import Framing
from harqcomb.observation import Observation, tile_count
from harqcomb.settings import SettingsError
from harqcomb.settings.plugins import has_plugin
from harqcomb.simd import LANES
from harqcomb.simd.internals import COMPILER_LOCK

MOST_WORKERS = 64
# More would wait for the demodulator, unless the detector is a costly one.
_MOST_BY_DEFAULT = 3


def worker_count(workers: int | None, framing: Framing) -> int:
    """How many workers a receiver uses that was asked for so many. None leaves the choice to it.

    It takes no more than there are HARQ processes, or than its limit of memory has room for. It
    takes none with a user's own detector or combiner, whose state must stay in the user's process,
    with feedback of the channel's output or state, or where forking is not safe.
    """
    if workers is None:
        cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else 1
        workers = min(cores, _MOST_BY_DEFAULT) if cores > 1 else 0
    if type(workers) is not int or not 0 <= workers <= MOST_WORKERS:
        raise SettingsError(
            f"workers = {workers!r:.40} must be a whole number, 0 to {MOST_WORKERS}."
        )
    settings, transport = framing.settings, framing.transport
    if sys.platform != "linux" or has_plugin(settings) or framing.reports:
        return 0
    spare = MAX_BYTES - receiver_bytes(transport, settings.processes)
    return max(min(workers, settings.processes, spare // (2 * receiver_bytes(transport, 0))), 0)


def shared_observation(framing: Framing) -> Observation:
    """Room for a frame's, in memory that workers forked later will share."""
    vectors = framing.waveform.vectors
    rows = tile_count(vectors), framing.rows
    arrays = []
    for shape in ((*rows, 2, LANES), (*rows, framing.settings.layers, 2, LANES)):
        arrays.append(np.frombuffer(mmap.mmap(-1, 4 * prod(shape)), np.float32).reshape(shape))
        arrays[-1].fill(0)
    return Observation(arrays[0], arrays[1], vectors)


class Worker:
    """A process that holds some HARQ processes of every sender, and gives verdicts in the order of
    its slots. It ends when this object is dropped, or its parent ends.

    buffers: from `shared_observation`. numbers: of the HARQ processes that it will be given.
    """

    def __init__(self, framing: Framing, buffers: list[Observation], numbers: range) -> None:
        self._transport = framing.transport
        self._pipe, theirs = Pipe()
        with theirs:
            if not (child := _fork()):
                _live(theirs, framing, buffers, numbers)
        self.pid = child
        weakref.finalize(self, _end, self._pipe, child, os.getpid())
        self._poll = select.poll()
        self._poll.register(self._pipe, select.POLLIN)

    def wait_until_ready(self) -> None:
        """Call it once, before the first slot."""
        self._receive()

    def submit(self, slot: Slot, buffer: int, pool: int) -> None:
        """buffer: which one holds the slot's observation. pool: names the sender's processes."""
        message = slot.grant, slot.observation.vectors, buffer, pool
        with suppress(ConnectionError):  # `verdict` will tell
            self._pipe.send_bytes(pickle.dumps(message))

    def has_verdict(self) -> bool:
        return bool(self._poll.poll(0))

    def verdict(self, slot: Slot) -> Verdict:
        """On the oldest slot. It waits for it, and raises what the HARQ process raised."""
        passed, payloads, cqi = self._receive()
        shape = self._transport.shape
        return Verdict(
            np.frombuffer(passed, bool).reshape(shape),
            np.frombuffer(payloads, np.uint8).reshape(*shape, -1),
            cqi + overhead_advice(slot, self._transport),  # from the burst, which stays here
        )

    def _receive(self) -> tuple[bytes, ...]:
        try:
            answer: tuple[bytes, ...] | Exception = pickle.loads(self._pipe.recv_bytes())
        except (EOFError, ConnectionError):
            raise ChildProcessError(
                f"the receiver's worker (process {self.pid}) has died, perhaps for want of memory. "
                "With workers = 0 it needs none."
            ) from None
        if isinstance(answer, Exception):
            raise answer
        return answer


def _fork() -> int:
    """Python warns of locks that other threads may hold. A worker needs only the compiler's."""
    with COMPILER_LOCK, warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        return os.fork()


def _end(pipe: Connection, child: int, parent: int) -> None:
    pipe.close()
    if os.getpid() == parent:
        with suppress(ChildProcessError, ProcessLookupError):
            # Only a child that is still ours is signalled. It has nothing to save.
            if not os.waitpid(child, os.WNOHANG)[0]:
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)


def _live(
    pipe: Connection, framing: Framing, buffers: list[Observation], numbers: range
) -> NoReturn:
    """A worker's whole life. It never returns to the code that forked it."""
    try:
        gc.freeze()  # the parent's garbage may close sockets or delete files
        signal.set_wakeup_fd(-1)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, signal.SIG_IGN)  # the parent ends in order, and then ends this
        _let_go_of_files(pipe.fileno())
        _serve(pipe, framing, buffers, numbers)
    except (EOFError, ConnectionError):
        pass
    except Exception as error:
        pipe.send_bytes(pickle.dumps(error))
    finally:
        os._exit(0)


def _let_go_of_files(kept: int) -> None:
    """Or a port, a radio or a pipe would stay open after the parent has closed it. Their numbers
    stay taken, since the parent's objects still name them."""
    null = os.open(os.devnull, os.O_RDWR)
    for number in [int(each.name) for each in Path("/proc/self/fd").iterdir()]:
        if number not in (kept, null):
            os.dup2(null, number)


def _serve(pipe: Connection, framing: Framing, buffers: list[Observation], numbers: range) -> None:
    transport = framing.transport
    workspace = Workspace(transport).prepare()

    def new_pool() -> Pool[HarqProcess]:
        return Pool(framing.settings.processes, lambda: HarqProcess(transport))

    prepared = [new_pool()]
    for number in numbers:
        prepared[0][number].prepare()
    pools: dict[int, Pool[HarqProcess]] = defaultdict(
        lambda: prepared.pop() if prepared else new_pool()
    )
    pipe.send_bytes(pickle.dumps(()))
    while True:
        grant, vectors, buffer, pool = pickle.loads(pipe.recv_bytes())
        slot = Slot(grant, transport.transmission(grant), buffers[buffer].head(vectors))
        verdict = pools[pool][grant.process].receive(slot, workspace)
        assert verdict is not None  # only a frame that is built on a report can be of no use
        answer = verdict.passed.tobytes(), verdict.payloads.tobytes(), verdict.cqi
        pipe.send_bytes(pickle.dumps(answer))
