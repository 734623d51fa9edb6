"""Changing the rate of a stream by any ratio, in bounded memory."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from harqcomb.files.interleaving import PIECE
from harqcomb.simd import LANES, Complex, Floats, kernel, load, splat, total

Read = Callable[[Sequence[Complex]], int | None]

_PHASES = 512  # of the filter, in one sample at the lower rate
_KAISER_BETA = 8.0


@kernel
def _interpolate(held: Complex, bank: Floats, first: float, step: float, out: Complex) -> None:
    """out[a, i] is row a of `held` under the filter that begins at column first + i * step."""
    phases, taps = len(bank) - 1, bank.shape[1]
    for antenna in range(len(held)):
        for index in range(out.shape[1]):
            place = first + index * step
            column = int(place)
            phase = (place - column) * phases
            row = int(phase)
            share, source = np.float32(phase - row), antenna * held.shape[1] + column
            sums = splat(0, np.complex64, LANES)
            for tap in range(0, taps, LANES):
                low, high = load(bank, row * taps + tap), load(bank, (row + 1) * taps + tap)
                sums += load(held, source + tap) * (low + (high - low) * share)
            out[antenna, index] = total(sums)


def _filter_bank(step: float) -> Floats:
    """(phases + 1, taps) of a windowed sinc, each row a fraction of a sample later than the last.

    It is cut off at half the lower rate, not below: single-carrier fills the whole band. A slow
    recording leaves less room between the signal and its image, and gets a steeper filter.
    """
    stretch = max(step, 1.0)
    taps = LANES * math.ceil((64 * stretch if step > 1 else 160) / LANES)
    phases = math.ceil(_PHASES / stretch)
    times = np.arange(taps) - (taps // 2 - 1) - np.arange(phases + 1)[:, None] / phases
    window = np.i0(_KAISER_BETA * np.sqrt(np.maximum(1 - (2 * times / taps) ** 2, 0)))
    # It ends at zero, so that rounding a time to one sample or the next makes no step.
    window = (window - 1) / (np.i0(_KAISER_BETA) - 1)
    return (np.sinc(times / stretch) * window / stretch).astype(np.float32)


class Resampler:
    """A band-limited interpolator. Output i is the input at time i * step, with no delay.

    read: fills an array for each channel, and gives the count, or None at the end.
    step: the input's rate over the output's.
    """

    def __init__(self, read: Read, channels: int, step: float) -> None:
        self._read, self._step, self._bank = read, step, _filter_bank(step)
        self._taps = self._bank.shape[1]
        self._held = np.zeros((channels, 2 * self._taps + PIECE), np.complex64)
        # Column 0 holds input number `_origin`. Silence comes before the first.
        self._filled = self._taps // 2 - 1
        self._origin, self._given = -self._filled, 0
        self._length: int | None = None  # of the output, once the input has ended

    def read(self, rows: Sequence[Complex]) -> int | None:
        """As the `read` that it was given, at the new rate. rows: a (room,) array a channel."""
        done, room = 0, min(map(len, rows))
        while done < room and self._given != self._length:
            first = max(self._given * self._step - self._origin - (self._taps // 2 - 1), 0.0)
            count = math.floor((self._filled - self._taps - first) / self._step) + 1
            if count <= 0:
                self._refill(min(int(first), self._filled))
                continue
            if self._length is not None:
                count = min(count, self._length - self._given)
            out = np.empty((len(self._held), min(count, room - done, PIECE)), np.complex64)
            _interpolate(self._held, self._bank, first, self._step, out)
            for row, made in zip(rows, out, strict=True):
                row[done : done + len(made)] = made
            done, self._given = done + out.shape[1], self._given + out.shape[1]
        return None if self._given == self._length and not done else done

    def _refill(self, used: int) -> None:
        kept = self._filled - used
        self._held[:, :kept] = self._held[:, used : self._filled]
        self._origin += used
        count = self._read(list(self._held[:, kept:])) if self._length is None else None
        if count is None:
            if self._length is None:
                self._length = max(math.ceil((self._origin + kept) / self._step), self._given)
            self._held[:, kept:] = 0
            count = self._held.shape[1] - kept
        self._filled = kept + count


def resample(samples: Complex, step: float) -> Complex:
    """All of (channels, n) samples at once."""
    taken = 0

    def read(rows: Sequence[Complex]) -> int | None:
        nonlocal taken
        piece = samples[:, taken : taken + len(rows[0])]
        for row, part in zip(rows, piece, strict=True):
            row[: len(part)] = part
        taken += piece.shape[1]
        return piece.shape[1] or None

    out = np.empty((len(samples), math.ceil(samples.shape[1] / step)), np.complex64)
    Resampler(read, len(samples), step).read(list(out))
    return out
