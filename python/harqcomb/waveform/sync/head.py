"""The second stage of burst detection: timing and carrier offset from the preamble."""

from collections.abc import Iterator

import numpy as np

from harqcomb.simd import (
    LANES,
    Complex,
    Floats,
    aligned_zeros,
    kernel,
    load,
    power,
    short_kernel,
    sqrt,
    store,
    where,
)
from harqcomb.waveform.conditioning import Conditioner, cut_blocks, measure_levels
from harqcomb.waveform.delays import busiest, delay_profile, extent, noise_ceiling
from harqcomb.waveform.fourier import Plan, Transform, run_plan
from harqcomb.waveform.sync.format import (
    BLOCK,
    BLOCKS,
    HEAD_SAMPLES,
    PREAMBLE_BLOCKS,
    PREAMBLE_SAMPLES,
    head_formats,
)
from harqcomb.waveform.sync.header import HeaderDecoder, centred
from harqcomb.waveform.sync.lock import Lock

_MIDDLE = BLOCK // 2
# Whole subcarriers of carrier offset that are always tried, and the most that the guard band holds.
_SHIFTS = (0, 1, -1, 2, -2, 3, -3, 4, -4)
MOST_SHIFT = 41
_FAR_SHIFTS = np.arange(-MOST_SHIFT, MOST_SHIFT + 1)
# Errors in the carrier offset, in turns a block, to try if the header does not decode.
_RETRIES = (0.025, -0.025)
_CLEAR = 1.0  # the SINR of a link, which the head reads a little low
_CLUSTER = 64  # taps
_STRONG = 0.01  # of the strongest path


@short_kernel
def _match(spectra: Complex, references: Complex, flatten: bool, matched: Complex) -> None:
    """Fold the preamble's blocks of (rx, blocks, BLOCK), and multiply by (tx, BLOCK)."""
    for r in range(len(spectra)):
        for at in range(0, BLOCK, LANES):
            first = r * spectra.shape[1] * BLOCK + at
            folded = load(spectra, first) + load(spectra, first + BLOCK)
            folded -= load(spectra, first + 2 * BLOCK)
            if flatten:
                folded = folded * (1 / sqrt(power(folded) + 1e-12))
            for t in range(len(references)):
                target = (r * len(references) + t) * BLOCK + at
                store(matched, target, folded * load(references, t * BLOCK + at))


@short_kernel
def _find_paths(profile: Floats, tx: int) -> int:
    """The middle of a cluster of paths that noise would not make, or -1.

    Interference can be the same on every receive antenna, so they do not lower the threshold.
    """
    mean = 0.0
    for tap in range(BLOCK):
        mean += profile[tap] / BLOCK
    for length in (1, 4, 16, _CLUSTER):
        first, level = busiest(profile, length)
        if level > mean * noise_ceiling(tx * (0.2 + 0.8 * length), 22.0):
            return first + length // 2
    return -1


@short_kernel
def _keep_paths(
    taps: Complex, profile: Floats, links: int, spread: int
) -> tuple[int, int, int, tuple[int, int]]:
    """Shrink (rx, tx, BLOCK) taps towards zero, by their (BLOCK,) profile.

    Within the `spread` that holds most power, gives the tap where the burst starts, the first and
    the last tap, and the first and last that are strong.
    """
    threshold = noise_ceiling(links, 7.0)
    for at in range(0, BLOCK, LANES):
        level = load(profile, at)
        gain = where(level > threshold, (1 - 1 / level) * (1 / BLOCK), 0)
        for row in range(0, taps.size, BLOCK):
            store(taps, row + at, load(taps, row + at) * gain)
    low = busiest(profile, spread)[0]
    earliest, latest = extent(profile, low, low + spread, noise_ceiling(links, 10.0))
    peak = busiest(profile, 1)[1]
    strong = extent(profile, earliest, latest + 1, _STRONG * peak)
    return extent(profile, earliest, latest + 1, peak / 8)[0], earliest, latest, strong


@kernel
def _sound(
    samples: Complex,
    start: int,
    cfo: float,
    references: Complex,
    spread: int,
    cut: bool,
    buffers: tuple[Complex, Floats, Complex, Complex, Complex, Complex, Floats, Floats],
    plans: tuple[Plan, Plan, Plan],
) -> tuple[int, int, int, tuple[int, int]]:
    """From (rx, n) samples to the channel's taps, by the preamble's (tx, BLOCK) references.

    With a `spread`, it goes on to the channel and gives what `_keep_paths` does. With 0 it matches
    only phases, and first gives what `_find_paths` does. cut: False to use the last call's spectra.
    buffers, plans: as `HeadReceiver` makes them.
    """
    dc, gain, blocks, spectra, matched, taps, profile, weights = buffers
    to_spectra, to_taps, to_channel = plans
    if cut:
        measure_levels(samples, start, blocks.shape[1] * BLOCK, dc, gain)
        cut_blocks(samples, start, np.int64(BLOCK), cfo, dc, gain, blocks)
        run_plan(to_spectra)
    _match(spectra, references, not spread, matched)
    run_plan(to_taps)
    live = delay_profile(taps, profile, weights)
    if not spread:
        return _find_paths(profile, len(references)), 0, 0, (0, 0)
    paths = _keep_paths(taps, profile, len(references) * max(live, 1), spread)
    run_plan(to_channel)
    return paths


