"""Signals that are not the link's, told apart from white noise."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from harqcomb.link.diagnosis.finding import Finding, decibels, hertz
from harqcomb.link.diagnosis.preambles import (
    INTERIOR,
    MOST_PREAMBLES,
    Preamble,
    blocks_at,
    lead_in_length,
    moving_sum,
)
from harqcomb.link.diagnosis.raw_samples import power
from harqcomb.simd import Complex, Floats, Mask

_SIZE, _BANDS, _DEPTH = 512, 32, 4  # of the spectrogram: FFT size, bands, transforms in a cell
_PAUSE, _PAUSE_BIAS = 96, 1.2  # samples; how far the quietest such run is below the mean
_FAINTEST = 1e-3  # of the signal's power


class Intruder(NamedTuple):
    """A signal that is not the link's.

    centre, width: in cycles a sample. power: a sample, while it is on. duty: share of time.
    """

    centre: float
    width: float
    power: float
    duty: float = 1.0
    directed: bool = False

    def finding(self, kind: str, opening: str, rate: float, level: float, of: str) -> Finding:
        """level: the power of what `of` names."""
        centre, width, ratio = self.centre * rate, self.width * rate, decibels(self.power / level)
        shape = "a tone" if self.width < 0.005 else f"about {hertz(float(f'{width:.2g}'))} wide"
        parts = [f"{opening} at {hertz(round(centre, -2), '+')} from the centre", shape]
        parts += [f"{abs(ratio):.0f} dB {'above' if ratio >= 0 else 'below'} the {of}"]
        parts += [f"for {self.duty:.0%} of the time"] * (self.duty < 0.95)
        parts += ["from one direction"] * self.directed
        figures = {"frequency_hz": round(centre), "width_hz": round(width), "level_db": ratio}
        return Finding(kind, f"{', '.join(parts)}.", figures | {"duty": round(self.duty, 3)})


def _spectra(blocks: np.ndarray) -> Complex:
    """From the lowest frequency up, scaled so that the mean power is that of a sample."""
    window = np.hanning(blocks.shape[-1])
    window = (window / np.linalg.norm(window)).astype(np.float32)
    return np.asarray(fft.fftshift(fft.fft(blocks * window), axes=-1))


def _peaks(excess: Floats, stands_out: Mask, shift: float = 0.0) -> list[Intruder]:
    """One for each run of frequencies that stand out, the strongest first."""
    places, found = np.flatnonzero(stands_out), []
    for run in np.split(places, np.flatnonzero(np.diff(places) > 3) + 1) if len(places) else ():
        weights, frequencies = excess[run], run / len(excess) - 0.5
        centre = np.average(frequencies, weights=weights)
        # As for a flat spectrum, less the spread of the window.
        spread = np.average((frequencies - centre) ** 2, weights=weights) - 0.34 / len(excess) ** 2
        width = float(np.sqrt(12 * max(spread, 0)))
        found.append(Intruder(float(centre + shift), width, float(weights.sum() / len(excess))))
    return sorted(found, key=lambda each: -each.power)


def _bursts(samples: Complex, ceiling: Floats | None) -> list[Intruder]:
    """What rises above (_BANDS,) powers at times. None: well above each band's usual power."""
    # The transforms overlap, or their window would pick one band out of a training's sweep.
    blocks = sliding_window_view(samples, _SIZE, axis=1)[:, :: _SIZE // 2]
    count = blocks.shape[1] // _DEPTH
    fine = power(_spectra(blocks[:, : count * _DEPTH])).mean(axis=0)
    fine = fine.reshape(count, _DEPTH, _SIZE).mean(axis=1)
    cells = fine.reshape(count, _BANDS, -1).mean(axis=2)
    if ceiling is None:
        quiet = np.percentile(cells, 5, axis=0)
        ceiling = 8 * np.maximum(quiet, np.median(quiet)) + 1e-6 * cells.max()
    on = (cells > ceiling).any(axis=1)
    if on.sum() < 2:
        return []
    rest = np.median(fine[~on], axis=0) if (~on).any() else 0
    excess = np.maximum(fine[on].mean(axis=0) - rest, 0)
    hit = np.repeat((cells > ceiling).sum(axis=0) >= 0.1 * on.sum(), _SIZE // _BANDS)
    found = _peaks(excess, hit & (excess > 0.01 * excess.max()))
    return [each._replace(duty=float(on.mean())) for each in found[:1]]


def _silence(samples: Complex, preambles: Sequence[Preamble]) -> float:
    """The power in the pauses between bursts."""
    quietest = []
    for start, end in pairwise([each.start for each in preambles] + [samples.shape[1]]):
        sums = moving_sum(power(samples[:, start:end]).mean(axis=0), _PAUSE)
        quietest.append(_PAUSE_BIAS * sums.min(initial=np.inf) / _PAUSE)
    return float(np.median(quietest))


def _comparable(samples: Complex, preambles: Sequence[Preamble]) -> Complex:
    """The part of (rx, n) samples in which the link's signal is as strong and wide as these
    preambles. A lead-in is not: it has all its power in one band at a time."""
    lead_in = lead_in_length(samples, preambles) * 6 // 5
    if not lead_in and len(preambles) < MOST_PREAMBLES:
        return samples
    kept = samples[:, : preambles[-1].start].copy()
    for each in preambles:
        kept[:, max(each.start - lead_in, 0) : max(each.start, 0)] = 0
    return kept


class Survey(NamedTuple):
    """What some samples hold.

    signal, noise: power a sample, as means over the antennas. The noise is the white part.
    """

    signal: float
    noise: float
    intruders: list[Intruder]


def survey(samples: Complex, preambles: Sequence[Preamble]) -> Survey:
    """A preamble repeats itself, so what differs between its blocks is not the link's.

    samples: (rx, n).
    """
    cfo = float(np.median([each.cfo for each in preambles]))
    blocks = np.array([blocks_at(samples, each.start, each.cfo) for each in preambles])
    first, second, third = np.moveaxis(_spectra(blocks[..., INTERIOR]), 2, 0)
    # A tone may cancel in either of these, but their powers add up to its own.
    rests = np.concatenate([first - second, second + third]) / 2**0.5
    rest, whole = power(rests).mean(axis=(0, 1)), power(np.array([first, second, third]))
    own = np.maximum(whole.mean(axis=(0, 1, 2)) - rest, 0)
    noise = float(np.median(rest))
    peaks = rest > (2 + 8 / len(rests) ** 0.5) * noise + 0.25 * np.minimum(own, 4 * np.median(own))
    signal = max(float(np.where(peaks, np.median(own), own).mean()), 1e-30)
    found = _peaks(rest - noise, peaks, cfo)

    between = rests[..., ~peaks].swapaxes(0, 1).reshape(len(samples), -1)
    covariance = between @ between.conj().T / between.shape[1]
    scales = np.sqrt(covariance.diagonal().real) + 1e-15
    modes = np.linalg.eigvalsh(covariance / np.outer(scales, scales))
    if (silence := _silence(samples, preambles)) < noise / 2:
        noise = silence  # the rest was the link's own signal, in a channel that changes fast
    elif modes[-1] > 1.6 and noise > 0.1 * signal:
        white = noise * max(float(modes[:-1].mean()), 1e-6)
        found, noise = [*found, Intruder(0.0, 1.0, noise - white, directed=True)], white

    # Fewer preambles do not show how far the link's own signal rises as it fades.
    if len(preambles) >= 3:
        bands = whole.mean(axis=(0, 2)).reshape(len(preambles), _BANDS, -1).mean(axis=2)
        others = power(rests).mean(axis=1).reshape(2, *bands.shape, -1).mean(axis=(0, 3))
        highest = np.maximum((bands - others).max(axis=0), np.median(bands, axis=0))
        ceiling = 3.5 * np.maximum(highest, np.median(highest))
        for burst in _bursts(_comparable(samples, preambles), ceiling):
            apart = [f for f in found if abs(f.centre - burst.centre) > (f.width + burst.width) / 2]
            found = [burst, *apart]
    found = [each for each in found if each.power > _FAINTEST * signal]
    found = [each for each in found if each.power > 0.01 * max(f.power for f in found)]
    return Survey(signal, max(noise, 1e-6 * signal), sorted(found, key=lambda f: -f.power)[:3])


def strangers(samples: Complex) -> Survey:
    """What stands out of samples that hold no preamble. samples: (rx, n)."""
    count = samples.shape[1] // _SIZE
    cells = power(_spectra(samples[:, : count * _SIZE].reshape(len(samples), count, _SIZE)))
    spectrum = cells.mean(axis=(0, 1))
    # A radio's filter lowers the edges of the band.
    floor = float(np.percentile(spectrum, 35))
    noise = min(floor, float(np.percentile(cells.mean(axis=(0, 2)), 5)))
    found = _bursts(samples, None) or _peaks(spectrum - floor, spectrum > 4 * floor)[:1]
    return Survey(0.0, max(noise, 1e-9 * float(spectrum.mean())), found)
