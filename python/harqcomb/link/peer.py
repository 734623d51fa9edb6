"""The receiving end of the protocol: from decoded blocks to user PDUs and feedback."""

from dataclasses import dataclass, field
from typing import NamedTuple

from harqcomb.harq.cqi import QUALITY_BYTES
from harqcomb.harq.mcs import CHOICES, no_uses
from harqcomb.link.feedback import HEARD, Feedback
from harqcomb.link.framing import Framing
from harqcomb.link.header import Header, distance
from harqcomb.link.pieces import PieceReassembler
from harqcomb.link.segmentation import Reassembler
from harqcomb.simd import Bytes, Mask

SESSIONS_REMEMBERED = 8


@dataclass
class DeliveryCounters:
    transmissions: int = 0  # of packets, in frames that were heard
    retransmissions: int = 0
    crc_errors: int = 0  # transmissions after which the packet was still undecoded
    packets_delivered: int = 0
    packets_dropped: int = 0  # heard, but never decoded
    delivered_by_round: list[int] = field(default_factory=list)
    pdus_delivered: int = 0
    segments_lost: int = 0  # gaps in the stream of PDUs
    feedback_cost_bits: int = 0  # of channel output and state
    choices: dict[str, int] = field(default_factory=dict)  # packets heard with each


class Outcome(NamedTuple):
    pdus: list[bytes]
    feedback: bytes


class Delivery:
    """Takes frames in the order they were heard.

    A frame of another session sets the last aside, with what waits behind its gaps. It may come
    back, as after a stray frame of a second sender, and must then neither skip nor repeat a PDU.
    """

    def __init__(self, framing: Framing) -> None:
        self._framing, settings = framing, framing.settings
        self.counters = DeliveryCounters(
            delivered_by_round=[0] * settings.rounds, choices=no_uses(settings)
        )
        self._new_reassembler = PieceReassembler if settings.adapt else Reassembler
        self._reassembler = self._new_reassembler(framing.packet_bytes)
        self._no_qualities = bytes(settings.adapt * settings.streams * QUALITY_BYTES)
        self._feedback: Feedback | None = None
        self._set_aside: dict[int, Reassembler] = {}  # by session, the latest last
        # For each process and stream, its latest packet and whether that was delivered.
        self._packets: dict[tuple[int, int], tuple[int, bool]] = {}

    def accept(
        self,
        header: Header,
        passed: Mask | None,
        payloads: Bytes | None,
        report: bytes = b"",
        qualities: bytes = b"",
    ) -> Outcome:
        """passed: (blocks, streams). payloads: (blocks, streams, bytes). Both None for a poll, or
        a frame that was of no use. report, qualities: to go with the verdicts."""
        if not self._feedback or self._feedback.session != header.session:
            self._enter(header.session)
        pdus: list[bytes] = []
        verdict = 0
        if passed is not None and payloads is not None:
            verdict, whole = HEARD, passed.all(axis=0)
            for stream, sent in enumerate(header.rounds):
                if sent < 0:
                    continue
                verdict |= int(whole[stream]) << stream
                if self._count(header, stream, bool(whole[stream])):
                    # `tobytes` alone would go through a strided view one byte at a time.
                    packet = payloads[:, stream].copy().tobytes()
                    pdus += self._counted(self._reassembler.add(packet))
        self.counters.feedback_cost_bits += 8 * len(report)
        feedback = self._verdicts(header, verdict, qualities or self._no_qualities)
        return Outcome(pdus, feedback._replace(report=report).pack())

    def flush(self) -> list[bytes]:
        """The stream has ended: give what waited behind a lost packet, and forget every session."""
        pdus = self._counted(self._reassembler.flush())
        self._set_session_aside()
        self._forget_sessions(keep=0)
        return pdus

    def _enter(self, session: int) -> None:
        self._set_session_aside()
        earlier = self._set_aside.pop(session, None)
        self._reassembler = earlier or self._new_reassembler(self._framing.packet_bytes)
        self._forget_sessions(keep=SESSIONS_REMEMBERED)

    def _set_session_aside(self) -> None:
        if self._feedback:
            self._set_aside[self._feedback.session] = self._reassembler
        self.counters.packets_dropped += sum(not done for _, done in self._packets.values())
        self._feedback, self._packets = None, {}

    def _forget_sessions(self, keep: int) -> None:
        while len(self._set_aside) > keep:
            self.counters.segments_lost += self._set_aside.pop(next(iter(self._set_aside))).held_up

    def _counted(self, pdus: list[bytes]) -> list[bytes]:
        self.counters.pdus_delivered += len(pdus)
        self.counters.segments_lost += self._reassembler.lost
        self._reassembler.lost = 0
        return pdus

    def _count(self, header: Header, stream: int, whole: bool) -> bool:
        """Note one transmission of a packet. True if that is what completed it."""
        counters, sent, packet = self.counters, header.rounds[stream], header.packets[stream]
        last, done = self._packets.get((header.process, stream), (None, True))
        if last != packet:
            counters.packets_dropped += not done
            done = False
            if header.choices:
                counters.choices[str(CHOICES[header.choices[stream]])] += 1
        self._packets[header.process, stream] = packet, done or whole
        counters.transmissions += 1
        counters.retransmissions += sent > 0
        counters.crc_errors += not (done or whole)
        counters.packets_delivered += whole and not done
        counters.delivered_by_round[sent] += whole and not done
        return whole and not done

    def _verdicts(self, header: Header, verdict: int, qualities: bytes) -> Feedback:
        size, last = self._framing.settings.processes, self._feedback
        step = distance(header.frame, last.frame) if last else size
        if last is None or step:
            verdicts, width = bytes([verdict]), len(qualities)
            if last and step > 0:
                missed = min(step, size) - 1
                verdicts = (verdicts + bytes(missed) + last.verdicts)[:size]
                qualities = (qualities + bytes(missed * width) + last.qualities)[: size * width]
            last = Feedback(header.session, header.frame, verdicts, qualities=qualities)
        self._feedback = last
        return last
