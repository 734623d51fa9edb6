"""The values that pass between the layers: grant, frame, slot and verdict."""

from typing import NamedTuple

from harqcomb.modem.hopping import Hop
from harqcomb.observation import Observation
from harqcomb.simd import Bytes, Complex, Integers, Mask
from harqcomb.waveform.base import Burst

NO_ROUND = -1


class Grant(NamedTuple):
    """What one frame carries. It comes from a header on the air, or from the simulator.

    A frame holds a packet on each stream of each *group*, which is a run of vectors. Most links
    have one group. The tuples have an entry for each packet, group by group.

    session: who sent it; chosen by the sender when it starts. frame: that sender's count of frames.
    packets: each packet's number, which no other packet in its place has had lately.
    rounds: from 0, or NO_ROUND for silence. A frame with no packet at all is a poll: it repeats
    the last frame's number and only asks for feedback.
    informed: the frame is built on the report on its process's last frame. If not, it is Chase.
    mcs: each packet's row of the MCS table; empty if that has only one.
    hop: how the symbols were moved on their way to the air.
    """

    session: int
    frame: int
    process: int
    packets: tuple[int, ...]
    rounds: tuple[int, ...]
    informed: bool = False
    mcs: tuple[int, ...] = ()
    hop: Hop = Hop()

    @property
    def is_poll(self) -> bool:
        return max(self.rounds) < 0


class Transmission(NamedTuple):
    """A grant spelt out for each code block. All arrays are (blocks, streams).

    keys: uint64, the block's scrambling key. Different packets have different keys.
    rounds: int64, from 0; NO_ROUND where the stream is silent, or has fewer blocks than others.
    mcs: int64 rows of the MCS table, or None if it has only one.
    """

    keys: Integers
    rounds: Integers
    mcs: Integers | None = None

    @property
    def active(self) -> Mask:
        return self.rounds >= 0


class Shaped(NamedTuple):
    """What a frame sends when it is built on a report.

    signal: (tx, vectors). gain: at most 1, for the whole burst. Scaling the training with the data
    holds the power without the receiver having to be told.
    """

    signal: Complex
    gain: float


class Frame(NamedTuple):
    """What a sender hands to the air.

    payloads: (blocks, streams, bytes of the largest block).
    overhead: with ACK groups, the waveform's code for the prefix and training that it is to have.
    """

    grant: Grant
    payloads: Bytes
    shaped: Shaped | None = None
    overhead: int = 0


class Slot(NamedTuple):
    """One frame as it was received: all that a HARQ process is told.

    observation: of the vectors that carry code blocks, with any hop undone.
    burst: what the waveform measured; None for bare vectors.
    """

    grant: Grant
    transmission: Transmission
    observation: Observation
    burst: Burst | None = None

    @property
    def measured(self) -> Burst:
        """`burst`, for those who only ever see slots from the air."""
        assert self.burst is not None
        return self.burst


class Verdict(NamedTuple):
    """What became of a slot. It shares no memory with the process that gave it.

    passed: (blocks, streams), the code blocks that have passed their CRC, now or earlier.
    payloads: as in a `Frame`; a block that failed holds the decoder's best guess.
    cqi, report: what goes back to the sender beside the ACKs, if the link uses either.
    """

    passed: Mask
    payloads: Bytes
    cqi: bytes = b""
    report: bytes = b""
