"""A block that mistreats feedback, to show that the link survives it."""

import numpy as np

from gnuradio.harqcomb._runtime.pdus import Pmt
from gnuradio.harqcomb.blocks.base import Block

_LONGEST_DELAY = 8


class FeedbackFaults(Block):
    """Loses, delays and doubles the given shares of messages.

    A delay lasts for up to eight later messages and not for a time, so one seed gives one result.
    seen, passed: messages in and out.
    """

    def __init__(self, loss: float, delay: float, doubling: float, seed: int) -> None:
        super().__init__("Feedback Faults")
        self._shares, self._random = (loss, delay, doubling), np.random.default_rng(seed)
        self._late: dict[int, list[Pmt]] = {}
        self.seen = self.passed = 0
        self._add_input("in", self._take)
        self._add_outputs("out")

    def _take(self, message: Pmt) -> None:
        lost, delayed, doubled = self._random.random(3) < self._shares
        due = self.seen + (int(self._random.integers(1, _LONGEST_DELAY + 1)) if delayed else 0)
        if not lost:
            self._late.setdefault(due, []).extend([message] * (2 if doubled else 1))
        # The newest first, so that a delayed message is also out of order.
        for each in reversed(self._late.pop(self.seen, [])):
            self._publish("out", each)
            self.passed += 1
        self.seen += 1
