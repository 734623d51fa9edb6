"""Foreign signals at the receiver, as a function of the seed and the sample number alone."""

from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache

import numpy as np

from harqcomb.channel.interferer_files import MOST_SAMPLES, read_recording
from harqcomb.channel.matrices import array_response
from harqcomb.channel.noise import branch
from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.interferers import Interferer
from harqcomb.simd import Complex

_PAGE = 1 << 14  # samples that are made at once
_NOISE_LOOP = 1 << 19
_SHORTEST_PERIOD = 64  # samples
_STARTS_AT_ONCE = 1024
_LEVEL_WINDOW = 64  # samples over which a recording is judged to be on or off
_OUTSIDE = "lies outside the link's band, which reaches sample-rate / 2 each way"


class _Source:
    """One interferer: a loop of samples that is switched on and off, and comes from one side."""

    def __init__(self, about: Interferer, settings: Settings, seed: np.random.SeedSequence) -> None:
        rate, rng = settings.sample_rate, np.random.default_rng(branch(seed, 0))
        drawn, self._place, phase = rng.random(3)
        angle = np.radians(180 * drawn - 90 if about.angle is None else about.angle)
        power = settings.tx * 10 ** ((about.level - settings.backoff) / 10)
        self._gains = array_response(settings.rx, angle) * power**0.5 * np.exp(2j * np.pi * phase)
        self._turns = Fraction(0)  # by which each pass of the loop follows the one before
        if about.file:
            self._loop = _recording(about, rate)
        elif about.kind == "noise":
            self._loop = _noise(about, rate, rng)
        else:
            if abs(about.frequency) > rate / 2:
                raise SettingsError(_OUTSIDE)
            step = about.frequency / rate
            self._loop = np.exp(2j * np.pi * step * np.arange(_PAGE)).astype(np.complex64)
            self._turns = Fraction(step) * _PAGE
        self._period = round(about.period * rate) if about.period else 0
        self._duration = max(round(about.duration * rate), 1) if about.duration else len(self._loop)
        if about.period and self._period < _SHORTEST_PERIOD:
            raise SettingsError(f"needs a period of at least {_SHORTEST_PERIOD} samples")
        if about.period and self._period < self._duration:
            raise SettingsError(f"lasts {self._duration / rate:g} s, longer than its period")
        self._restarts = bool(about.file and about.period)
        self._seed = branch(seed, 1)
        self._starts = lru_cache(maxsize=2)(self._draw_starts)

    def _draw_starts(self, group: int) -> list[int]:
        rng = np.random.default_rng(branch(self._seed, group))
        return list(map(int, rng.integers(self._period - self._duration + 1, size=_STARTS_AT_ONCE)))

    def spells(self, first: int, last: int) -> Iterator[tuple[int, int, int]]:
        """When it is on, from `first` to `last`: start, stop, and when the loop began."""
        origin = -int(self._place * len(self._loop))
        if not self._period:
            yield first, last, origin
            return
        for burst in range(first // self._period, (last - 1) // self._period + 1):
            group, index = divmod(burst, _STARTS_AT_ONCE)
            start = burst * self._period + self._starts(group)[index]
            if start < last and start + self._duration > first:
                stop = min(start + self._duration, last)
                yield max(start, first), stop, start if self._restarts else origin

    def add(self, page: Complex, first: int) -> None:
        """Add to (rx, samples), which begin at sample number `first`."""
        for start, stop, origin in self.spells(first, first + page.shape[1]):
            time = start
            while time < stop:
                passes, at = divmod(time - origin, len(self._loop))
                piece = self._loop[at : at + stop - time]
                gains = self._gains * np.exp(2j * np.pi * float(passes * self._turns % 1))
                for row, gain in zip(page, gains.astype(np.complex64), strict=True):
                    row[time - first : time - first + len(piece)] += piece * gain
                time += len(piece)


def _noise(about: Interferer, rate: float, rng: np.random.Generator) -> Complex:
    """A seamless loop of flat Gaussian noise, of unit power before the link's band cuts it."""
    from scipy.fft import ifft  # slow to import

    width = max((about.bandwidth or rate) / rate, 1 / _NOISE_LOOP)
    offsets = np.fft.fftfreq(_NOISE_LOOP) - about.frequency / rate
    inside = (-width / 2 <= offsets) & (offsets < width / 2)
    if not (count := int(inside.sum())):
        raise SettingsError(_OUTSIDE)
    lines = rng.standard_normal(2 * count, np.float32).view(np.complex64)
    spectrum = np.zeros(_NOISE_LOOP, np.complex64)
    spectrum[inside] = lines * ((count / _NOISE_LOOP / width) ** 0.5 / np.linalg.norm(lines))
    return np.asarray(ifft(spectrum, norm="forward"))


@lru_cache(maxsize=4)
def _recording(about: Interferer, rate: float) -> Complex:
    """A loop at the link's rate, of unit power while it is on and before the band cuts it."""
    from scipy.fft import fft, ifft

    assert about.file
    samples, stated = read_recording(about.file)
    if not (own_rate := about.rate or stated):
        raise SettingsError("does not state its sample rate: add it, as in :rate=20M")
    samples = samples[: max(int(MOST_SAMPLES * own_rate / rate), 1)]
    length = min(round(len(samples) * rate / own_rate), MOST_SAMPLES)
    lines = np.arange(len(samples)) - len(samples) // 2
    moved = lines + round(about.frequency / own_rate * len(samples))
    inside = 2 * abs(moved) < length
    if not inside.any() or not samples.any():
        raise SettingsError(f"is too short, or {_OUTSIDE}")
    spectrum = np.zeros(length, np.complex64)
    spectrum[moved[inside]] = fft(samples, norm="forward")[lines[inside]]
    return np.asarray(ifft(spectrum, norm="forward") * np.float32(_power_on(samples) ** -0.5))


def _power_on(samples: Complex) -> float:
    """Mean power of the stretches that are not 10 dB or more below the mean of the whole."""
    starts = np.arange(0, len(samples), _LEVEL_WINDOW)
    energies = np.add.reduceat(abs(samples).astype(float) ** 2, starts)
    lengths = np.diff(starts, append=len(samples))
    on = energies / lengths > 0.1 * energies.sum() / len(samples)
    return float(energies[on].sum() / lengths[on].sum())


class Interference:
    """The sum of the interferers at each receive antenna."""

    def __init__(self, settings: Settings, seed: np.random.SeedSequence) -> None:
        self._sources = []
        for index, name in enumerate(settings.interferer):
            try:
                self._sources.append(_Source(Interferer.parse(name), settings, branch(seed, index)))
            except SettingsError as error:
                raise SettingsError(f"interferer = {name} {error}.") from None
        self._page, self._time = np.zeros((settings.rx, _PAGE), np.complex64), 0
        self._is_on = False  # anywhere in the page

    def add(self, samples: Complex) -> None:
        """Add the next stretch to (rx, n) samples."""
        done = 0
        while done < samples.shape[1]:
            at = self._time % _PAGE
            if not at:
                self._make_page()
            piece = self._page[:, at : at + samples.shape[1] - done]
            if self._is_on:
                samples[:, done : done + piece.shape[1]] += piece
            done += piece.shape[1]
            self._time += piece.shape[1]

    def _make_page(self) -> None:
        first = self._time
        active = [each for each in self._sources if any(each.spells(first, first + _PAGE))]
        self._is_on = bool(active)
        if active:
            self._page.fill(0)
        for source in active:
            source.add(self._page, first)
