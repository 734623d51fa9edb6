"""When a sender polls, and when it has waited in vain. This is the link's only use of a clock."""

import time
from collections.abc import Callable

from gnuradio.harqcomb.blocks.base import buffer_samples
from harqcomb.harq.grant import Frame
from harqcomb.link.sender import Sender

_SHORTEST_WAIT, LONGEST_WAIT = 0.1, 1.0
_ROUND_TRIPS = 4
_STUCK_SECONDS = 5.0
_BUFFERS = 4  # between the two ends, at most

NO_ACKS = "no packet is acknowledged"
NO_FEEDBACK = "no feedback comes"


class Pacer:
    """Gives a sender's frames, with polls while it waits for feedback.

    Polls pass through the same stream as the frames. So a slow receiver holds them back too, and
    causes neither a retransmission nor a time-out.

    drained: if set, it tells whether all that was sent has been received and answered. Polls then
    wait for that and not for the clock, so that a run does not depend on the machine's speed.
    """

    def __init__(self, sender: Sender, burst_samples: int, timeout: float) -> None:
        self.drained: Callable[[], bool] | None = None
        self.waiting = False
        self._sender, self._timeout = sender, timeout
        self._buffered_polls = _BUFFERS * (buffer_samples(burst_samples) // burst_samples + 2)
        self._sent_at = self._first_poll_at = time.monotonic()
        self._round_trip = 0.0

    def next_frame(self) -> Frame | None:
        sender, now = self._sender, time.monotonic()
        frame, waited = sender.next_frame(), now - self._sent_at
        if frame is not None and self.waiting:
            self._round_trip += (waited - self._round_trip) / 4
        self.waiting = frame is None and sender.awaiting_feedback
        if self.waiting and self._poll_is_due(waited):
            if not sender.unanswered_polls:
                self._first_poll_at = now
            frame = sender.poll()
        if frame is not None:
            self._sent_at = now
        return frame

    def _poll_is_due(self, waited: float) -> bool:
        if self.drained:
            return self.drained() or waited > _STUCK_SECONDS
        return waited > min(max(_ROUND_TRIPS * self._round_trip, _SHORTEST_WAIT), LONGEST_WAIT)

    def trouble(self) -> str:
        """Why the link seems dead, or nothing."""
        if self._sender.hopeless:
            return NO_ACKS
        unanswered = self._sender.unanswered_polls > self._buffered_polls
        late = time.monotonic() - self._first_poll_at > self._timeout
        return NO_FEEDBACK if unanswered and late else ""
