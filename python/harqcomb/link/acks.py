"""The ACK window: the verdicts on all the frames that one sender can be waiting for."""

from itertools import repeat

from harqcomb.link.feedback import Feedback, pack_verdict
from harqcomb.link.framing import Framing
from harqcomb.link.header import NUMBERS, distance
from harqcomb.simd import Mask


class AckWindow:
    """Takes frames in any order, and gives the feedback that is due after each.

    A sender takes a frame for missed once a later one has been answered. So feedback speaks of no
    frame beyond the oldest that is still being worked on.
    """

    def __init__(self, session: int, framing: Framing) -> None:
        self._session, self._size = session, framing.settings.processes
        self._missed = bytes(framing.verdict_bytes), bytes(framing.cqi_bytes)
        # By frame numbers that do not wrap.
        self._finished: dict[int, tuple[bytes, bytes]] = {}
        self._open: set[int] = set()
        self._oldest = self._newest = 0

    def begin(self, frame: int) -> None:
        """A frame has been heard. Call this in the order of the air, if `finish` may not be."""
        number = self._place(frame)
        self._open.add(number)

    def finish(self, frame: int, decoded: Mask | None, cqi: bytes = b"") -> Feedback | None:
        """decoded: (groups, streams); None for a poll, or a frame that was of no use.

        Gives None while the first frame is still open.
        """
        number = self._place(frame)
        self._open.discard(number)
        known = self._finished.setdefault(number, self._missed)
        if decoded is not None and known is self._missed:
            self._finished[number] = pack_verdict(decoded), cqi or self._missed[1]
        last = min(self._open) - 1 if self._open else self._newest
        first = max(last - self._size + 1, self._oldest)
        if len(self._finished) > 2 * self._size:
            self._finished = {key: each for key, each in self._finished.items() if key >= first}
        if last < first:
            return None
        entries = map(self._finished.get, range(last, first - 1, -1), repeat(self._missed))
        verdicts, cqis = map(b"".join, zip(*entries, strict=True))
        width = len(self._missed[0])
        return Feedback(self._session, last % NUMBERS, verdicts, qualities=cqis, width=width)

    def _place(self, frame: int) -> int:
        number = self._newest + distance(frame, self._newest)
        # A sender never waits for a frame so old. It has started again, or a recording has.
        anew = number <= self._newest - self._size and number not in self._open
        if anew or not (self._finished or self._open):
            self._finished, self._open = {}, set()
            self._oldest = self._newest = number
        self._oldest, self._newest = min(self._oldest, number), max(self._newest, number)
        return number
