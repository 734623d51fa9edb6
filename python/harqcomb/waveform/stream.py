"""The streaming demodulator: it buffers samples, finds heads, and hands on whole bursts."""

from collections.abc import Generator, Iterator, Sequence
from typing import Protocol

import numpy as np

from harqcomb.simd import Complex
from harqcomb.waveform.base import Burst, Capture
from harqcomb.waveform.interference.levelling import MARGIN, Leveller
from harqcomb.waveform.interference.spectrogram import HOP, OVERHANG
from harqcomb.waveform.stream_buffer import StreamBuffer
from harqcomb.waveform.sync.format import BLOCK, HEAD_SAMPLES, PREAMBLE_SAMPLES
from harqcomb.waveform.sync.head import HeadReceiver
from harqcomb.waveform.sync.lock import Lock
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
    """The receiver of what follows the head. It keeps nothing from one burst to the next.

    spread: the delay spread that it can use. longest: the most samples that `extent` gives.
    """

    spread: int
    longest: int

    def extent(self, lock: Lock) -> tuple[int, int]:
        """The samples that a burst may take up from its start on, and the vectors that it holds.

        OVERHANG more samples are read.
        """

    def receive(self, samples: Complex, lock: Lock, origin: int) -> Burst:
        """The burst in (rx, n) samples whose first column is sample `origin` of the stream."""


def _longest_stretch(burst_samples: int) -> int:
    within = min(max(burst_samples - HEAD_SAMPLES - _AFTER, _FIRST_STRETCH), _LAST_STRETCH)
    return within // HOP * HOP


