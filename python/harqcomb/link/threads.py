"""Threads that work on HARQ processes while their caller finds the next frames."""

import os
import threading
import weakref
from collections.abc import Sequence
from queue import Empty, SimpleQueue

from harqcomb.harq.grant import Slot, Verdict
from harqcomb.harq.rx.memory import MAX_BYTES, receiver_bytes
from harqcomb.harq.rx.process import HarqProcess
from harqcomb.harq.rx.workspace import Workspace
from harqcomb.harq.transport import Transport
from harqcomb.settings import SettingsError
from harqcomb.settings.plugins import Plugin

MOST_THREADS = 64
# More would wait for the one thread that demodulates, unless the detector is a costly one.
_MOST_BY_DEFAULT = 4


def thread_count(threads: int, transport: Transport) -> int:
    """How many threads a receiver uses that was asked for so many. 0 leaves the choice to it.

    It takes no more than can be busy at once, nor than its limit of memory has room for.
    """
    if isinstance(threads, bool) or not isinstance(threads, int):
        raise SettingsError(f"threads = {threads!r:.40} must be a whole number.")
    if not 0 <= threads <= MOST_THREADS:
        raise SettingsError(f"threads = {threads} must be 1 to {MOST_THREADS}, or 0 to choose.")
    settings = transport.settings
    if not threads:
        # A user's detector or combiner need not have been written for threads.
        own = isinstance(settings.detector, Plugin) or isinstance(settings.combiner, Plugin)
        threads = 1 if own else min(_cores(), _MOST_BY_DEFAULT)
    spare = (MAX_BYTES - receiver_bytes(transport, settings.processes)) // receiver_bytes(
        transport, 0
    )
    return max(min(threads, 1 + settings.processes, 1 + spare), 1)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Job:
    """A slot, to be received by its HARQ process in any one thread.

    workspaces: one for each thread. busy: held until it is over.
    """

    def __init__(self, process: HarqProcess, slot: Slot, workspaces: Sequence[Workspace]) -> None:
        self.process, self._slot, self._workspaces = process, slot, workspaces
        self._result: Verdict | BaseException | None = None
        self.busy = threading.Lock()
        self.busy.acquire()

    def run(self, thread: int) -> None:
        try:
            self._result = self.process.receive(self._slot, self._workspaces[thread])
        except BaseException as error:
            self._result = error
            if not (thread or isinstance(error, Exception)):
                raise  # Ctrl-C is for the caller, and cannot wait for this frame's turn
        finally:
            self.busy.release()

    def verdict(self) -> Verdict | None:
        """Waits for it, and raises what the process raised."""
        with self.busy:
            if isinstance(self._result, BaseException):
                raise self._result
            return self._result


class Workers:
    """So many threads, of which number 0 is the caller. The others end when this is dropped."""

    def __init__(self, threads: int) -> None:
        self._jobs: SimpleQueue[Job | None] = SimpleQueue()
        self.submit = self._jobs.put
        for number in range(1, threads):
            name, arguments = f"harqcomb-rx-{number}", (self._jobs, number)
            threading.Thread(target=_serve, name=name, args=arguments, daemon=True).start()
            weakref.finalize(self, self._jobs.put, None)

    def finish(self, job: Job) -> Verdict | None:
        """The verdict of a job that was submitted. Until it is there, the caller works too."""
        try:
            while job.busy.locked() and (waiting := self._jobs.get_nowait()):
                waiting.run(0)
        except Empty:
            pass
        return job.verdict()


def _serve(jobs: "SimpleQueue[Job | None]", thread: int) -> None:
    while job := jobs.get():
        job.run(thread)
        del job  # or an idle thread would keep a receiver's buffers alive
