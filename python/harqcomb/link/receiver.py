"""The whole receiving end: samples in; PDUs, feedback and measurements out."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

from harqcomb.harq.grant import Slot, Verdict
from harqcomb.harq.rx.memory import check_memory
from harqcomb.harq.rx.workspace import Workspace
from harqcomb.link.delivery import Delivery, Outcome
from harqcomb.link.finder import SlotFinder
from harqcomb.link.framing import Framing
from harqcomb.simd import Complex


class Reception(NamedTuple):
    """One frame's way through the receiver. verdict: None for a poll, or a frame of no use."""

    slot: Slot
    verdict: Verdict | None
    outcome: Outcome


class LinkReceiver:
    """`finder`, each sender's HARQ processes and `delivery` in a row."""

    def __init__(self, framing: Framing) -> None:
        check_memory(framing.transport, framing.settings.processes)
        self._workspace = Workspace(framing.transport).prepare()
        self.finder, self.delivery = SlotFinder(framing), Delivery(framing)

    def prepare(self) -> None:
        """Do now what would hold up the first frame of each process."""
        self.delivery.peers.prepare()

    def reconfigure(self, framing: Framing) -> None:
        """Go on with another combiner, detector or cancellation, between two pushes.

        framing: of the same link. Soft buffers start empty, but no PDU is lost or given twice.
        If the settings are refused, nothing has changed.
        """
        check_memory(framing.transport, framing.settings.processes)
        self._workspace = Workspace(framing.transport).prepare()
        self.delivery.peers.reconfigure(framing)

    def push(self, samples: Sequence[Complex] | Complex) -> Iterator[Reception]:
        """samples: (n,) for each antenna."""
        return map(self.receive, self.finder.push(samples))

    def flush(self) -> Iterator[Reception]:
        """At the end of the stream. Follow it with `delivery.flush()`."""
        return map(self.receive, self.finder.flush())

    def receive(self, slot: Slot) -> Reception:
        grant, peers, verdict = slot.grant, self.delivery.peers, None
        peer = peers.hear(grant.session, slot.burst.start if slot.burst else 0)
        peer.acks.begin(grant.frame)
        if not grant.is_poll:
            process = peers.process(peer, grant.process)
            verdict = process.receive(slot, self._workspace)
            if verdict and process.follows_reports:
                slot = slot._replace(observation=process.observation)  # of symbols, not of antennas
        return Reception(
            slot, verdict, self.delivery.accept(peer, grant, slot.transmission, verdict)
        )

    def counters(self) -> dict[str, Any]:
        return self.finder.counters() | asdict(self.delivery.counters)
