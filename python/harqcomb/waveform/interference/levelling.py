"""Blind whitening, which lets a head be found and read under interference of any strength.

Each band of each frame of a spectrogram is brought to unit power in every direction. Whatever hits
some times, bands or directions then weighs no more than the signal does in the rest, and the head
can be read well below 0 dB. The whitening matrix is Hermitian, so the signal keeps its phase when
an interferer comes or goes.
"""

import numpy as np

from harqcomb.simd import (
    LANES,
    PAIR,
    Complex,
    Floats,
    Pointer,
    conj,
    inline,
    kernel,
    load,
    load_split,
    scratch,
    splat,
    sqrt,
    store,
    store_split,
    total,
)
from harqcomb.waveform.conditioning import Conditioner
from harqcomb.waveform.interference.excision import Excision
from harqcomb.waveform.interference.spectrogram import BINS, HOP, Spectrogram

#: Samples that are read beyond each end of those asked for, at the most.
MARGIN = 2 * HOP
_BAND = BINS // LANES  # bins; the bands lie in the lanes
_LOADING = 2e-4  # of the trace, added to every direction: nulls are at most 37 dB deep
_ITERATIONS = 13  # each closes the gap to the root by a factor of 2.25
# Noise seldom gives one band this many times the median's power, or two antennas this coherence.
_UNEVEN, _COHERENT = 4.0, 0.6
_MOST_FLOATS = 16 * PAIR


@kernel
def _band_covariances(spectra: Complex, covariances: Floats) -> None:
    """covariances: (frames, rx, rx, 2, LANES)."""
    rx, frames, _ = spectra.shape
    for frame in range(frames):
        for i in range(rx):
            for j in range(i + 1):
                for band in range(LANES):
                    product = splat(0, np.complex64, LANES)
                    for at in range(
                        frame * BINS + band * _BAND, frame * BINS + (band + 1) * _BAND, LANES
                    ):
                        one, other = i * frames * BINS + at, j * frames * BINS + at
                        product += load(spectra, one) * conj(load(spectra, other))
                    value = total(product)
                    covariances[frame, i, j, 0, band] = covariances[frame, j, i, 0, band] = (
                        value.real
                    )
                    covariances[frame, i, j, 1, band] = value.imag
                    covariances[frame, j, i, 1, band] = -value.imag


@inline
def _multiply(left: Pointer, right: Pointer, rx: int, product: Pointer) -> None:
    for i in range(rx):
        for j in range(rx):
            value = splat(0, np.complex64, LANES)
            for k in range(rx):
                value += load_split(left, (i * rx + k) * PAIR) * load_split(
                    right, (k * rx + j) * PAIR
                )
            store_split(product, (i * rx + j) * PAIR, value)


@kernel
def _invert_roots(covariances: Floats) -> None:
    """Replace each by the inverse of its square root, by Newton and Schulz's iteration."""
    frames, rx = covariances.shape[:2]
    root, inverse = scratch(_MOST_FLOATS, np.float32), scratch(_MOST_FLOATS, np.float32)
    step, spare = scratch(_MOST_FLOATS, np.float32), scratch(_MOST_FLOATS, np.float32)
    size, one = rx * rx * PAIR, splat(1, np.complex64, LANES)
    for first in range(0, frames * size, size):
        trace = splat(1e-20, np.float32, LANES)
        for at in range(0, size, (rx + 1) * PAIR):
            trace += load(covariances, first + at)
        for at in range(0, size, PAIR):
            identity = one * (1.0 if at % ((rx + 1) * PAIR) == 0 else 0.0)
            store_split(root, at, load_split(covariances, first + at) / trace + identity * _LOADING)
            store_split(inverse, at, identity)
        for _ in range(_ITERATIONS):
            _multiply(inverse, root, rx, step)
            for at in range(0, size, PAIR):
                identity = one * (1.0 if at % ((rx + 1) * PAIR) == 0 else 0.0)
                store_split(step, at, identity * 1.5 - load_split(step, at) * 0.5)
            _multiply(root, step, rx, spare)
            root, spare = spare, root
            _multiply(step, inverse, rx, spare)
            inverse, spare = spare, inverse
        for at in range(0, size, PAIR):
            store_split(covariances, first + at, load_split(inverse, at) / sqrt(trace))


@kernel
def _apply(matrices: Floats, spectra: Complex) -> None:
    rx, frames, _ = spectra.shape
    values = scratch(_MOST_FLOATS, np.float32)
    for frame in range(frames):
        for at in range(0, BINS, LANES):
            band = at // _BAND
            for r in range(rx):
                store_split(values, r * PAIR, load(spectra, (r * frames + frame) * BINS + at))
            for i in range(rx):
                mixed = splat(0, np.complex64, LANES)
                for j in range(rx):
                    entry = complex(matrices[frame, i, j, 0, band], matrices[frame, i, j, 1, band])
                    mixed += load_split(values, j * PAIR) * entry
                store(spectra, (i * frames + frame) * BINS + at, mixed)


def _is_white(covariances: Floats) -> bool:
    """Whether whitening would do nothing but add noise. covariances: (frames, rx, rx, 2, LANES)."""
    powers = np.einsum("frrb->frb", covariances[..., 0, :])
    summed = powers.sum(axis=1).ravel()
    if summed.max() > _UNEVEN * np.partition(summed, len(summed) // 2)[len(summed) // 2]:
        return False
    return not any(
        np.any((covariances[:, i, j] ** 2).sum(axis=1) > _COHERENT * powers[:, i] * powers[:, j])
        for i in range(powers.shape[1])
        for j in range(i)
    )


class Leveller:
    """Whitens stretches of a stream."""

    def __init__(self, rx: int) -> None:
        self._conditioner = Conditioner(rx)
        self._longest = Spectrogram(rx, HOP)  # so far. All others use its memory.
        self._parts: dict[int, tuple[Spectrogram, Excision, Floats]] = {}

    def level(self, samples: Complex, first: int, count: int) -> tuple[Complex, int] | None:
        """Whiten `count` columns of (rx, n) samples from `first` on. None if they are white.

        Gives new samples, good until the next call, and the old column of their first.
        """
        hops, rx = -(-count // HOP), len(samples)
        if hops not in self._parts:
            if hops >= self._longest.frames:
                self._longest = Spectrogram(rx, count)
                self._parts.clear()
            spectrogram = Spectrogram(rx, count, self._longest)
            covariances = np.zeros((spectrogram.frames, rx, rx, 2, LANES), np.float32)
            self._parts[hops] = spectrogram, Excision(spectrogram), covariances
        spectrogram, excision, covariances = self._parts[hops]
        stretch = spectrogram.samples
        self._conditioner.measure(samples, first - HOP, stretch.shape[1])
        self._conditioner.cut_run(samples, first - HOP, 0.0, stretch, stretch.shape[1])
        spectrogram.analyse()
        _band_covariances(spectrogram.spectra, covariances)
        if _is_white(covariances):
            return None
        # Else a few tones could each spoil a whole band.
        if excision.remove_peaks():
            _band_covariances(spectrogram.spectra, covariances)
        _invert_roots(covariances)
        _apply(covariances, spectrogram.spectra)
        spectrogram.synthesise()
        return stretch, first - HOP
