"""The streaming demodulator: it buffers samples, finds heads, and hands on whole bursts."""

from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from harqcomb.simd import Complex, aligned_zeros
from harqcomb.waveform.base import Burst
from harqcomb.waveform.head.format import BLOCK, HEAD_SAMPLES, PREAMBLE_SAMPLES, HeadFormat
from harqcomb.waveform.head.receiver import HeadReceiver, Lock
from harqcomb.waveform.head.search import SEARCH_REACH, search

# Samples kept from before the place of the search: a burst can turn out to have begun there.
_HISTORY = 2 * BLOCK
_READ_AHEAD = 16384


class Body(Protocol):
    """The receiver of what follows the head.

    spread: the delay spread that it can use. reach: the samples that it reads from `Lock.start` on.
    """

    spread: int
    reach: int

    def receive(self, samples: Complex, lock: Lock, origin: int) -> tuple[Burst, bool]:
        """The burst in (rx, n) samples whose first column is sample `origin` of the stream, and
        whether it lasted to its end."""


class StreamDemodulator:
    """A `Demodulator` for any waveform that begins with the head."""

    def __init__(self, head: HeadFormat, body: Body, rx: int) -> None:
        self.frames_detected = self.header_errors = 0
        self._head, self._body = HeadReceiver(head, rx, body.spread), body
        self._buffer = aligned_zeros((rx, body.reach + 2 * (_HISTORY + _READ_AHEAD)), np.complex64)
        self._restart(0)

    def push(self, samples: Sequence[Complex] | Complex) -> Iterator[Burst]:
        rows = [np.asarray(row) for row in samples]
        if len(rows) != len(self._buffer) or any(row.shape != (rows[0].size,) for row in rows):
            shapes = [row.shape for row in rows[:8]]
            raise ValueError(f"expected {len(self._buffer)} rows of equal length, not {shapes}")
        return self._consume(rows)

    def flush(self) -> Iterator[Burst]:
        end = self._origin + self._filled
        silence = np.broadcast_to(np.complex64(0), self._body.reach + SEARCH_REACH)
        try:
            yield from self._consume([silence] * len(self._buffer))
        finally:
            self._restart(end)

    def _restart(self, position: int) -> None:
        self._buffer[:, :_HISTORY] = 0
        # Column 0 holds sample `_origin` of the stream. `_place` and `_needed` count as it does.
        self._origin, self._filled = position - _HISTORY, _HISTORY
        self._place = self._needed = position
        self._steps = self._run()

    def _consume(self, rows: list[Complex]) -> Iterator[Burst]:
        done, length = 0, len(rows[0])
        while True:
            while self._origin + self._filled >= self._needed:
                burst = next(self._steps)
                if burst is not None:
                    yield burst
            if done == length:
                return
            # Only a search reads ahead. So little is left after a burst, and is cheap to move.
            searching = self._needed == self._place + HEAD_SAMPLES
            until = self._needed + _READ_AHEAD * searching
            if searching or until - self._origin > self._buffer.shape[1]:
                self._discard(self._place - _HISTORY - self._origin)
            count = min(length - done, until - self._origin - self._filled)
            for kept, row in zip(self._buffer, rows, strict=True):
                kept[self._filled : self._filled + count] = row[done : done + count]
            self._filled, done = self._filled + count, done + count

    def _discard(self, count: int) -> None:
        if count > 0:
            self._filled, self._origin = self._filled - count, self._origin + count
            for kept in self._buffer:
                kept[: self._filled] = kept[count : count + self._filled]

    def _run(self) -> Iterator[Burst | None]:
        """The receiver as a coroutine. After a bare `yield` it resumes once the stream has
        reached `_needed`; by then the buffer may have moved."""
        samples, counted_until = self._buffer, -_HISTORY
        while True:
            # No burst is shorter than this, so none is held back.
            self._needed = self._place + HEAD_SAMPLES
            yield None
            found, column, cfo = search(samples, self._place - self._origin, self._filled)
            self._place = self._origin + column
            if not found:
                continue
            confirmed = self._head.confirm(samples, column, cfo)
            if confirmed is None:
                self._place += BLOCK
                continue
            start = self._origin + confirmed[0]
            self._needed = start + HEAD_SAMPLES
            yield None
            lock = self._head.read(samples, start - self._origin, confirmed[1])
            if lock is None:
                # It may have been the first part of a preamble, so search on from close by.
                # That can find this one again, but it counts once.
                self._place += BLOCK // 2
                if start >= counted_until:
                    self.frames_detected += 1
                    self.header_errors += 1
                    counted_until = start + PREAMBLE_SAMPLES
                continue
            self.frames_detected += 1
            start = self._origin + lock.start
            self._needed = start + self._body.reach
            yield None
            lock = lock._replace(start=start - self._origin)
            burst, whole = self._body.receive(samples, lock, self._origin)
            # If the radio dropped samples, the next burst begins within this one.
            self._place = start + (self._body.reach - BLOCK // 2 if whole else PREAMBLE_SAMPLES)
            yield burst
