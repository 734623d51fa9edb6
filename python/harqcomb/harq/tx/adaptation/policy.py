"""What every policy of link adaptation offers, and the statistics that they share."""

from typing import Protocol

from harqcomb.simd import Floats, Integers, Mask

JUMP = 4  # so many reports in a row, all far to one side, mean a new channel


class LinkAdaptation(Protocol):
    """A policy that learns from feedback alone. All arrays are (groups, streams)."""

    def usable(self, rounds: Integers) -> Mask:
        """The places in which a packet may start, beside those of a process that go on."""

    def choose(self, process: int, stream: int) -> int:
        """Start a packet. Gives its MCS."""

    def learn(
        self, process: int, mcs: Integers, rounds: Integers, passed: Mask, report: bytes
    ) -> None:
        """Take the feedback on a frame that was heard. report: its CQIs."""


def has_jumped(decibels: Floats) -> bool:
    """Whether the last `JUMP` of (reports,) come from another channel than the rest."""
    earlier, recent = decibels[:-JUMP], decibels[-JUMP:]
    if len(earlier) < JUMP:
        return False
    offsets = (recent - earlier.mean()) / (2.5 * earlier.std() + 1)
    return bool(offsets.min() > 1 or offsets.max() < -1)


def persistence(before: Floats, after: Floats) -> float:
    """How much of a change in quality outlasts the round trip: the slope of a regression on
    (reports,), or 0 if that could be chance. It is near 1 in slow fading, and 0 in fast."""
    x, y = before - before.mean(), after - after.mean()
    xx, xy, yy = float(x @ x), float(x @ y), float(y @ y)
    return min(xy / xx, 1) if xy > 2.5 * (xx * yy / len(x)) ** 0.5 else 0.0


def linear(decibels: Floats) -> Floats:
    return 10 ** (decibels / 10)
