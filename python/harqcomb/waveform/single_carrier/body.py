"""The receiver of a burst's single-carrier body."""

from functools import partial
from typing import NamedTuple

import numpy as np

from harqcomb.simd import Complex, Floats, Integers, Mask
from harqcomb.waveform.base import Burst, mean_ratio
from harqcomb.waveform.conditioning import Conditioner
from harqcomb.waveform.interference.excision import Excision
from harqcomb.waveform.interference.spatial import covariance, inverse_root, mix, white_part
from harqcomb.waveform.interference.spectrogram import HOP, OVERHANG, Spectrogram
from harqcomb.waveform.single_carrier.blocks import best_window, new_observation, observe
from harqcomb.waveform.single_carrier.damage import excess_noise, lost_samples
from harqcomb.waveform.single_carrier.layout import (
    LEAD,
    SHIFT,
    SOUNDING,
    STRIDE,
    TAPS,
    SoundedLayout,
    sounding,
)
from harqcomb.waveform.sync.format import HEAD_SAMPLES
from harqcomb.waveform.sync.lock import Lock

_LEAST_NOISE = 1e-7  # of a signal of unit power
_VANISHED = 0.25  # a burst was cut short if its last sounding has this share of the first's power
_BAND = 0.35  # cycles a sample, within which a radio's filters leave the delay as it is


def _shrink(taps: Complex, noise: Floats) -> tuple[Complex, float]:
    """Wiener-filter (soundings, rx, tx, TAPS) taps by their mean power over all links.

    Also gives the estimate's error, as a share of the noise.
    """
    level = (abs(taps) ** 2 / noise[:, None, None]).mean(axis=(0, 1, 2)) * SOUNDING
    # Noise alone rarely reaches four of its standard deviations.
    seen = level > 1 + 4 / np.sqrt(taps.size / TAPS)
    gain = np.where(seen, 1 - 1 / np.maximum(level, 1), 0)
    return taps * gain, float(gain.sum()) * taps.shape[2] / SOUNDING


def _slip(taps: Complex) -> float:
    """How many samples later the channel is in the last sounding than in the first."""
    frequencies = np.fft.fftfreq(TAPS)
    inside = abs(frequencies) < _BAND
    spectra, frequencies = np.fft.fft(taps)[..., inside], frequencies[inside]
    change = (spectra[1:] * spectra[:-1].conj()).sum(axis=(1, 2))
    turns = np.angle(change * change.sum(axis=1, keepdims=True).conj()) / (2 * np.pi)
    return -float((turns @ frequencies).sum() / (frequencies @ frequencies))


def _response(taps: Complex) -> Complex:
    """(rx, tx, TAPS) taps as (frequencies, rx, tx), from the lowest up."""
    spectra = np.fft.fft(np.roll(taps, -LEAD, axis=2))
    return np.moveaxis(np.fft.fftshift(spectra, axes=2), 2, 0)


def _windows(body: np.ndarray, starts: Integers, length: int) -> np.ndarray:
    """(starts, rx, length) of a body. starts: counted from the burst's first sample."""
    places = starts[:, None] - HEAD_SAMPLES + np.arange(length)
    return body[:, places].swapaxes(0, 1)


class _Branches(NamedTuple):
    """The soundings of a body whose antennas were mixed by an (rx, rx) `basis`.

    taps: (soundings, rx, tx, TAPS). floor: (rx,) the noise of each branch.
    white, others: (rx,) the power at each antenna of its own noise, and of interference.
    """

    basis: Complex
    taps: Complex
    floor: Floats
    white: Floats
    others: Floats


