"""The streaming demodulator: it buffers samples, finds heads, and hands on whole bursts."""

from collections.abc import Generator, Iterator, Sequence
from typing import Protocol

import numpy as np

from harqcomb.observation import Observation
from harqcomb.simd import Complex, aligned_zeros
from harqcomb.waveform.base import Burst
from harqcomb.waveform.interference.levelling import MARGIN, Leveller
from harqcomb.waveform.interference.spectrogram import HOP, OVERHANG
from harqcomb.waveform.sync.format import BLOCK, HEAD_SAMPLES, PREAMBLE_SAMPLES
from harqcomb.waveform.sync.lock import HeadReceiver, Lock
from harqcomb.waveform.sync.search import SEARCH_REACH, search

# Samples kept from before the place of the search: a burst can turn out to have begun there.
_HISTORY = 2 * BLOCK
_FIRST_STRETCH, _LAST_STRETCH = BLOCK, 16384
# Levelled with a stretch: a block before it, and a head that is confirmed a little after its end.
_AROUND = BLOCK + BLOCK // 2 + HEAD_SAMPLES
# Beyond a stretch and a head: the most that a search runs on, with rounding and margins.
_AFTER = SEARCH_REACH - PREAMBLE_SAMPLES + BLOCK + 4 * HOP + MARGIN
_LIKELY_PAUSE = 2 * BLOCK  # between bursts that follow each other
_READ_AHEAD = _LAST_STRETCH + HEAD_SAMPLES + _AFTER


class Body(Protocol):
    """The receiver of what follows the head.

    spread: the delay spread that it can use. longest: the most that `length` gives.
    observation: where it puts that of the next burst.
    """

    spread: int
    longest: int
    observation: Observation

    def length(self, lock: Lock) -> int:
        """The samples that a burst may take up, from its start on. OVERHANG more are read."""

    def receive(self, samples: Complex, lock: Lock, origin: int) -> tuple[Burst, bool]:
        """The burst in (rx, n) samples whose first column is sample `origin` of the stream, and
        whether it lasted to its end."""


def _longest_stretch(burst_samples: int) -> int:
    within = min(max(burst_samples - HEAD_SAMPLES - _AFTER, _FIRST_STRETCH), _LAST_STRETCH)
    return within // HOP * HOP


