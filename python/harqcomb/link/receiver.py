"""The whole receiving end: samples in; PDUs, feedback and measurements out."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from functools import cache
from typing import Any, NamedTuple

from harqcomb.harq.grant import Slot, Verdict
from harqcomb.harq.rx.memory import check_memory
from harqcomb.harq.rx.process import HarqProcess
from harqcomb.harq.rx.workspace import Workspace
from harqcomb.link.delivery import Delivery, Outcome
from harqcomb.link.finder import SlotFinder
from harqcomb.link.framing import Framing
from harqcomb.link.peer import Peer
from harqcomb.link.threads import Job, Workers, thread_count
from harqcomb.simd import Complex


class Reception(NamedTuple):
    """One frame's way through the receiver. verdict: None for a poll, or a frame of no use."""

    slot: Slot
    verdict: Verdict | None
    outcome: Outcome


class _UnderWay(NamedTuple):
    """A frame that has been found, but not yet answered. job: None for a poll."""

    slot: Slot
    peer: Peer
    job: Job | None
    buffer: int


class _BufferedFinder(SlotFinder):
    """A finder whose slots outlast the next, as long as that goes to another buffer."""

    def __init__(self, framing: Framing) -> None:
        super().__init__(framing)
        self._placers = cache(lambda number: framing.placer())
        self.use_buffer(0)

    def use_buffer(self, number: int) -> None:
        self.buffer, self._placer = number, self._placers(number)
        self._demodulator.use_buffer(number)


class LinkReceiver:
    """`finder`, each sender's HARQ processes and `delivery` in a row.

    The caller's thread finds and answers frames, in the order of the air. Between the two, any of
    the threads may work on a frame. All results are the same for any number of them.

    threads: with the caller's; 0 is one for each core, up to four.
    """

    def __init__(self, framing: Framing, threads: int = 1) -> None:
        self.threads = thread_count(threads, framing.transport)
        self._make_workspaces(framing)
        self.finder, self.delivery = _BufferedFinder(framing), Delivery(framing)
        self._workers = Workers(self.threads)
        self._under_way: deque[_UnderWay] = deque()
        # One frame for each thread to work on, and one that waits for the first to be free.
        self._spare_buffers = list(range(self.threads + 1, 0, -1)) if self.threads > 1 else []

    def _make_workspaces(self, framing: Framing) -> None:
        check_memory(framing.transport, framing.settings.processes)
        self._workspaces = [Workspace(framing.transport).prepare() for _ in range(self.threads)]

    def prepare(self) -> None:
        """Do now what would hold up the first frame of each process."""
        self.delivery.peers.prepare()
        for number in (*self._spare_buffers, self.finder.buffer):
            self.finder.use_buffer(number)

    def reconfigure(self, framing: Framing) -> None:
        """Go on with another combiner, detector or cancellation, between two pushes.

        framing: of the same link. Soft buffers start empty, but no PDU is lost or given twice.
        If the settings are refused, nothing has changed.
        """
        self._make_workspaces(framing)
        self.delivery.peers.reconfigure(framing)

    def push(
        self, samples: Sequence[Complex] | Complex, *, more: bool = False
    ) -> Iterator[Reception]:
        """samples: (n,) for each antenna. A slot's arrays last until the next is asked for.

        more: another push follows at once, so the last few frames may be left for that to give.
        """
        return self._receive(self.finder.push(samples), more)

    def flush(self) -> Iterator[Reception]:
        """At the end of the stream. Follow it with `delivery.flush()`."""
        return self._receive(self.finder.flush(), more=False)

    def counters(self) -> dict[str, Any]:
        return self.finder.counters() | asdict(self.delivery.counters)

    def _receive(self, slots: Iterable[Slot], more: bool) -> Iterator[Reception]:
        if self.threads == 1:
            yield from map(self._receive_here, slots)
            return
        under_way = self._under_way
        for slot in slots:
            yield from self._start(slot)
            while under_way and not (self._spare_buffers and self._is_busy(under_way[0])):
                yield self._finish()
            self.finder.use_buffer(self._spare_buffers.pop())
        while under_way and not (more and self._is_busy(under_way[0])):
            yield self._finish()

    def _receive_here(self, slot: Slot) -> Reception:
        peer, process = self._hear(slot)
        verdict = process.receive(slot, self._workspaces[0]) if process else None
        return self._answer(slot, peer, process, verdict)

    def _start(self, slot: Slot) -> Iterator[Reception]:
        """Hand a frame to the threads. First gives the earlier frames that it depends on."""
        under_way = self._under_way
        # A new sender may evict one that has frames under way.
        while under_way and self.delivery.peers.get(slot.grant.session) is None:
            yield self._finish()
        peer, process = self._hear(slot)
        while any(each.job and each.job.process is process for each in under_way):
            yield self._finish()
        job = Job(process, slot, self._workspaces) if process else None
        under_way.append(_UnderWay(slot, peer, job, self.finder.buffer))
        if job:
            self._workers.submit(job)

    @staticmethod
    def _is_busy(frame: _UnderWay) -> bool:
        return frame.job is not None and frame.job.busy.locked()

    def _finish(self) -> Reception:
        """Answer the oldest frame under way."""
        slot, peer, job, buffer = self._under_way.popleft()
        self._spare_buffers.append(buffer)
        if job is None:
            return self._answer(slot, peer, None, None)
        return self._answer(slot, peer, job.process, self._workers.finish(job))

    def _hear(self, slot: Slot) -> tuple[Peer, HarqProcess | None]:
        grant, peers = slot.grant, self.delivery.peers
        peer = peers.hear(grant.session, slot.burst.start if slot.burst else 0)
        return peer, None if grant.is_poll else peers.process(peer, grant.process)

    def _answer(
        self, slot: Slot, peer: Peer, process: HarqProcess | None, verdict: Verdict | None
    ) -> Reception:
        if verdict and process and process.follows_reports:
            slot = slot._replace(observation=process.observation)  # of symbols, not of antennas
        peer.acks.begin(slot.grant.frame)
        outcome = self.delivery.accept(peer, slot.grant, slot.transmission, verdict)
        return Reception(slot, verdict, outcome)
