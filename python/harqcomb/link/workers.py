"""Worker processes that take frames from samples to verdicts, while the receiver finds the next.

Threads would gain nothing. Two that take turns in one interpreter pass its objects from core to
core, which costs as much as they save.
"""

import mmap
import os
import sys
from collections import defaultdict, deque
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from harqcomb.harq.grant import Grant, Slot, Verdict
from harqcomb.harq.rx.memory import MAX_BYTES, Pool, receiver_bytes
from harqcomb.harq.rx.process import HarqProcess
from harqcomb.harq.rx.workspace import Workspace
from harqcomb.link.finder import SlotFinder
from harqcomb.link.forking import Child, Duplex, shared_array
from harqcomb.link.framing import Framing
from harqcomb.modem.hopping import Hop
from harqcomb.observation import Observation
from harqcomb.settings import SettingsError
from harqcomb.settings.plugins import has_plugin
from harqcomb.simd import Bytes, Complex, Mask
from harqcomb.waveform.base import Burst, Capture, Hindsight
from harqcomb.waveform.shape import Shape
from harqcomb.waveform.sync.format import BLOCK
from harqcomb.waveform.sync.lock import Lock

MOST_WORKERS = 64
# More would wait for the search, unless the detector is a costly one.
_MOST_BY_DEFAULT = 4
# What a worker tells of a `Burst`, besides the noise and the interference.
_FIGURES = "start", "samples", "overhead", "cfo", "clock_offset", "snr", "sinr", "whole"
_NO_HEAD = Lock(b"", BLOCK, 0, 0, (0, 0), 0.0, None)


