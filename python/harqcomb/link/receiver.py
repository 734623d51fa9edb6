"""The whole receiving end: samples in; PDUs, feedback and measurements out."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

from harqcomb.harq.grant import Slot, Verdict
from harqcomb.harq.rx.memory import check_memory
from harqcomb.harq.rx.workspace import Workspace
from harqcomb.link.delivery import Delivery, Outcome
from harqcomb.link.finder import SlotFinder
from harqcomb.link.framing import Framing
from harqcomb.link.peer import Peer
from harqcomb.link.workers import Worker, shared_observation, worker_count
from harqcomb.observation import Observation
from harqcomb.simd import Complex


class Reception(NamedTuple):
    """One frame's way through the receiver. verdict: None for a poll, or a frame of no use."""

    slot: Slot
    verdict: Verdict | None
    outcome: Outcome


class _UnderWay(NamedTuple):
    """A frame that has been found, but not yet answered. worker: None for a poll."""

    slot: Slot
    peer: Peer
    worker: Worker | None
    buffer: int

    @property
    def is_ready(self) -> bool:
        return self.worker is None or self.worker.has_verdict()


class _Finder(SlotFinder):
    """A finder that can be told where to put the next observation."""

    def write_to(self, observation: Observation) -> None:
        self._demodulator.write_to(observation)


class LinkReceiver:
    """`finder`, each sender's HARQ processes and `delivery` in a row.

    The caller finds and answers frames, in the order of the air. Between the two, workers may take
    them. All results are the same for any number of those.

    workers: as for `worker_count`.
    """

    def __init__(self, framing: Framing, workers: int | None = 0) -> None:
        self.finder, self.delivery = _Finder(framing), Delivery(framing)
        self._asked, count = workers, worker_count(workers, framing)
        # For each worker one frame to work on and one to go on with, and one for the finder.
        self._buffers = [shared_observation(framing) for _ in range(2 * count + 2 * bool(count))]
        self._spare = list(range(len(self._buffers)))  # the last is the finder's
        self._under_way: deque[_UnderWay] = deque()
        self._set_up(framing)

    def _set_up(self, framing: Framing) -> None:
        check_memory(framing.transport, framing.settings.processes)
        workspace = Workspace(framing.transport).prepare()
        count = worker_count(self._asked, framing) if self._buffers else 0
        numbers = range(framing.settings.processes)
        workers = [Worker(framing, self._buffers, numbers[first::count]) for first in range(count)]
        for worker in workers:
            worker.wait_until_ready()
        self._workspace, self.workers = workspace, workers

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

        more: another push follows at once, so the last few frames may be left for that to give.
        """
        return self._receive(self.finder.push(samples), more)

    def flush(self) -> Iterator[Reception]:
        """At the end of the stream. Follow it with `delivery.flush()`."""
        return self._receive(self.finder.flush(), more=False)

    def counters(self) -> dict[str, Any]:
        return self.finder.counters() | asdict(self.delivery.counters)

    def _receive(self, slots: Iterable[Slot], more: bool) -> Iterator[Reception]:
        under_way = self._under_way
        if self.workers:
            yield from self._hand_out(slots)
        while under_way and (not (more and self.workers) or under_way[0].is_ready):
            yield self._finish()
        if not self.workers:
            yield from map(self._receive_here, slots)

    def _receive_here(self, slot: Slot) -> Reception:
        peer, verdict = self._hear(slot), None
        if not slot.grant.is_poll:
            process = self.delivery.peers.process(peer, slot.grant.process)
            verdict = process.receive(slot, self._workspace)
            if verdict and process.follows_reports:
                slot = slot._replace(observation=process.observation)  # of symbols, not of antennas
        return self._answer(slot, peer, verdict)

    def _hand_out(self, slots: Iterable[Slot]) -> Iterator[Reception]:
        """Give each slot to a worker, and answer those that are ready meanwhile."""
        under_way, spare = self._under_way, self._spare
        self.finder.write_to(self._buffers[spare[-1]])
        for slot in slots:
            # A new sender may evict one that has frames under way.
            while under_way and self.delivery.peers.get(slot.grant.session) is None:
                yield self._finish()
            under_way.append(self._start(slot, spare.pop()))
            while under_way and (not spare or under_way[0].is_ready):
                yield self._finish()
            self.finder.write_to(self._buffers[spare[-1]])

    def _start(self, slot: Slot, buffer: int) -> _UnderWay:
        peer, seen, room = self._hear(slot), slot.observation, self._buffers[buffer]
        if slot.grant.is_poll:
            return _UnderWay(slot, peer, None, buffer)
        if seen.channel.ctypes.data != room.channel.ctypes.data:  # as when a hop was undone
            slot = slot._replace(observation=room.head(seen.vectors))
            slot.observation.received[:], slot.observation.channel[:] = seen.received, seen.channel
        worker = self.workers[slot.grant.process % len(self.workers)]
        worker.submit(slot, buffer, id(self.delivery.peers.processes(peer)))
        return _UnderWay(slot, peer, worker, buffer)

    def _finish(self) -> Reception:
        """Answer the oldest frame under way."""
        slot, peer, worker, buffer = self._under_way.popleft()
        self._spare.insert(0, buffer)
        return self._answer(slot, peer, worker.verdict(slot) if worker else None)

    def _hear(self, slot: Slot) -> Peer:
        return self.delivery.peers.hear(slot.grant.session, slot.burst.start if slot.burst else 0)

    def _answer(self, slot: Slot, peer: Peer, verdict: Verdict | None) -> Reception:
        peer.acks.begin(slot.grant.frame)
        outcome = self.delivery.accept(peer, slot.grant, slot.transmission, verdict)
        return Reception(slot, verdict, outcome)
