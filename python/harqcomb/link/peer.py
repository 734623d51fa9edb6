"""What a receiver keeps for each sender that it hears."""

from collections.abc import Callable

from harqcomb.harq.rx.memory import Pool, sets_that_fit
from harqcomb.harq.rx.process import HarqProcess
from harqcomb.link.acks import AckWindow
from harqcomb.link.framing import Framing
from harqcomb.link.pieces import PieceReassembler
from harqcomb.link.segmentation import Reassembler

MOST_PEERS = 8
#: Of the stream. A sender with anything under way polls far more often.
EXPIRY_SECONDS = 10.0


class Peer:
    """One sender's HARQ processes, ACK window and reassembler.

    frames: heard of it. heard_at: the receiver's clock at the last, in samples.
    packets: by process and place, the latest packet's number and whether that was delivered.
    processes: None until it sends a packet, and again once it has expired.
    """

    def __init__(self, session: int, framing: Framing) -> None:
        self.session, self.frames, self.heard_at = session, 0, 0
        self.acks = AckWindow(session, framing)
        form = Reassembler if framing.transport.is_fixed else PieceReassembler
        self.reassembler = form(framing.packet_bytes)
        self.packets: dict[tuple[int, int], tuple[int, bool]] = {}
        self.processes: Pool[HarqProcess] | None = None


class Peers:
    """A bounded pool of peers, by session.

    A peer that has expired gives up its soft buffers. It keeps its place in the stream of PDUs
    until its own place in the pool is needed. Room is made by evicting one that has expired, or
    else the one that has sent the fewest frames, so passers-by can only evict each other.

    evicted: called with a peer before it is forgotten.
    """

    def __init__(
        self, framing: Framing, evicted: Callable[[Peer], None] = lambda peer: None
    ) -> None:
        self._evicted, self._expiry = evicted, EXPIRY_SECONDS * framing.settings.sample_rate
        self._peers: dict[int, Peer] = {}
        self._clock = self._start = 0
        self.reconfigure(framing)

    def reconfigure(self, framing: Framing) -> None:
        """Give every peer new HARQ processes, for these settings. It keeps all else."""
        settings, transport, reports = framing.settings, framing.transport, framing.reports
        self._framing = framing
        for peer in self._peers.values():
            peer.processes = None
        # Sets of processes are lent and taken back. Keys differ between sessions, so what one peer
        # has left in a set means nothing to the next.
        self._spare = [
            Pool(settings.processes, lambda: HarqProcess(transport, reports))
            for _ in range(min(sets_that_fit(transport, settings.processes), MOST_PEERS))
        ]

    def prepare(self) -> None:
        """Make the first sender's buffers before the stream starts."""
        for number in range(self._framing.settings.processes):
            self._spare[-1][number].prepare()

    def hear(self, session: int, start: int = 0) -> Peer:
        """The sender of a frame. start: its first sample in the stream, if that is known."""
        self._clock += (
            start - self._start if start > self._start else self._framing.waveform.samples
        )
        self._start = start
        for peer in self._peers.values():
            if self._has_expired(peer):
                self._take_back(peer)
        if session not in self._peers:
            if len(self._peers) == MOST_PEERS:
                self._evict(min(self._peers.values(), key=self._worth))
            self._peers[session] = Peer(session, self._framing)
        peer = self._peers[session]
        peer.frames, peer.heard_at = peer.frames + 1, self._clock
        return peer

    def get(self, session: int) -> Peer | None:
        return self._peers.get(session)

    def process(self, peer: Peer, number: int) -> HarqProcess:
        return self.processes(peer)[number]

    def processes(self, peer: Peer) -> Pool[HarqProcess]:
        """The set that a peer holds, which is lent to it now if it has none."""
        if peer.processes is None:
            if not self._spare:
                holders = (each for each in self._peers.values() if each.processes is not None)
                self._take_back(min(holders, key=self._worth))
            peer.processes = self._spare.pop()
        return peer.processes

    def all(self) -> list[Peer]:
        return list(self._peers.values())

    def clear(self) -> None:
        for peer in self.all():
            self._evict(peer)

    def _has_expired(self, peer: Peer) -> bool:
        return self._clock - peer.heard_at > self._expiry

    def _worth(self, peer: Peer) -> tuple[int, int]:
        return 0 if self._has_expired(peer) else peer.frames, peer.heard_at

    def _take_back(self, peer: Peer) -> None:
        if peer.processes is not None:
            self._spare.append(peer.processes)
            peer.processes = None

    def _evict(self, peer: Peer) -> None:
        self._evicted(peer)
        self._take_back(peer)
        del self._peers[peer.session]
