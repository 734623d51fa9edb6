"""The receiving end of the protocol: from verdicts to user PDUs and feedback."""

from dataclasses import dataclass, field
from typing import NamedTuple

from harqcomb.harq.grant import Grant, Transmission, Verdict
from harqcomb.link.framing import Framing
from harqcomb.link.peer import Peer, Peers
from harqcomb.simd import Mask


@dataclass
class DeliveryCounters:
    """What a receiver has counted, over all senders."""

    transmissions: int = 0  # of packets, in frames that were heard
    retransmissions: int = 0
    crc_errors: int = 0  # transmissions after which the packet was still undecoded
    packets_delivered: int = 0
    packets_dropped: int = 0  # heard, but never decoded
    delivered_by_round: list[int] = field(default_factory=list)
    pdus_delivered: int = 0
    segments_lost: int = 0  # gaps in the stream of PDUs
    feedback_cost_bits: int = 0  # of channel output and state
    choices: dict[str, int] = field(default_factory=dict)  # packets heard with each MCS


class Pdu(bytes):
    """A user's PDU as delivered. session: who sent it."""

    session: int


class Outcome(NamedTuple):
    """What leaves the receiver after a frame. feedback: a message, or nothing if none is due."""

    pdus: list[Pdu]
    feedback: bytes


class Delivery:
    """Gives each sender's PDUs in order and once, and answers every frame."""

    def __init__(self, framing: Framing) -> None:
        self._transport = framing.transport
        self.counters = counters = DeliveryCounters(
            delivered_by_round=[0] * framing.settings.rounds, choices=framing.mcs_counters()
        )

        def give_up_on(peer: Peer) -> None:
            counters.packets_dropped += sum(not done for _, done in peer.packets.values())
            counters.segments_lost += peer.reassembler.held_up

        self.peers = Peers(framing, give_up_on)

    def accept(
        self, peer: Peer, grant: Grant, transmission: Transmission, verdict: Verdict | None
    ) -> Outcome:
        """peer: from `peers.hear`. verdict: None for a poll, or a frame that was of no use."""
        if verdict is None:
            feedback = peer.acks.finish(grant.frame, None)
            return Outcome([], feedback.pack() if feedback else b"")
        decoded, pdus = self._transport.decoded(transmission, verdict.passed), []
        for place in self._count(peer, grant, decoded):
            group, stream = divmod(place, decoded.shape[1])
            mcs = grant.mcs[place] if grant.mcs else 0
            # `tobytes` alone would go through a strided view one byte at a time.
            packet = self._transport.packet(verdict.payloads, group, stream, mcs).copy().tobytes()
            pdus += peer.reassembler.add(packet)
        feedback = peer.acks.finish(grant.frame, decoded, verdict.cqi)
        if verdict.report and feedback and feedback.frame == grant.frame:
            feedback = feedback._replace(report=verdict.report)
            self.counters.feedback_cost_bits += 8 * len(verdict.report)
        return Outcome(self._signed(peer, pdus), feedback.pack() if feedback else b"")

    def flush(self) -> list[Pdu]:
        """The stream has ended: give what waited behind a lost packet, and forget every sender."""
        pdus = []
        for peer in self.peers.all():
            pdus += self._signed(peer, peer.reassembler.flush())
        self.peers.clear()
        return pdus

    def _signed(self, peer: Peer, contents: list[bytes]) -> list[Pdu]:
        self.counters.pdus_delivered += len(contents)
        self.counters.segments_lost += peer.reassembler.lost
        peer.reassembler.lost = 0
        pdus = list(map(Pdu, contents))
        for pdu in pdus:
            pdu.session = peer.session
        return pdus

    def _count(self, peer: Peer, grant: Grant, decoded: Mask) -> list[int]:
        """Note a transmission of each packet. Gives the places of those that it completed."""
        counters, completed = self.counters, []
        entries = zip(grant.packets, grant.rounds, decoded.ravel().tolist(), strict=True)
        for place, (packet, sent, whole) in enumerate(entries):
            if sent < 0:
                continue
            last, done = peer.packets.get((grant.process, place), (None, True))
            if last != packet:
                if not done:
                    counters.packets_dropped += 1
                if grant.mcs:
                    counters.choices[self._transport.table[grant.mcs[place]].name] += 1
                done = False
            peer.packets[grant.process, place] = packet, done or whole
            counters.transmissions += 1
            if sent > 0:
                counters.retransmissions += 1
            if whole and not done:
                counters.packets_delivered += 1
                counters.delivered_by_round[sent] += 1
                completed.append(place)
            elif not done:
                counters.crc_errors += 1
        return completed
