"""The sending end of one stop-and-wait process, for the simulator and the air."""

import numpy as np

from harqcomb.harq.grant import Frame, Grant
from harqcomb.harq.reports.ends import Shaper
from harqcomb.harq.reports.report import ReportFormat
from harqcomb.harq.transport import Transport
from harqcomb.harq.tx.schedule import Schedule
from harqcomb.modem.hopping import Hop
from harqcomb.settings.pairings import hop_kinds
from harqcomb.simd import Bytes, Mask

_TURNS = 1 << 16


def number_by_turn(process: int, turn: int) -> int:
    """The number of a packet that began in this one of its process's frames.

    With ACK groups a header has no room for numbers, and they follow from its turn and rounds.
    """
    return turn % _TURNS << 8 | process


def turn_of(grant: Grant) -> int:
    """Its process's count of frames, from packets that are numbered by turn."""
    sent, packet = max(zip(grant.rounds, grant.packets, strict=True))
    return ((packet >> 8) + max(sent, 0)) % _TURNS


class SendingProcess:
    """The packets that one process has under way. Fill its vacant places, then ask for a frame.

    packets, mcs: (groups, streams), as in a `Grant`. payloads: as in a `Frame`.
    frame: the number of its last frame. shaper: builds a frame on the report on that one.
    """

    def __init__(
        self, number: int, transport: Transport, reports: ReportFormat | None = None
    ) -> None:
        self.number, self.frame, self._transport = number, 0, transport
        self.schedule = Schedule(transport.settings, transport.groups)
        self.payloads = np.zeros((*transport.shape, transport.payload_size), np.uint8)
        self.packets, self.mcs = np.zeros((2, *self.schedule.rounds.shape), np.int64)
        self.shaper = Shaper(reports) if reports else None
        settings = transport.settings
        self._hop, self._turn = Hop(hop_kinds(settings)), 0
        self._by_turn = settings.ack_groups > 1 and settings.waveform != "none"

    def set_hopping(self, kinds: tuple[str, ...]) -> None:
        """From the next frame on. A receiver follows the header, so packets may be under way."""
        self._hop = Hop(kinds, self._hop.step)

    def packet(self, group: int, stream: int) -> Bytes:
        """A (blocks, bytes) view of one packet's payloads, for its MCS."""
        return self._transport.packet(self.payloads, group, stream, self.mcs[group, stream])

    def next_frame(self, session: int, frame: int, new: Mask) -> Frame:
        """new: (groups, streams), the places that have just been filled."""
        self.schedule.start(new)
        self.frame, self._turn = frame, self._turn + 1
        self.packets[new] = (
            number_by_turn(self.number, self._turn) if self._by_turn else frame % (1 << 32)
        )
        rounds = tuple(self.schedule.rounds.ravel().tolist())
        self._hop = self._hop.next(repeats=max(rounds) > 0)
        grant = Grant(
            session=session,
            frame=frame % (1 << 32),
            process=self.number,
            packets=tuple(self.packets.ravel().tolist()),
            rounds=rounds,
            mcs=() if self._transport.is_fixed else tuple(self.mcs.ravel().tolist()),
            hop=self._hop,
        )
        plain = Frame(grant, self.payloads)
        return self.shaper.shape(plain) if self.shaper else plain
