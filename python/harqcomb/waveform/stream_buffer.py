"""The part of a stream that the search for bursts still needs."""

from collections.abc import Callable, Sequence

import numpy as np

from harqcomb.simd import Complex

#: From the array that a burst has been left in, to another of its shape that is free.
NextArray = Callable[[Complex], Complex]


class StreamBuffer:
    """A window on a stream, which moves to another array after each burst.

    The burst thus stays where it is without being copied, for whoever is to demodulate it.

    samples: (rx, 2 * room). Column 0 holds sample `origin` of the stream, and `end` is the first
    that has yet to come. The second half is used only by `take_back`.
    """

    def __init__(self, rx: int, room: int) -> None:
        self.room, self.origin, self.end = room, 0, 0
        self.samples, other = np.zeros((2, rx, 2 * room), np.complex64)
        first = self.samples
        self._next_array: NextArray = lambda left: other if left is first else first
        self._left = self.samples, 0

    def use(self, first: Complex, next_array: NextArray) -> None:
        """From now on, keep samples in these arrays. first: of the shape of `samples`."""
        if first.shape != self.samples.shape or first.dtype != np.complex64:
            raise ValueError(f"expected complex64 {self.samples.shape}, not {first.shape}")
        self._move(first, self.origin)
        self._next_array = next_array

    def restart(self, position: int, silence: int) -> None:
        """Hold nothing but so many zeros before a position in the stream."""
        self.samples[:, :silence] = 0
        self.origin, self.end = position - silence, position

    def append(self, rows: Sequence[Complex], first: int, count: int) -> None:
        """rows: (n,) for each antenna, of which `count` samples from `first` on are taken."""
        at = self.end - self.origin
        for kept, row in zip(self.samples, rows, strict=True):
            kept[at : at + count] = row[first : first + count]
        self.end += count

    def forget_before(self, position: int) -> None:
        if position > self.origin:
            self._move(self.samples, position)

    def leave_behind(self, position: int) -> None:
        """As `forget_before`, but the present array is not written to again until the next call."""
        self._left = self.samples, self.origin
        self._move(self._next_array(self.samples), position)

    def take_back(self, position: int) -> None:
        """Hold the stream from a position in what was last left behind."""
        left, origin = self._left
        count, held = self.origin - position, self.end - self.origin
        if count > 0:
            self.samples[:, count : count + held] = self.samples[:, :held]
            self.samples[:, :count] = left[:, position - origin : self.origin - origin]
            self.origin = position

    def _move(self, target: Complex, position: int) -> None:
        first, count = position - self.origin, self.end - position
        target[:, :count] = self.samples[:, first : first + count]
        self.samples, self.origin = target, position
