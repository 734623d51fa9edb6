"""The sender's waveform settings, measured from its bursts.

The prefix gives the FFT size and its own length, and the burst's length gives the symbols. Settings
count only if the training that they would send is found where they would put it. An elastic
burst says its own symbols, and by how much it has shortened the prefix.
"""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise, product
from typing import Any

import numpy as np
from scipy import fft

from harqcomb.link.diagnosis.finding import Finding
from harqcomb.link.diagnosis.preambles import Preamble, moving_sum
from harqcomb.link.diagnosis.raw_samples import power
from harqcomb.settings import Settings, SettingsError
from harqcomb.simd import Complex, Mask
from harqcomb.waveform import make_waveform
from harqcomb.waveform.ofdm.layout import Numerology
from harqcomb.waveform.shape import Overhead, Shape, shortened_prefix
from harqcomb.waveform.single_carrier.layout import STRIDE, SoundedLayout
from harqcomb.waveform.sync.format import BLOCK, HEAD_SAMPLES
from harqcomb.waveform.sync.head import HeadReceiver

_NAMES = "waveform", "fft-size", "prefix", "allocation", "band", "frame-symbols", "sample-rate"
_OFDM_ONLY = _NAMES[1:5]
_SILENCE = 96  # samples that surely follow each burst
_TRAINING_SECONDS = 0.53e-3  # with the sample rate, the format's rule for the interval
_INTERVALS = range(4, 10)
_FEW_SYMBOLS, _MOST_SYMBOLS = 12, 1024
_GOOD_FIT, _NO_FIT = 0.6, 0.3
_REACH = 128  # delays on either side of the strongest path

Described = dict[str, Any]


def path_delays(preambles: Sequence[Preamble]) -> Mask:
    """(BLOCK,) delays from the strongest path at which others come."""
    profile = sum(each.profile().sum(axis=0) for each in preambles)
    floor = np.median(profile)
    return np.asarray(profile > max(2.5 * floor, floor + 0.01 * np.max(profile)))


def sending_antennas(preambles: Sequence[Preamble]) -> int:
    """The last antenna whose preamble is heard, counted from 1."""
    heard = np.sum([each.antenna_powers() for each in preambles[:8]], axis=0)
    live = heard > 0.03 * heard.max()
    return int(np.flatnonzero(live).max(initial=-1)) + 1


def _shapes(samples: Complex, preambles: Sequence[Preamble], tx: int) -> dict[int, Shape | None]:
    """By the start of each preamble in (rx, n) samples whose header can be read, its shape."""
    samples = np.ascontiguousarray(samples, np.complex64)
    receiver = HeadReceiver(len(samples), tx, _REACH)
    inside = (each for each in preambles if 0 <= each.start <= samples.shape[1] - HEAD_SAMPLES)
    locks = {each.start: receiver.read(samples, each.start, each.cfo) for each in inside}
    return {start: lock.shape for start, lock in locks.items() if lock}


