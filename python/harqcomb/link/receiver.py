"""The whole receiving end: samples in; PDUs, feedback and measurements out."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from functools import partial
from typing import Any, NamedTuple

from harqcomb.harq.grant import Grant, Slot, Verdict
from harqcomb.harq.rx.memory import check_memory
from harqcomb.harq.rx.workspace import Workspace
from harqcomb.link.delivery import Delivery, Outcome
from harqcomb.link.finder import SlotFinder
from harqcomb.link.framing import Framing
from harqcomb.link.peer import Peer
from harqcomb.link.workers import FrameJob, SharedFrame, Worker, warm_up, worker_count
from harqcomb.simd import Complex
from harqcomb.waveform.base import Capture

# Frames that may be under way for each worker, so that none runs dry while another process has
# the finder's core.
_DEPTH = 6


class Reception(NamedTuple):
    """One frame's way through the receiver. verdict: None for a poll, or a frame of no use."""

    slot: Slot
    verdict: Verdict | None
    outcome: Outcome


class _UnderWay(NamedTuple):
    """A frame that has been found, but not yet answered."""

    job: FrameJob
    peer: Peer
    worker: Worker


def _free_samples(frames: list[SharedFrame], under_way: deque[_UnderWay], left: Complex) -> Complex:
    """The first that hold no frame, which are the likeliest to be in cache."""
    used = [id(each.job.shared.samples) for each in under_way]
    used.append(id(left))
    return next(each.samples for each in frames if id(each.samples) not in used)


class LinkReceiver:
    """`finder`, each sender's HARQ processes and `delivery` in a row.

    The caller finds and answers frames, in the order of the air. Between the two, workers may take
    them. All results are the same for any number of those.

    workers: as for `worker_count`.
    """

    def __init__(self, framing: Framing, workers: int | str | None = 0) -> None:
        self.finder, self.delivery = SlotFinder(framing), Delivery(framing)
        self._asked, count = workers, worker_count(workers, framing)
        self._under_way: deque[_UnderWay] = deque()
        # Two more for the finder: the last burst, and the next.
        self._frames = [
            SharedFrame.for_link(framing, self.finder) for _ in range(count and _DEPTH * count + 2)
        ]
        self._places = {id(each.samples): place for place, each in enumerate(self._frames)}
        self._set_up(framing)
        if self._frames:
            free = partial(_free_samples, self._frames, self._under_way)
            self.finder.demodulator.buffer.use(self._frames[0].samples, free)

    def _set_up(self, framing: Framing) -> None:
        check_memory(framing.transport, framing.settings.processes)
        workspace = Workspace(framing.transport).prepare()
        count = worker_count(self._asked, framing) if self._frames else 0
        shares = (range(first, framing.settings.processes, count) for first in range(count))
        workers = [Worker(framing, self.finder, workspace, self._frames, each) for each in shares]
        if workers:
            warm_up(self.finder, self._frames)
        for worker in workers:
            worker.wait_until_ready()
        self._framing, self._workspace, self.workers = framing, workspace, workers

    def prepare(self) -> None:
        """Do now what would hold up the first frame of each process. Workers have done so."""
        if not self.workers:
            self.delivery.peers.prepare()

    def reconfigure(self, framing: Framing) -> None:
        """Go on with another combiner, detector or cancellation, between two pushes.

        framing: of the same link. Soft buffers start empty, but no PDU is lost or given twice.
        If the settings are refused, nothing has changed.
        """
        self._set_up(framing)
        self.delivery.peers.reconfigure(framing)

    def push(
        self, samples: Sequence[Complex] | Complex, *, more: bool = False
    ) -> Iterator[Reception]:
        """samples: (n,) for each antenna. A slot's arrays last until the next is asked for.

        more: the last few frames may be left under way, for `collect` or the next push to give.
        """
        return self._receive(self.finder.find(samples), more)

    def flush(self) -> Iterator[Reception]:
        """At the end of the stream. Follow it with `delivery.flush()`."""
        return self._receive(self.finder.find_last(), more=False)

    @property
    def is_busy(self) -> bool:
        """Whether frames are under way."""
        return bool(self._under_way)

    def collect(self, seconds: float) -> Iterator[Reception]:
        """The frames under way that are done. If none is, it waits at most so long for one."""
        if self._under_way and not self._is_ready():
            self._under_way[0].worker.wait_for_news(seconds)
        while self._is_ready():
            yield self._finish()

    def counters(self) -> dict[str, Any]:
        return self.finder.counters() | asdict(self.delivery.counters)

    def _receive(self, found: Iterable[tuple[Grant, Capture]], more: bool) -> Iterator[Reception]:
        if self.workers:
            yield from self._hand_out(found)
        while self._under_way and (not (more and self.workers) or self._is_ready()):
            yield self._finish()
        if not self.workers:
            for grant, capture in found:
                yield self._receive_here(grant, capture)

    def _receive_here(self, grant: Grant, capture: Capture) -> Reception:
        slot = self.finder.slot(grant, capture.burst())
        peer, verdict = self._hear(grant, capture), None
        if not grant.is_poll:
            process = self.delivery.peers.process(peer, grant.process)
            verdict = process.receive(slot, self._workspace)
            if verdict and process.follows_reports:
                slot = slot._replace(observation=process.observation)  # of symbols, not of antennas
        return self._answer(slot, peer, verdict)

    def _hand_out(self, found: Iterable[tuple[Grant, Capture]]) -> Iterator[Reception]:
        """Give each frame to a worker, and answer those that are ready meanwhile."""
        under_way, peers = self._under_way, self.delivery.peers
        for grant, capture in found:
            # A new sender may evict one that has frames under way.
            while under_way and peers.get(grant.session) is None:
                yield self._finish()
            peer, place = self._hear(grant, capture), self._places[id(capture.samples)]
            job = FrameJob(grant, capture, self._frames[place])
            worker = self.workers[grant.process % len(self.workers)]
            worker.submit(job, place, 0 if grant.is_poll else id(peers.processes(peer)))
            under_way.append(_UnderWay(job, peer, worker))
            while len(under_way) > len(self._frames) - 2 or self._is_ready():
                yield self._finish()

    def _is_ready(self) -> bool:
        """Whether there is a frame under way, and the oldest is done."""
        under_way = self._under_way
        return bool(under_way) and under_way[0].worker.has_done(under_way[0].job)

    def _finish(self) -> Reception:
        """Answer the oldest frame under way."""
        job, peer, worker = self._under_way.popleft()
        worker.wait_for(job)
        return self._answer(job.slot(self._framing, self.finder), peer, job.verdict)

    def _hear(self, grant: Grant, capture: Capture) -> Peer:
        return self.delivery.peers.hear(grant.session, capture.origin + capture.lock.start)

    def _answer(self, slot: Slot, peer: Peer, verdict: Verdict | None) -> Reception:
        peer.acks.begin(slot.grant.frame)
        outcome = self.delivery.accept(peer, slot.grant, slot.transmission, verdict)
        return Reception(slot, verdict, outcome)