class StreamDemodulator:
    """A `Demodulator` for any waveform that begins with the head."""

    def __init__(self, body: Body, rx: int, tx: int) -> None:
        self.frames_detected = self.header_errors = 0
        self._head, self._body = HeadReceiver(rx, tx, body.spread), body
        room = body.longest + OVERHANG + 2 * (_HISTORY + _READ_AHEAD)
        self._buffer = aligned_zeros((rx, room), np.complex64)
        # Unlike NumPy, these keep the GIL while they copy. Getting it back takes longer.
        self._words = [row.view(np.uint64).data for row in self._buffer]
        self._leveller = Leveller(rx)
        self._restart(0)

    def push(self, samples: Sequence[Complex] | Complex) -> Iterator[Burst]:
        rows = [np.asarray(row) for row in samples]
        if len(rows) != len(self._buffer) or any(row.shape != (rows[0].size,) for row in rows):
            shapes = [row.shape for row in rows[:8]]
            raise ValueError(f"expected {len(self._buffer)} rows of equal length, not {shapes}")
        return self._consume(rows)

    def flush(self) -> Iterator[Burst]:
        end = self._origin + self._filled
        silence = np.broadcast_to(np.complex64(0), self._body.longest + OVERHANG + _READ_AHEAD)
        try:
            yield from self._consume([silence] * len(self._buffer))
        finally:
            self._restart(end)

    def write_to(self, observation: Observation) -> None:
        shape = self._body.observation.channel.shape
        if observation.channel.shape != shape:
            raise ValueError(f"expected tiles of {shape}, not {observation.channel.shape}")
        self._body.observation = observation

    def _restart(self, position: int) -> None:
        self._buffer[:, :_HISTORY] = 0
        # Column 0 holds sample `_origin` of the stream. The next four count as it does.
        self._origin, self._filled = position - _HISTORY, _HISTORY
        self._place = self._needed = self._wanted = self._likely_end = position
        self._counted_until, self._period = position - _HISTORY, 0
        self._last: Lock | None = None
        self._interfered = False
        self._unread: list[int] = []  # starts in this stretch whose header failed
        self._steps = self._run()

    def _consume(self, rows: list[Complex]) -> Iterator[Burst]:
        done, length = 0, len(rows[0])
        while True:
            while self._origin + self._filled >= (self._wanted if done < length else self._needed):
                burst = next(self._steps)
                if burst is not None:
                    yield burst
            if done == length:
                return
            # Nothing is read past a burst's likely end. So little is left, and is cheap to move.
            little = self._origin + self._filled - self._place < HEAD_SAMPLES
            if little or self._wanted - self._origin > self._buffer.shape[1]:
                self._discard(self._place - _HISTORY - self._origin)
            end = min(max(self._wanted, self._likely_end) - self._origin, self._buffer.shape[1])
            count = min(length - done, end - self._filled)
            for kept, row in zip(self._buffer, rows, strict=True):
                kept[self._filled : self._filled + count] = row[done : done + count]
            self._filled, done = self._filled + count, done + count

    def _discard(self, count: int) -> None:
        if count > 0:
            self._filled, self._origin = self._filled - count, self._origin + count
            for words in self._words:
                words[: self._filled] = words[count : count + self._filled]

    def _run(self) -> Iterator[Burst | None]:
        """The receiver as a coroutine. After a bare `yield` it resumes once the stream has
        reached `_wanted`, or `_needed` if no more has come; by then the buffer may have moved.

        The stream is searched a stretch at a time: as it is, and then with its interference
        levelled. A stretch is shorter than the longest burst, or than the last if that met
        interference, so that a burst which only levelling finds is not held back or passed over.
        """
        stretch, longest = _FIRST_STRETCH, _longest_stretch(self._body.longest)
        while True:
            plain, end = yield from self._find_plainly(self._place, stretch)
            lock = plain or (yield from self._find_levelled(end))
            self._count_errors(lock)
            if lock is None:
                self._place, stretch = end, min(2 * stretch, longest)
                continue
            self.frames_detected += 1
            start, last = lock.start, self._last
            self._last, self._period = lock, start - last.start if last else 0
            length = self._body.length(lock)
            yield from self._wait_for(start + length + OVERHANG)
            own = lock._replace(start=start - self._origin)
            burst, whole = self._body.receive(self._buffer, own, self._origin)
            # If the radio dropped samples, the next burst begins within this one.
            self._place = start + (length - BLOCK // 2 if whole else PREAMBLE_SAMPLES)
            stretch, self._interfered = _FIRST_STRETCH, burst.sinr < min(burst.snr - 3, 0)
            self._likely_end = start + 2 * length + OVERHANG + _LIKELY_PAUSE
            hidden = plain is None or burst.sinr < burst.snr
            longest = _longest_stretch(length if hidden else self._body.longest)
            yield burst

    def _wait_for(self, sample: int) -> Iterator[None]:
        self._needed = self._wanted = sample
        yield None

    def _search(self, place: int, end: int) -> Generator[None, None, tuple[bool, int, float]]:
        """As `search`, in samples of the stream. It looks at what has come before it waits for
        more, since nothing may follow a short burst."""
        while True:
            self._needed, self._wanted = min(place + SEARCH_REACH, end), end
            yield None
            reached = min(self._origin + self._filled, end)
            found, column, cfo = search(self._buffer, place - self._origin, reached - self._origin)
            place = self._origin + column
            if found or reached == end:
                return found, place, cfo

    def _find_plainly(
        self, place: int, stretch: int
    ) -> Generator[None, None, tuple[Lock | None, int]]:
        """A head in the stretch from `place` on, if any, and where the next stretch begins.

        Here and below, a lock's `start` counts samples of the stream.
        """
        end = place + stretch + SEARCH_REACH
        while place + SEARCH_REACH <= end:
            found, place, cfo = yield from self._search(place, end)
            if not found:
                break
            confirmed = self._head.confirm(self._buffer, place - self._origin, cfo)
            if confirmed is None:
                place += BLOCK
                continue
            start, cfo = self._origin + confirmed[0], confirmed[1]
            yield from self._wait_for(start + HEAD_SAMPLES)
            lock = self._read(self._buffer, self._origin, start, cfo)
            # Interference that lets the header through may still blur its timing.
            if lock is None or self._interfered:
                yield from self._wait_for(start + HEAD_SAMPLES + MARGIN)
                levelled = self._level(start, HEAD_SAMPLES)
                lock = (levelled and self._read(*levelled, start, cfo)) or lock
            if lock:
                return lock, place
            self._unread.append(start)
            # It may have been the first part of a preamble, so search on from close by.
            place += BLOCK // 2
        return None, place

    def _find_levelled(self, end: int) -> Generator[None, None, Lock | None]:
        """A head that starts before `end`, and that interference hid."""
        place, count = self._place, end - self._place + _AROUND
        # Rounded, since each length needs its own plans for the FFT.
        first, count = place - BLOCK, count + -count % (4 * HOP)
        if following := (yield from self._find_meanwhile(end, first + count + MARGIN)):
            return following
        yield from self._wait_for(first + count + MARGIN)
        levelled = self._level(first, count)
        if levelled is None:
            return None
        samples, origin = levelled
        for rough, cfo in self._proposals(samples, origin, end):
            confirmed = self._head.confirm(samples, rough - origin, cfo)
            if confirmed is None:
                continue
            start = origin + confirmed[0]
            if lock := self._read(samples, origin, start, confirmed[1]):
                return lock
            self._unread.append(start)
        return None

    def _find_meanwhile(self, place: int, awaited: int) -> Generator[None, None, Lock | None]:
        """If the stream pauses before an awaited sample: an elastic burst from `place` on.

        It may be so short that the stream ends with it, and the awaited sample never comes.
        """
        self._needed, self._wanted = place, awaited
        yield None
        if self._origin + self._filled >= awaited or (self._last and not self._last.shape):
            return None
        known = len(self._unread)
        lock, _ = yield from self._find_plainly(place, awaited - place - SEARCH_REACH)
        del self._unread[known:]  # they will be met again
        return lock if lock and lock.shape else None

    def _proposals(self, samples: Complex, origin: int, end: int) -> Iterator[tuple[int, float]]:
        """Rough starts before `end` in levelled samples, each with a carrier offset."""
        place = self._place
        while place < end:
            found, column, cfo = search(samples, place - origin, end + SEARCH_REACH - origin)
            place = origin + column
            if not found or place >= end:
                break
            yield place, cfo
            place += BLOCK // 2
        # The search needs the preamble's middle block. Bursts that follow each other do not.
        if self._last and self._place <= self._last.start + self._period < end:
            yield self._last.start + self._period, self._last.cfo

    def _level(self, first: int, count: int) -> tuple[Complex, int] | None:
        """Levelled samples, and which sample of the stream is their first; None if white."""
        levelled = self._leveller.level(self._buffer, first - self._origin, count)
        return levelled and (levelled[0], levelled[1] + self._origin)

    def _read(self, samples: Complex, origin: int, start: int, cfo: float) -> Lock | None:
        lock = self._head.read(samples, start - origin, cfo)
        return lock and lock._replace(start=lock.start + origin)

    def _count_errors(self, lock: Lock | None) -> None:
        """A preamble may be found several times and at wrong places, but counts once."""
        for start in sorted(self._unread):
            mistaken = lock is not None and abs(start - lock.start) < PREAMBLE_SAMPLES
            if start >= self._counted_until and not mistaken:
                self.frames_detected += 1
                self.header_errors += 1
                self._counted_until = start + PREAMBLE_SAMPLES
        self._unread.clear()