class SingleCarrierBody:
    """The `Body` of a stream demodulator. It interpolates the channel between soundings."""

    def __init__(self, layout: SoundedLayout, sample_rate: float) -> None:
        self._layout, self._sample_rate = layout, sample_rate
        self.spread, self.longest = TAPS - LEAD, layout.end
        self._conditioner = Conditioner(layout.rx)
        count = layout.end - HEAD_SAMPLES
        self._spectrogram = Spectrogram(layout.rx, count + OVERHANG)
        self._excision = Excision(self._spectrogram)
        self._body = self._spectrogram.samples[:, HOP : HOP + count]
        self.observation = new_observation(len(layout.blocks), layout.rx, layout.tx)
        self._inverse = 1 / np.fft.fft(sounding())
        self._gaps = np.diff(layout.soundings)
        middles = layout.blocks + STRIDE / 2, layout.soundings + SOUNDING / 2
        hats = [np.interp(*middles, one) for one in np.eye(len(layout.soundings))]
        self._interpolation = np.transpose(hats)

    def _cut(self, samples: Complex, start: int, cfo: float, lost: Mask) -> Floats:
        """Fill the body, without strong narrow signals. Gives the (rx,) power that they had."""
        spectrogram, count = self._spectrogram, lost.shape[1]
        stretch, end = spectrogram.samples, HOP + count + OVERHANG
        self._conditioner.cut_run(samples, start + HEAD_SAMPLES - HOP, cfo, stretch, end)
        self._body[lost] = 0
        spectrogram.fade_out(end)
        spectrogram.analyse()
        if self._excision.remove_peaks():
            spectrogram.synthesise()
        return self._excision.removed / count

    def _sound(self) -> tuple[Complex, Complex]:
        """(soundings, rx, tx, TAPS) taps, and the (rx, rx) covariance of the noise."""
        layout = self._layout
        windows = _windows(self._body, layout.soundings - LEAD, SOUNDING)
        lags = np.fft.ifft(np.fft.fft(windows) * self._inverse)
        used = np.arange(layout.tx)[:, None] * SHIFT + np.arange(TAPS)
        rest = np.delete(lags, used.ravel(), axis=2).swapaxes(0, 1)
        return lags[..., used], covariance(rest) * SOUNDING + _LEAST_NOISE * np.eye(layout.rx)

    def _separate(self, samples: Complex, start: int, cfo: float, lost: Mask) -> _Branches:
        """Cut out the body, in a basis of the antennas in which their noises are independent."""
        removed = self._cut(samples, start, cfo, lost)
        taps, noise = self._sound()
        own, basis = noise.diagonal().real, np.eye(len(noise), dtype=complex)
        white = white_part(noise, noise[None], self._conditioner.gain)
        others = removed + own - white
        if np.any(white < own):
            basis = inverse_root(noise)
            self._body[:] = mix(basis, self._body)
            lost[:] = lost.any(axis=0)
            taps, noise = self._sound()
        return _Branches(basis, taps, noise.diagonal().real, white, others)

    def extent(self, lock: Lock) -> tuple[int, int]:
        return self.longest, self.observation.vectors

    def receive(self, samples: Complex, lock: Lock, origin: int) -> Burst:
        layout, conditioner = self._layout, self._conditioner
        # Only the head is free of DC of its own.
        conditioner.measure(samples, lock.start, HEAD_SAMPLES)
        raw = samples[:, lock.start + HEAD_SAMPLES : lock.start + layout.end]
        lost = lost_samples(raw, conditioner.gain)
        branches = self._separate(samples, lock.start, lock.cfo, lost)
        taps, _ = _shrink(branches.taps, branches.floor)
        turned = np.angle((taps[1:] * taps[:-1].conj()).sum(axis=(1, 2, 3))).sum()
        cfo = lock.cfo + float(turned / (2 * np.pi * self._gaps.sum()))
        branches = self._separate(samples, lock.start, cfo, lost)
        taps, error = _shrink(branches.taps, branches.floor)
        noise, first = branches.floor * (1 + error), best_window(taps)
        received = _windows(self._body, layout.blocks + first - LEAD, STRIDE)
        by_block = np.einsum("bs,srtk->brtk", self._interpolation, taps)
        lost = _windows(lost, layout.blocks + first - LEAD, STRIDE)
        by_sample = excess_noise(received, by_block, first, noise)[:, None, None] * noise[:, None]
        observe(received, by_block, first, np.where(lost, np.inf, by_sample), self.observation)

        taps = np.einsum("rb,sbtk->srtk", np.linalg.inv(branches.basis), taps)
        noise = branches.white * (1 + error)
        powers = (abs(taps) ** 2).sum(axis=3).mean(axis=2)
        scales = np.array([1 / gain if gain else 0 for gain in conditioner.gain.tolist()])
        return Burst(
            header=lock.header,
            observation=self.observation,
            start=origin + lock.start,
            samples=layout.samples,
            overhead=0,
            cfo=cfo * self._sample_rate,
            clock_offset=1e6 * _slip(taps) / float(self._gaps.sum()),
            snr=mean_ratio(powers.mean(axis=0), noise),
            sinr=mean_ratio(powers.mean(axis=0), noise + branches.others),
            noise=noise * scales**2,
            interference=branches.others * scales**2,
            channel=partial(_response, taps[0] * scales[:, None, None] / layout.power**0.5),
            advice=lambda: 0,
            whole=bool(powers[-1].sum() > _VANISHED * powers[0].sum()),
        )
