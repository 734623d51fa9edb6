"""A slow search for preambles that assumes less than the receiver's does.

It finds them at any carrier offset, mirrored, from any number of antennas, and at another rate.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from harqcomb.files.resampling import resample
from harqcomb.link.diagnosis.raw_samples import power
from harqcomb.settings.pairings import MAX_ANTENNAS_ON_AIR
from harqcomb.simd import Complex, Floats
from harqcomb.waveform.lead_in import chirp
from harqcomb.waveform.sync.format import BLOCK, HEAD_SAMPLES, PREAMBLE_SAMPLES, head_formats

#: The part of a block that echoes of its neighbours do not reach.
INTERIOR = slice(96, 480)
_STEP = 32
_LEAST_REPETITION = 0.11  # noise reaches about 0.09
_LEAD_INS = np.geomspace(BLOCK // 2, 1 << 16, 60).astype(int)  # lengths to try
_LEAST_SWEEP = 0.5  # a tone reaches 0.23
_LEAST_MATCH = 4.5  # noise reaches about 3.5
#: The most that are studied, from the first on.
MOST_PREAMBLES = 32


class Preamble(NamedTuple):
    """A preamble that was found. If it is mirrored, the rest is that of the conjugate samples.

    start: by its strongest path. cfo: in cycles a sample. match: its paths over chance.
    blocks: (rx, 3, BLOCK) samples without the offset.
    """

    start: int
    cfo: float
    mirrored: bool
    match: float
    blocks: Complex

    def powers(self) -> tuple[float, float]:
        """Of the signal, and of all else, as means over the antennas."""
        first, second, third = self.blocks[..., INTERIOR].swapaxes(0, 1)
        whole = float(power(self.blocks[..., INTERIOR]).mean())
        rest = float(power(first - second).mean() + power(second + third).mean()) / 4
        return max(whole - rest, 1e-6 * whole), max(rest, 1e-6 * whole)

    def profile(self) -> Floats:
        """(4, BLOCK) power at each delay, from each antenna that a sender could have."""
        taps = fft.ifft(_folded(self.blocks)[:, None] * _references())
        return np.asarray(power(taps).sum(axis=0))

    def antenna_powers(self) -> Floats:
        """(4,) power from each. Their sequences leak into each other, so paths are taken out one
        at a time, the strongest first."""
        rest, references = _folded(self.blocks), _references()
        powers = np.zeros(len(references))
        for _ in range(MOST_PREAMBLES):
            taps = fft.ifft(rest[:, None] * references) * BLOCK / np.count_nonzero(references[0])
            profile = power(taps).sum(axis=0)
            antenna, delay = divmod(int(profile.argmax()), BLOCK)
            if profile.max() <= (4 + 8 / len(rest)) * profile.mean():
                break
            powers[antenna] += profile.max()
            path = references[antenna].conj() * np.exp(-2j * np.pi * delay * fft.fftfreq(BLOCK))
            rest = rest - np.outer(taps[:, antenna, delay], path)
        return powers

    def stretch(self) -> float:
        """Its length over the proper one, by the delay of its last block from its first."""
        first, _, last = fft.fft(self.blocks[..., INTERIOR]).swapaxes(0, 1)
        delays = np.linspace(-3, 3, 601)
        turns = np.outer(delays, fft.fftfreq(first.shape[1]))
        agreement = abs(np.exp(2j * np.pi * turns) @ (last * first.conj()).sum(axis=0))
        return 1 + float(delays[agreement.argmax()]) / (2 * BLOCK)


@cache
def _references() -> Complex:
    return head_formats(MAX_ANTENNAS_ON_AIR)[0].weights[0].conj()


def _folded(blocks: Complex) -> Complex:
    return np.asarray(fft.fft(blocks[:, 0] + blocks[:, 1] - blocks[:, 2]))


def moving_sum(values: np.ndarray, length: int) -> np.ndarray:
    """Entry i is the sum of `length` values from i on. values: (n,)."""
    sums = np.cumsum(np.r_[0, values], dtype=np.result_type(values, float))
    return np.asarray(sums[length:] - sums[:-length])


def without_peaks(samples: Complex) -> Complex:
    """(rx, n) samples with narrow signals cut down to the level of the rest of the spectrum."""
    size, length = 2 * BLOCK, samples.shape[1]
    frames = samples[:, : length // size * size].reshape(len(samples), -1, size)
    spectrum = power(fft.fft(frames * np.hanning(size).astype(np.float32))).mean(axis=(0, 1))
    usual = np.percentile(spectrum, 70)
    if not spectrum.max() > 5 * usual > 0:
        return samples
    widened = np.maximum(spectrum, np.maximum(np.roll(spectrum, 1), np.roll(spectrum, -1)))
    gains = np.where(widened > 5 * usual, usual / np.maximum(widened, usual), 1) ** 0.5
    padded = fft.next_fast_len(length)
    gains = np.interp(np.arange(padded) * size / padded, np.arange(size), gains, period=size)
    return np.asarray(fft.ifft(fft.fft(samples, padded) * gains.astype(np.float32))[:, :length])


def repetitions(samples: Complex) -> list[tuple[float, int, float]]:
    """Where the (rx, n) samples go A, A, -A: how clearly (up to 1), the start, and the carrier
    offset modulo 1 / BLOCK. The clearest come first."""
    steps, block = (samples.shape[1] - BLOCK) // _STEP, BLOCK // _STEP
    if steps < 3 * block:
        return []
    early, late = samples[:, : steps * _STEP], samples[:, BLOCK : BLOCK + steps * _STEP]
    products = moving_sum((late * early.conj()).reshape(-1, steps, _STEP).sum(axis=(0, 2)), block)
    energies = (power(early) + power(late)).reshape(-1, steps, _STEP).sum(axis=(0, 2)) / 2
    energies = moving_sum(energies, 2 * block)
    sums = products[:-block] - products[block:]
    clarity = abs(sums) / (energies + 1e-4 * energies.max() + 1e-30)
    found: list[tuple[float, int, float]] = []
    while (
        len(found) < 4 * MOST_PREAMBLES
        and clarity[best := int(clarity.argmax())] > _LEAST_REPETITION
    ):
        found.append((float(clarity[best]), best * _STEP, np.angle(sums[best]) / 2 / np.pi / BLOCK))
        clarity[max(best - HEAD_SAMPLES // _STEP, 0) : best + HEAD_SAMPLES // _STEP] = 0
    return found


def blocks_at(samples: Complex, start: int, cfo: float, mirrored: bool = False) -> Complex:
    """(rx, 3, BLOCK) from `start` on, without the offset. Zeros stand for what lies outside.

    samples: (rx, n).
    """
    places = start + np.arange(PREAMBLE_SAMPLES)
    cut = samples.take(places, axis=1, mode="clip") * (places >= 0) * (places < samples.shape[1])
    turn = np.exp(-2j * np.pi * cfo * np.arange(PREAMBLE_SAMPLES)).astype(np.complex64)
    return np.asarray((cut.conj() if mirrored else cut) * turn).reshape(len(samples), -1, BLOCK)


def _match(
    samples: Complex, rough: int, fraction: float, mirrored: bool, near: float, reach: int
) -> Preamble:
    """The best of the offsets within `reach` whole subcarriers of the offset `near`."""
    fraction = -fraction if mirrored else fraction
    shifts = round((near - fraction) * BLOCK) + np.arange(-reach, reach + 1)
    spectra = _folded(blocks_at(samples, rough, fraction, mirrored))
    phases = spectra / (abs(spectra) + np.float32(1e-30))
    moved = phases[:, None, (np.arange(BLOCK) + shifts[:, None]) % BLOCK]
    profiles = power(fft.ifft(moved * _references()[:, None], overwrite_x=True)).sum(axis=(0, 1))
    clusters = sum(np.roll(profiles, delay, axis=1) for delay in range(-1, 3)) / 4
    matches = np.max(clusters, axis=1) / (profiles.mean(axis=1) + 1e-30)
    best = int(matches.argmax())
    start = rough + (int(profiles[best].argmax()) + BLOCK // 2) % BLOCK - BLOCK // 2
    cfo = fraction + shifts[best] / BLOCK
    first, second, third = blocks_at(samples, start, cfo, mirrored)[..., INTERIOR].swapaxes(0, 1)
    cfo += np.angle(np.vdot(first, second) - np.vdot(second, third)) / (2 * np.pi * BLOCK)
    blocks = blocks_at(samples, start, cfo, mirrored)
    return Preamble(start, float(cfo), mirrored, float(matches[best]), blocks)


def find_preambles(samples: Complex, *, quick: bool = False) -> list[Preamble]:
    """Those of one sender in (rx, n) samples, in order.

    quick: test only the likeliest place, and offsets within the guard band.
    """
    places = repetitions(samples)
    tries, reach = (1, 40) if quick else (3, BLOCK // 2 - 1)
    for _, rough, fraction in places[:tries]:
        # A mirrored preamble is much like a proper one a subcarrier away, so both are tried.
        both = (_match(samples, rough, fraction, mirrored, 0, reach) for mirrored in (False, True))
        best = max(both, key=lambda each: each.match)
        if best.match > _LEAST_MATCH:
            others = (_match(samples, *place[1:], best.mirrored, best.cfo, 0) for place in places)
            found = [each for each in others if each.match > 0.7 * _LEAST_MATCH]
            return sorted(found, key=lambda each: each.start)[:MOST_PREAMBLES]
    return []


def lead_in_length(samples: Complex, preambles: Sequence[Preamble]) -> int:
    """That of the chirp before each preamble in (rx, n) samples, to a tenth; 0 if there is none.

    It is matched by the step in phase from each sample to the next, which the channel leaves alone.
    """
    end = preambles[-1].start
    before = samples[:, max(end - _LEAD_INS[-1], 0) : max(end, 0)]
    steps = (before[:, 1:] * before[:, :-1].conj()).sum(axis=0)
    energies, best, found = power(before).sum(axis=0), _LEAST_SWEEP, 0
    for length in _LEAD_INS[: np.searchsorted(_LEAD_INS, len(steps))].tolist():
        sweep = chirp(length + 1)
        match = abs(np.vdot(sweep[1:] * sweep[:-1].conj(), steps[-length:]))
        if match > best * (energy := float(energies[-length:].sum())):
            best, found = match / energy, length
    return found


def _periods(samples: Complex, least: int) -> Iterator[tuple[int, float]]:
    """Places where the samples repeat after `least` to twice as many, with that lag."""
    if samples.shape[1] < 3 * least:
        return
    runs = sliding_window_view(samples, 3 * least, axis=1)[:, ::least]
    early, late = runs[..., :least], runs[..., least:]
    crossed = (fft.fft(late) * fft.fft(early, 2 * least).conj()).sum(axis=0)
    energies = np.maximum(power(early).sum(axis=(0, 2)), power(late).sum(axis=(0, 2)) / 2)
    alike = abs(fft.ifft(crossed)[:, : least + 2])
    alike /= (energies + 1e-4 * energies.max() + 1e-30)[:, None]
    # A tone repeats at every lag.
    alike -= alike.mean(axis=1, keepdims=True)
    for _ in range(2):
        run, lag = divmod(int(alike[:, :-1].argmax()), least + 1)
        before, peak, after = alike[run, abs(lag - 1)], alike[run, lag], alike[run, lag + 1]
        if not peak > max(0.25, (before + after) / 2):
            return
        yield run * least, least + lag + (after - before) / (2 * (2 * peak - before - after))
        alike[:, max(lag - 3, 0) : lag + 4] = 0


def find_stretched(samples: Complex) -> tuple[float, list[Preamble]]:
    """Preambles that are from a quarter to 16 times their proper length, after resampling by that
    factor; and the factor. samples: (rx, n).
    """
    best, stretch = 0.0, 1.0
    for least in (BLOCK << octave >> 2 for octave in range(6)):
        for place, lag in _periods(samples, least):
            around = samples[:, max(place - 3 * round(lag), 0) : place + 6 * round(lag)]
            for each in find_preambles(resample(around, lag / BLOCK), quick=True):
                if each.match > best:
                    best, stretch = each.match, lag / BLOCK * each.stretch()
    if not best:
        return 1.0, []
    found = find_preambles(resample(samples, stretch), quick=True)
    return stretch * float(np.median([each.stretch() for each in found] or [1])), found