class HeadReceiver:
    """Confirms a preamble, times it, and decodes the header after it, whatever its size.

    spread: the longest delay spread, in samples, that the rest of the receiver can use.
    """

    def __init__(self, rx: int, tx: int, spread: int) -> None:
        self._spread = min(spread + 1, _MIDDLE)
        # The one that last succeeded comes first.
        self._decoders = [HeaderDecoder(head) for head in head_formats(tx)]
        self._conditioner = Conditioner(rx)
        self._preamble = Transform(rx, PREAMBLE_BLOCKS, BLOCK)
        self._blocks = Transform(rx, BLOCKS, BLOCK)
        self._to_taps = Transform(rx, tx, BLOCK, inverse=True)
        taps = self._to_taps.result
        self._to_channel = Transform.between(taps, aligned_zeros(taps.shape, np.complex64))
        reference = centred(head_formats(tx)[0].weights[0]).conj() / np.float32(PREAMBLE_BLOCKS)
        self._references = {
            shift: np.roll(reference, shift, axis=1) for shift in _FAR_SHIFTS.tolist()
        }
        steps = reference[:, 1:] * reference[:, :-1].conj()
        self._steps = np.fft.fft(steps.conj(), BLOCK).conj()
        self._shifts = list(_SHIFTS)
        levels = self._conditioner.dc, self._conditioner.gain
        rest = self._to_taps.source, taps, np.zeros(BLOCK, np.float32), np.zeros(rx, np.float32)
        self._of_preamble, self._of_head = (
            (
                (*levels, first.source, first.result, *rest),
                (first.plan, self._to_taps.plan, self._to_channel.plan),
            )
            for first in (self._preamble, self._blocks)
        )

    def confirm(self, samples: Complex, rough: int, cfo: float) -> tuple[int, float] | None:
        """The start and whole carrier offset of a preamble that the search proposed, if it is one.

        Only the phase of each subcarrier is matched, so that no narrow signal can dominate.
        samples: (rx, n).
        """
        self._conditioner.check(samples, rough, PREAMBLE_SAMPLES)
        for tried, shift in enumerate(self._candidates()):
            references = self._references[shift]
            tap = _sound(samples, rough, cfo, references, 0, not tried, *self._of_preamble)[0]
            if tap >= 0:
                # The next burst will most likely have the same offset.
                if tried:
                    near = (each for each in self._shifts if each in _SHIFTS and each != shift)
                    self._shifts = [shift, *near]
                return rough + tap - _MIDDLE, cfo + shift / BLOCK
        return None

    def read(self, samples: Complex, start: int, cfo: float) -> Lock | None:
        """Decode the head that `confirm` found. None if its header fails. samples: (rx, n)."""
        self._conditioner.check(samples, start, HEAD_SAMPLES)
        first, earliest, latest, strong = _sound(
            samples, start, cfo, self._references[0], self._spread, True, *self._of_head
        )
        # Strong interference can pass for paths, far from where `confirm` saw the true ones.
        if not earliest - _CLUSTER <= _MIDDLE <= latest + _CLUSTER:
            return None
        for decoder, drift in self._attempts():
            if decoded := decoder.decode(drift):
                if decoder is not self._decoders[0]:
                    self._decoders.sort(key=lambda each: each is not decoder)
                header, shape, drift = decoded
                paths = earliest - first, latest - first, (strong[0] - first, strong[1] - first)
                start, cfo = start + first - _MIDDLE, cfo + drift / BLOCK
                return Lock(header, start, *paths, cfo, shape, decoder.sinr > _CLEAR)
        return None

    def _attempts(self) -> Iterator[tuple[HeaderDecoder, float]]:
        """Decoders that are ready for the blocks just read, each with a drift to try."""
        heard, (usual, *others) = (self._blocks.result, self._to_channel.result), self._decoders
        drift = usual.combine(*heard)
        yield usual, drift
        plausible = [usual]
        for decoder in others:
            decoder.combine(*heard)
            if decoder.is_plausible(drift):
                plausible.append(decoder)
                yield decoder, drift
        for error in _RETRIES:
            for decoder in plausible:
                yield decoder, drift + error

    def _candidates(self) -> Iterator[int]:
        """Whole subcarriers of carrier offset. To try every far one would take too long.

        The step in phase from one subcarrier to the next hardly depends on the channel, so one
        correlation of those steps scores all offsets (after Schmidl and Cox).
        """
        yield from self._shifts
        first, second, third = self._preamble.result.swapaxes(0, 1)
        folded = first + second - third
        folded /= abs(folded) + 1e-12
        steps = np.fft.fft((folded[:, 1:] * folded[:, :-1].conj()).sum(axis=0), BLOCK)
        scores = abs(np.fft.ifft(steps * self._steps).sum(axis=0))[_FAR_SHIFTS]
        yield from _FAR_SHIFTS[np.argsort(-scores)[:2]].tolist()