def _first_stretch(pause: int, burst_samples: int) -> int:
    """After a burst: one that reaches the next, if that follows a short pause like the last."""
    stretch = (max(pause, 0) + BLOCK + BLOCK // 4) // BLOCK * BLOCK
    fits = stretch <= min(HEAD_SAMPLES - BLOCK, _longest_stretch(burst_samples))
    return stretch if fits else _FIRST_STRETCH


class StreamDemodulator:
    """A `Demodulator` for any waveform that begins with the head."""

    def __init__(self, body: Body, rx: int, tx: int, *, robust: bool) -> None:
        self.frames_detected = self.header_errors = 0
        self._head, self._body = HeadReceiver(rx, tx, body.spread), body
        self.buffer = StreamBuffer(rx, body.longest + OVERHANG + 2 * (_HISTORY + _READ_AHEAD))
        self._leveller = Leveller(rx) if robust else None
        self._restart(0)

    def push(self, samples: Sequence[Complex] | Complex) -> Iterator[Burst]:
        return (capture.burst() for capture in self.find(samples))

    def flush(self) -> Iterator[Burst]:
        return (capture.burst() for capture in self.find_last())

    def find(self, samples: Sequence[Complex] | Complex) -> Iterator[Capture]:
        rows, antennas = [np.asarray(row) for row in samples], len(self.buffer.samples)
        if len(rows) != antennas or any(row.shape != (rows[0].size,) for row in rows):
            shapes = [row.shape for row in rows[:8]]
            raise ValueError(f"expected {antennas} rows of equal length, not {shapes}")
        return self._consume(rows)

    def find_last(self) -> Iterator[Capture]:
        end = self.buffer.end
        silence = np.broadcast_to(np.complex64(0), self._body.longest + OVERHANG + _READ_AHEAD)
        try:
            yield from self._consume([silence] * len(self.buffer.samples))
        finally:
            self._restart(end)

    def demodulate(self, samples: Complex, lock: Lock, origin: int) -> Burst:
        return self._body.receive(samples, lock, origin)

    def _restart(self, position: int) -> None:
        self.buffer.restart(position, _HISTORY)
        # These count samples of the stream.
        self._place = self._needed = self._wanted = self._likely_end = position
        self._counted_until, self._period = position - _HISTORY, 0
        self._last: Lock | None = None
        self._capture: Capture | None = None  # of that burst
        self._unread: list[int] = []  # starts in this stretch whose header failed
        self._steps = self._run()

    def _consume(self, rows: list[Complex]) -> Iterator[Capture]:
        buffer, done, length = self.buffer, 0, len(rows[0])
        while True:
            while buffer.end >= (self._wanted if done < length else self._needed):
                capture = next(self._steps)
                if capture is not None:
                    yield capture
            if done == length:
                return
            # Nothing is read past a burst's likely end. So little is left, and is cheap to move.
            little = buffer.end - self._place < HEAD_SAMPLES
            if little or self._wanted - buffer.origin > buffer.room:
                buffer.forget_before(self._place - _HISTORY)
            end = min(max(self._wanted, self._likely_end), buffer.origin + buffer.room)
            count = min(length - done, end - buffer.end)
            buffer.append(rows, done, count)
            done += count

    def _run(self) -> Iterator[Capture | None]:
        """The receiver as a coroutine. After a bare `yield` it resumes once the stream has
        reached `_wanted`, or `_needed` if no more has come; by then the buffer may have moved.

        The stream is searched a stretch at a time: as it is, and then with its interference
        levelled. A stretch is shorter than the longest burst, or than the last if that met
        interference, so that a burst which only levelling finds is not held back or passed over.

        Where a clear head follows a burst at once, nothing is asked of that burst's body. So the
        search can run ahead of the workers that demodulate, and finds the same without them.
        """
        buffer, stretch, longest = self.buffer, _FIRST_STRETCH, _longest_stretch(self._body.longest)
        unasked: Capture | None = None
        levelled, start, length = False, 0, 0
        while True:
            plain, end = yield from self._find_plainly(self._place, stretch)
            if unasked and not plain:
                burst, unasked = unasked.hindsight(), None
                hidden = levelled or burst.sinr < burst.snr
                longest = _longest_stretch(length if hidden else self._body.longest)
                if not burst.whole:  # the radio dropped samples, and the next may begin within it
                    self._place, stretch = start + PREAMBLE_SAMPLES, _FIRST_STRETCH
                    buffer.take_back(self._place - _HISTORY)
                    self._unread.clear()
                    continue
            lock = plain or (yield from self._find_levelled(end))
            self._count_errors(lock)
            if lock is None:
                self._place, stretch = end, min(2 * stretch, longest)
                continue
            self.frames_detected += 1
            start, last, levelled = lock.start, self._last, plain is None
            self._last, self._period = lock, start - last.start if last else 0
            pause = self._period - length + BLOCK // 2
            length, vectors = self._body.extent(lock)
            yield from self._wait_for(start + length + OVERHANG)
            own = lock._replace(start=start - buffer.origin)
            unasked = self._capture = Capture(self, buffer.samples, own, buffer.origin, vectors)
            yield unasked
            self._place, stretch = start + length - BLOCK // 2, _first_stretch(pause, length)
            self._likely_end = start + 2 * length + OVERHANG + _LIKELY_PAUSE
            buffer.leave_behind(self._place - _HISTORY)

    def _was_jammed(self) -> bool:
        """Whether the last burst met interference that was stronger than itself."""
        if self._capture is None:
            return False
        burst = self._capture.hindsight()
        return burst.sinr < min(burst.snr - 3, 0)

    def _wait_for(self, sample: int) -> Iterator[None]:
        self._needed = self._wanted = sample
        yield None

    def _search(self, place: int, end: int) -> Generator[None, None, tuple[bool, int, float]]:
        """As `search`, in samples of the stream. It looks at what has come before it waits for
        more, since nothing may follow a short burst."""
        while True:
            self._needed, self._wanted = min(place + SEARCH_REACH, end), end
            yield None
            origin, reached = self.buffer.origin, min(self.buffer.end, end)
            found, column, cfo = search(self.buffer.samples, place - origin, reached - origin)
            place = origin + column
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
            confirmed = self._head.confirm(self.buffer.samples, place - self.buffer.origin, cfo)
            if confirmed is None:
                place += BLOCK
                continue
            start, cfo = self.buffer.origin + confirmed[0], confirmed[1]
            yield from self._wait_for(start + HEAD_SAMPLES)
            lock = self._read(self.buffer.samples, self.buffer.origin, start, cfo)
            # Interference that lets the header through may still blur its timing.
            if lock is None or (not lock.is_clear and self._was_jammed()):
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
        if self.buffer.end >= awaited or (self._last and not self._last.shape):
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
        if self._leveller is None:
            return None
        levelled = self._leveller.level(self.buffer.samples, first - self.buffer.origin, count)
        return levelled and (levelled[0], levelled[1] + self.buffer.origin)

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