class _Bursts:
    """Those bursts of one sender in (rx, n) samples that have one shape.

    shapes: from `_shapes`. shape: the longest of them, or None if the headers tell none.
    length: from preamble to silence, or None.
    """

    def __init__(
        self,
        samples: Complex,
        preambles: Sequence[Preamble],
        shapes: dict[int, Shape | None],
        antennas: str,
    ) -> None:
        self._samples, self._antennas = samples, antennas
        self._paths = np.roll(path_delays(preambles), _REACH)[: 2 * _REACH]
        starts = [each.start for each in preambles]
        spans = list(pairwise([*starts, samples.shape[1]]))
        # The last may be cut off.
        whole = list(zip(preambles, spans, strict=True))[: max(len(spans) - 1, 1)]
        told = {each.start: shape for each, _ in whole if (shape := shapes.get(each.start))}
        self.shape = max(told.values() or filter(None, shapes.values()), default=None)
        if self.shape:
            every = zip(preambles, spans, strict=True)
            whole = [
                pair
                for pair in (whole if told else every)
                if shapes.get(pair[0].start) == self.shape
            ]
        lengths = [found for each, span in whole if (found := self._length(each, *span))]
        self.length = int(np.percentile(lengths, 50, method="lower")) if lengths else None
        self._studied = sorted((each for each, _ in whole), key=lambda each: -each.match)[:3]

    def _length(self, preamble: Preamble, start: int, end: int) -> int | None:
        """To where the power last falls: a frame may leave its data empty, but not its training."""
        signal, noise = preamble.powers()
        if signal < 2 * noise:
            return end - start - 2 * _SILENCE if end < self._samples.shape[1] else None
        body = power(self._samples[:, start + HEAD_SAMPLES : end]).mean(axis=0)
        loud = moving_sum(np.r_[body, np.full(_SILENCE, signal)], _SILENCE) / _SILENCE
        loud = loud > noise + min(0.3 * signal, max(2 * noise, 0.03 * signal))
        falls = np.flatnonzero(loud[:-1] & ~loud[1:])
        return HEAD_SAMPLES + int(falls[-1]) if len(falls) else None

    def symbols(self) -> list[tuple[int, int]]:
        """The likeliest pairs of FFT size and prefix, by how well each prefix repeats."""
        first = self._studied[0].start + HEAD_SAMPLES
        body = self._samples[:, first : first + (self.length or 1 << 18) - HEAD_SAMPLES]
        scored = []
        for size in (size for size in 64 << np.arange(7) if 2.5 * size < body.shape[1]):
            sums = np.cumsum(np.r_[0, (body[:, size:] * body[:, :-size].conj()).sum(axis=0)])
            for prefix in range(4, size // 4 + 1):
                starts = np.arange(0, len(sums) - prefix, size + prefix)
                repeated = abs(np.sum(sums[starts + prefix] - sums[starts]))
                scored.append((repeated / (len(starts) * prefix) ** 0.5, int(size), prefix))
        likeliest = [(size, prefix) for _, size, prefix in sorted(scored, reverse=True)]
        if not likeliest or body.shape[1] > _FEW_SYMBOLS * likeliest[0][0]:
            return likeliest[:2]
        # Over few symbols, a prefix that is a little off repeats almost as well.
        best, length = likeliest[0]
        return [each for each in likeliest if each[0] == best and abs(each[1] - length) <= 4]

    def full_prefixes(self, size: int, measured: int) -> list[int]:
        """The values of the setting `prefix` that give the measured one, the usual one first."""
        step = Overhead.unpack(self.shape.overhead).prefix_step if self.shape else 0
        fitting = [n for n in range(size // 4 + 1) if shortened_prefix(n, step) == measured]
        return sorted(fitting, key=lambda prefix: abs(prefix - size // 8))

    def settings(self, described: Described) -> Settings:
        return Settings.from_mapping({"antennas": self._antennas} | described)

    def end(self, described: Described) -> int:
        """The length of such a burst. One that is too long to be allowed counts as endless."""
        try:
            settings = self.settings(described)
            if settings.waveform == "ofdm":
                numerology = Numerology(settings)
                return (numerology.layout(self.shape) if self.shape else numerology.longest).end
            return SoundedLayout(settings).end
        except SettingsError:
            return 1 << 30

    def filled(self, described: Described) -> Iterator[Described]:
        """The same, with each number of symbols that gives about the measured length."""
        if self.shape:
            yield described | {"frame-symbols": self.shape.symbols}
            return
        if self.length is None:
            yield described
            return
        step = 2 if described.get("allocation") == "pusc" else 1
        stride = described.get("fft-size", 0) + described.get("prefix", STRIDE)
        most = min((self.length - HEAD_SAMPLES) // stride + 2, _MOST_SYMBOLS)
        options = [described | {"frame-symbols": n} for n in range(step, most + 1, step)]
        first = bisect_left(options, self.length - self.tolerance, key=self.end)
        near = [each for each in options[first : first + 4] if self.has_length(each)]
        yield from sorted(near, key=lambda each: abs(self.end(each) - (self.length or 0)))

    @property
    def tolerance(self) -> int:
        return _SILENCE + (self.length or 0) // 5000

    def has_length(self, described: Described) -> bool:
        if self.shape or self.length is None:
            return True
        return abs(self.end(described) - self.length) <= self.tolerance

    def fit(self, described: Described, *, exact: bool = False) -> float:
        """The share of the signal that is training where these settings put it: about 1 or 0.

        exact: count only the strongest path, and allow for no drift of the clocks.
        """
        try:
            settings = self.settings(described)
            waveform = make_waveform(settings)
        except SettingsError:
            return 0.0
        layers = settings.tx if settings.waveform == "ofdm" else settings.layers
        header, empty = (
            bytes(waveform.header_sizes[-1]),
            np.zeros((layers, waveform.vectors), np.complex64),
        )
        known = waveform.modulate(header, empty, self.shape.overhead if self.shape else None)
        level = power(known).mean(axis=0)
        full = np.convolve(level, np.ones(32) / 32, "same") > 0.6 * level[:BLOCK].mean()
        full[:HEAD_SAMPLES] = False
        edges = np.flatnonzero(np.diff(full, append=False)).reshape(-1, 2) + 1
        edges = edges[edges[:, 1] - edges[:, 0] >= 48]
        explained = present = 0.0
        for preamble in self._studied:
            for first, end in edges[:: len(edges) // 24 + 1]:
                found = self._training(preamble, known[:, first:end], first, exact)
                explained, present = explained + found[0], present + found[1]
        return explained / present if present > 0 else 0.0

    def _training(
        self, preamble: Preamble, known: Complex, at: int, exact: bool
    ) -> tuple[float, float]:
        """Of the power `at` samples into a burst: what the (tx, n) known samples explain, and all
        that is signal."""
        first, count = preamble.start + at - _REACH, known.shape[1]
        heard = self._samples[:, first : first + count + 2 * _REACH]
        if heard.shape[1] < count + _REACH:
            return 0.0, 0.0
        heard = heard * np.exp(-2j * np.pi * preamble.cfo * np.arange(heard.shape[1]))
        size = fft.next_fast_len(count + 2 * _REACH)
        taps = fft.ifft(fft.fft(heard, size)[:, None] * fft.fft(known, size).conj())
        energies = power(known).sum(axis=1)[:, None] + 1e-30
        profile = (power(taps[..., : 2 * _REACH]) / energies).sum(axis=1).mean(axis=0) / count
        slack = 1 + min(at // 20_000, _REACH // 4)  # the clocks part
        paths = np.convolve(self._paths, np.ones(2 * slack + 1), "same") > 0
        chance = np.median(profile[~paths]) if not paths.all() else 0.0
        signal, noise = preamble.powers()
        present = max(power(heard[:, _REACH : _REACH + count]).mean() - noise, 0.3 * signal)
        return float(np.sum(profile[_REACH if exact else paths] - chance)), float(present)


def _candidates(bursts: _Bursts, ours: Described, band: str, rates: bool) -> Iterator[Described]:
    """rates: whether to try those sample rates that space the training otherwise."""
    standard = band == "standard"
    if standard and not rates:
        kept = {name: ours[name] for name in ("frame-symbols", "sample-rate")}
        yield from bursts.filled(kept | {"waveform": "single-carrier"})
    measured = bursts.symbols()[: 1 if rates else None]
    symbols = [
        (size, each) for size, prefix in measured for each in bursts.full_prefixes(size, prefix)
    ]
    if ours["waveform"] == "ofdm":
        symbols.insert(0, (ours["fft-size"], ours["prefix"]))
    for size, prefix in dict.fromkeys(symbols):
        for allocation in ("full", "pusc")[: 1 + (size == 1024 and standard)]:
            grid = {"fft-size": size, "prefix": prefix, "allocation": allocation, "band": band}
            others = [(each + 1.5) * (size + prefix) / _TRAINING_SECONDS for each in _INTERVALS]
            for rate in others if rates else [ours["sample-rate"]]:
                yield from bursts.filled(ours | grid | {"waveform": "ofdm", "sample-rate": rate})


def other_waveform(
    samples: Complex, preambles: Sequence[Preamble], settings: Settings, tx: int
) -> Iterator[Finding]:
    """A finding for each waveform setting in which the sender differs. tx: its antennas.

    samples: (rx, n).
    """
    shapes = _shapes(samples, preambles, tx)
    bursts = _Bursts(samples, preambles, shapes, f"{tx}x{tx}")
    # Without a header there is no telling what should follow it, and a head alone has nothing.
    if not shapes or (bursts.shape and not 0 < bursts.shape.symbols <= _MOST_SYMBOLS):
        return
    given = settings.to_mapping("waveform")
    unused = () if settings.waveform == "ofdm" else _OFDM_ONLY
    ours = {name: given[name] for name in _NAMES if name not in unused}
    if bursts.shape:
        symbols = bursts.shape.symbols
        if symbols > settings.frame_symbols:
            yield differing("frame-symbols", symbols, settings.frame_symbols, f"at least {symbols}")
        ours["frame-symbols"] = symbols
    own_fit = bursts.fit(ours)
    if own_fit > _GOOD_FIT and bursts.has_length(ours):
        # Frames of small symbols differ by less than the length can tell, but training moves.
        fits = [(bursts.fit(each), each) for each in bursts.filled(ours) if each != ours]
        if all(fit < own_fit + 0.06 for fit, _ in fits):
            return
    fits = []
    bands = sorted(("standard", "wide"), key=lambda band: band != settings.band)
    for rates, band in product((False, True), bands):
        with suppress(SettingsError):
            fits += [(bursts.fit(each), each) for each in _candidates(bursts, ours, band, rates)]
        best = max((fit for fit, _ in fits), default=0.0)
        if best > 0.9:
            break
    if best > max(_GOOD_FIT, own_fit - 0.1):
        alike = [each for fit, each in fits if fit > best - 0.03]
        if len({each.get("prefix") for each in alike}) > 1:
            alike.sort(key=lambda each: -bursts.fit(each, exact=True))
        yield from _differences(alike, ours)
    elif own_fit < _NO_FIT and np.median([np.divide(*each.powers()) for each in preambles]) > 1:
        yield Finding(
            "setting",
            f"the preambles are clear, but only {max(own_fit, 0):.0%} of the training follows "
            f"them. The ends differ in one of {', '.join(_NAMES)}, or the bursts are cut short.",
            {"setting": None, "sender": None, "receiver": None},
        )


def differing(name: str, theirs: object, ours: object, said: str = "") -> Finding:
    text = f"the ends differ in {name}: the sender's is {said or theirs}, and this end's is {ours}."
    return Finding("setting", text, {"setting": name, "sender": theirs, "receiver": ours})


def _differences(alike: Sequence[Described], ours: Described) -> Iterator[Finding]:
    """alike: settings that fit equally well, the likeliest first."""
    theirs = alike[0]
    for name in _NAMES[:-1]:
        follows = name == "prefix" and all(
            each.get("prefix") == each.get("fft-size", 0) // 8 for each in (theirs, ours)
        )
        usual = Settings().to_mapping("waveform")[name]
        if name in theirs and theirs[name] != ours.get(name, usual) and not follows:
            yield differing(name, theirs[name], ours.get(name, usual))
    if theirs["sample-rate"] != ours["sample-rate"]:
        step = (theirs["fft-size"] + theirs["prefix"]) / _TRAINING_SECONDS
        rates = [each["sample-rate"] for each in alike]
        low, high = min(rates) - step / 2, max(rates) + step / 2
        limits = [f"at least {low / 1e6:.3g}"] * (low > (_INTERVALS[0] + 1.5) * step)
        limits += [f"under {high / 1e6:.3g}"] * (high < (_INTERVALS[-1] + 1.5) * step)
        said = f"{' and '.join(limits)} MS/s, by the spacing of its training"
        finding = differing("sample-rate", None, f"{ours['sample-rate'] / 1e6:g} MS/s", said)
        finding.figures["receiver"] = ours["sample-rate"]
        yield finding