def worker_count(workers: int | str | None, framing: Framing) -> int:
    """How many workers a receiver uses that was asked for so many. "auto" leaves the choice to it.

    It takes no more than there are HARQ processes, or than its limit of memory has room for. It
    takes none with a user's own detector or combiner, whose state must stay in the user's process,
    with feedback of the channel's output or state, or where forking is not safe.
    """
    if workers in ("auto", None):
        cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else 1
        workers = min(cores, _MOST_BY_DEFAULT) if cores > 1 else 0
    if type(workers) is not int or not 0 <= workers <= MOST_WORKERS:
        raise SettingsError(
            f"workers = {workers!r:.40} must be auto, or a whole number from 0 to {MOST_WORKERS}."
        )
    settings, transport = framing.settings, framing.transport
    if sys.platform != "linux" or has_plugin(settings) or framing.reports:
        return 0
    spare = MAX_BYTES - receiver_bytes(transport, settings.processes)
    return max(min(workers, settings.processes, spare // (2 * receiver_bytes(transport, 0))), 0)


class SharedFrame(NamedTuple):
    """Shared memory for one frame that is under way.

    samples: as those of a `StreamBuffer`. passed, payloads: as in a `Verdict`.
    """

    samples: Complex
    passed: Mask
    payloads: Bytes

    @classmethod
    def for_link(cls, framing: Framing, finder: SlotFinder) -> "SharedFrame":
        transport = framing.transport
        return cls(
            shared_array(finder.demodulator.buffer.samples.shape, np.complex64),
            shared_array(transport.shape, bool),
            shared_array((*transport.shape, transport.payload_size), np.uint8),
        )

    def map_pages(self) -> None:
        """Read from each page that a burst may fill, so that no later use of it faults."""
        usual = self.samples[:, : self.samples.shape[1] // 2]
        usual[:, :: mmap.PAGESIZE // usual.itemsize].copy()


class _LeftBehind(Observation):
    """An observation that stayed in a worker. If its arrays are asked for, as by a display, the
    frame is demodulated once more."""

    def __init__(self, vectors: int, remake: Callable[[], Observation]) -> None:
        vars(self).update(vectors=vectors, _remake=remake)

    def __getattr__(self, name: str) -> Any:
        if name not in ("received", "channel"):
            raise AttributeError(name)
        vars(self).update(vars(self._remake()))
        return vars(self)[name]


class FrameJob:
    """A frame that has been given to a worker. burst, verdict: once the worker has told them."""

    def __init__(self, grant: Grant, capture: Capture, shared: SharedFrame) -> None:
        self.grant, self.capture, self.shared = grant, capture, shared
        self.burst: Burst | None = None
        self.verdict: Verdict | None = None
        self.is_done = False

    def hear(self, message: tuple[Any, ...]) -> None:
        """Take the worker's first message on the frame, or its second."""
        if self.burst is None:
            self._hear_burst(*message)
            return
        if message:
            self.verdict = Verdict(self.shared.passed.copy(), self.shared.payloads.copy(), *message)
        self.is_done = True

    def _hear_burst(self, figures: list[Any], noise: bytes, interference: bytes) -> None:
        capture = self.capture
        self.burst = burst = Burst(
            header=capture.lock.header,
            observation=_LeftBehind(capture.vectors, lambda: capture.burst().observation),
            noise=np.frombuffer(noise),
            interference=np.frombuffer(interference),
            channel=lambda: capture.burst().channel(),
            advice=lambda: capture.burst().advice(),
            **dict(zip(_FIGURES, figures, strict=True)),
        )
        hindsight = Hindsight(burst.whole, burst.snr, burst.sinr)
        capture.elsewhere = lambda: hindsight

    def slot(self, framing: Framing, finder: SlotFinder) -> Slot:
        """Of a job that is done. Its arrays last until its shared memory is used again."""
        grant, capture, transport = self.grant, self.capture, framing.transport
        seen = _LeftBehind(
            transport.vectors, lambda: finder.slot(grant, capture.burst()).observation
        )
        return Slot(grant, transport.transmission(grant), seen, self.burst)


def _to_tuples(grant: Grant, lock: Lock) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
    """Plain tuples are pickled several times as fast as named ones."""
    hop: Any = tuple(grant.hop)
    shape: Any = lock.shape and tuple(lock.shape)
    return tuple(grant._replace(hop=hop)), tuple(lock._replace(shape=shape))


def _from_tuples(granted: tuple[Any, ...], locked: tuple[Any, ...]) -> tuple[Grant, Lock]:
    grant, lock = Grant._make(granted), Lock._make(locked)
    shape = lock.shape and Shape._make(lock.shape)
    return grant._replace(hop=Hop._make(grant.hop)), lock._replace(shape=shape)


class Worker:
    """A process that holds some HARQ processes of every sender, and does its jobs in order.

    finder, workspace: it works with copies of them. frames: all the shared memory that jobs will
    use. numbers: of the HARQ processes that it will be given.
    """

    def __init__(
        self,
        framing: Framing,
        finder: SlotFinder,
        workspace: Workspace,
        frames: list[SharedFrame],
        numbers: range,
    ) -> None:
        self._child = Child(partial(_serve, framing, finder, workspace, frames, numbers))
        self.pid = self._child.pid
        self._jobs: deque[FrameJob] = deque()

    def wait_until_ready(self) -> None:
        """Call it once, before the first job."""
        self._child.receive()

    def submit(self, job: FrameJob, place: int, pool: int) -> None:
        """place: of the job's memory among the `frames`. pool: names the sender's processes."""
        capture = job.capture
        self._child.send((*_to_tuples(job.grant, capture.lock), capture.origin, place, pool))
        self._jobs.append(job)
        capture.elsewhere = partial(self._await_hindsight, job)

    def has_done(self, job: FrameJob) -> bool:
        while not job.is_done and self._child.line.has_message():
            self._listen()
        return job.is_done

    def wait_for_news(self, seconds: float) -> None:
        """Until it has told anything of a job, or so long has passed."""
        self._child.line.wait(seconds)

    def wait_for(self, job: FrameJob) -> None:
        while not job.is_done:
            self._listen()

    def _await_hindsight(self, job: FrameJob) -> Hindsight:
        while job.burst is None:
            self._listen()
        return job.capture.hindsight()

    def _listen(self) -> None:
        self._jobs[0].hear(self._child.receive())
        if self._jobs[0].is_done:
            self._jobs.popleft()


def warm_up(finder: SlotFinder, frames: list[SharedFrame]) -> None:
    """Take the page faults that follow a fork now, and not during the first frames."""
    for frame in frames:
        frame.map_pages()
    finder.demodulator.demodulate(np.zeros(frames[0].samples.shape, np.complex64), _NO_HEAD, 0)


def _serve(
    framing: Framing,
    finder: SlotFinder,
    workspace: Workspace,
    frames: list[SharedFrame],
    numbers: range,
    line: Duplex,
) -> None:
    transport = framing.transport

    def new_pool() -> Pool[HarqProcess]:
        return Pool(framing.settings.processes, lambda: HarqProcess(transport))

    prepared = [new_pool()]
    for number in numbers:
        prepared[0][number].prepare()
    pools: dict[int, Pool[HarqProcess]] = defaultdict(
        lambda: prepared.pop() if prepared else new_pool()
    )
    warm_up(finder, frames)
    line.send(())
    while True:
        granted, locked, origin, place, pool = line.receive()
        shared, (grant, lock) = frames[place], _from_tuples(granted, locked)
        burst = finder.demodulator.demodulate(shared.samples, lock, origin)
        powers = (np.asarray(each, float).tobytes() for each in (burst.noise, burst.interference))
        line.send(([getattr(burst, name) for name in _FIGURES], *powers))
        if grant.is_poll:
            line.send(())
            continue
        verdict = pools[pool][grant.process].receive(finder.slot(grant, burst), workspace)
        assert verdict is not None  # only a frame that is built on a report can be of no use
        shared.passed[...], shared.payloads[...] = verdict.passed, verdict.payloads
        line.send((verdict.cqi,))
