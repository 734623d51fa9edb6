"""Where data, training and pilots lie in time and frequency."""

from copy import copy
from functools import cached_property, lru_cache, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from harqcomb.settings import Settings, SettingsError
from harqcomb.simd import LANES, Complex, Integers
from harqcomb.waveform import pusc
from harqcomb.waveform.sequences import cubic, low_peaks, scatter
from harqcomb.waveform.shape import (
    INTERVAL_FACTORS,
    PREFIX_EIGHTHS,
    Overhead,
    Shape,
    shortened_prefix,
)
from harqcomb.waveform.sync.format import HEAD_SAMPLES
from harqcomb.waveform.sync.lock import Lock

# Training this often follows Doppler shifts to about 500 Hz.
_TRAINING_SECONDS = 0.53e-3
_LONGEST_INTERVAL = 9
#: The most intervals between trainings, and data symbols, in one segment.
MOST_INTERVALS, MOST_SYMBOLS = 6, 108
_MOST_CLOCK_OFFSET = 50e-6
_MOST_SAMPLES = 1 << 20
_FIRST_MULTIPLIER = 4
_LEAST_SILENCE = 128
_KEPT_SEGMENTS, _KEPT_LAYOUTS = 128, 256


def round_up(count: int, multiple: int = LANES) -> int:
    return -(-count // multiple) * multiple


def _full_band(size: int, band: str) -> tuple[int, list[Integers]]:
    """How many subcarriers hold data, and the one pattern that all symbols have."""
    if band == "wide":
        data, pilots = 7 * size // 8 // LANES * LANES, max(4, size // 64)
    else:
        data, pilots = 13 * size // 16 // LANES * LANES, 4 if size == 64 else max(8, size // 32)
    edge = (data + pilots) // 2
    used = np.r_[-edge:0, 1 : edge + 1]
    places = (2 * np.arange(pilots) + 1) * len(used) // (2 * pilots)
    return data, [np.r_[np.delete(used, places)[scatter(data)], used[places]]]


class Grid:
    """The subcarriers of a symbol, numbered from DC, and its prefix.

    carriers: the data subcarriers in the order of their vectors, then the pilots, then zeros to
    fill a tile; that for each of the `patterns`, which data symbols take in turn.
    comb: (tx, teeth) subcarriers that each antenna trains, `spacing` apart, and
    `trained` marks those that are in use. Training takes `depth` symbols; `row` says which.
    """

    def __init__(
        self, size: int, prefix: int, tx: int, allocation: str = "full", band: str = "standard"
    ) -> None:
        self.size, self.prefix, self.tx, self.stride = size, prefix, tx, size + prefix
        self.longest_prefix = prefix
        if allocation == "pusc":
            self.data, patterns = pusc.DATA, [pusc.subcarriers(0), pusc.subcarriers(1)]
        else:
            self.data, patterns = _full_band(size, band)
        self.patterns, self.used = len(patterns), len(patterns[0])
        self.pilots, edge = self.used - self.data, self.used // 2
        padding = (0, 0), (0, round_up(self.used) - self.used)
        self.carriers = np.pad(np.array(patterns, np.int32), padding).ravel()
        self.bins = self.carriers % np.int32(size)

        # Antennas take turns over `period` subcarriers. Each must resolve twice the prefix.
        self.period = 4 if tx == 3 else tx
        self.depth = 2 if self.period * max(2 * prefix, 32) > size else 1
        self.spacing = self.period // self.depth
        self.teeth = self.used // self.spacing + 1
        antenna, tooth = np.arange(tx)[:, None], np.arange(round_up(self.teeth))
        self.comb = antenna % self.spacing + self.spacing * tooth - edge
        self.trained = (self.comb != 0) & (self.comb <= edge)
        self.row = (tooth + antenna // self.spacing) % self.depth

    @cached_property
    def training(self) -> Complex:
        """(MOST_INTERVALS + 1, tx, teeth): what the trainings of a segment send, in turn."""
        # Those of the preamble are left out, so that training is never taken for it.
        numbers = np.arange((MOST_INTERVALS + 1) * self.tx).reshape(-1, self.tx)
        teeth = cubic(self.teeth, _FIRST_MULTIPLIER + numbers)
        teeth = teeth * self.trained[:, : self.teeth] * self.period**0.5
        training = np.zeros((*numbers.shape, self.comb.shape[1]), np.complex64)
        for first in range(self.depth):
            together = slice(first, self.teeth, self.depth)
            training[..., together] = low_peaks(teeth[..., together])
        return training

    def with_prefix(self, prefix: int) -> "Grid":
        """The same subcarriers and training, for a prefix that is no longer."""
        grid = copy(self)
        grid.prefix, grid.stride = prefix, self.size + prefix
        return grid

    def pattern_bins(self) -> Integers:
        """(patterns, used) FFT bins: data, then pilots."""
        return self.bins.reshape(self.patterns, -1)[:, : self.used]

    def rotation(self, share: float) -> int:
        """How many vectors later, in whole tiles, a subcarrier lies a share of the band higher."""
        tiles = self.data // LANES
        wanted = int(share * tiles)
        if self.patterns > 1:  # PUSC scatters subcarriers by no such rule
            return wanted * LANES
        return int(np.flatnonzero(scatter(self.data) == wanted * LANES)[0])

    def lead(self, lock: Lock) -> int:
        """How far before a symbol's body to open the FFT window, given the delays of the paths.

        Paths too weak to have been seen are more likely late than early.
        """
        # A shortened prefix has no room for the ripples around the paths.
        shortened = self.prefix < self.longest_prefix
        earliest, latest = lock.strong if shortened else (lock.earliest, lock.latest)
        slack = max(self.prefix - (latest - earliest), 0)
        return min(slack // 2, max(self.prefix // 8, 4)) - earliest


class BodySegment:
    """A run of symbols that begins and ends with training, and is received on its own.

    It is the same for every prefix. slots, data: the symbols where training begins, and those with
    data. slot_times: the middle of each training.
    """

    def __init__(self, grid: Grid, count: int, interval: int) -> None:
        intervals = -(-count // interval)
        self._key = grid, count, intervals
        before = np.arange(intervals + 1) * count // intervals
        self.slots = before + grid.depth * np.arange(intervals + 1)
        self.slot_times = self.slots + (grid.depth - 1) / 2
        self.data = np.concatenate([np.arange(a + grid.depth, b) for a, b in pairwise(self.slots)])
        self.symbols = int(self.slots[-1]) + grid.depth
        self.vectors, self._grid = count * grid.data, grid

    def __eq__(self, other: object) -> bool:
        return isinstance(other, BodySegment) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @property
    def training(self) -> Complex:
        """(slots, tx, teeth)."""
        return self._grid.training[: len(self.slots)]

    @cached_property
    def pilots(self) -> Complex:
        """(data symbols, tx, pilots)."""
        shape = len(self.data), self._grid.tx, self._grid.pilots
        return cubic(int(np.prod(shape)), 1000).astype(np.complex64).reshape(shape)


class PlacedSegment(NamedTuple):
    """A segment in a burst, with the slices of the burst's samples and vectors that it takes."""

    segment: BodySegment
    samples: slice
    vectors: slice


class BurstLayout(NamedTuple):
    """A whole burst: the head, the segments, and silence.

    end: where the silence begins. drift: the most samples by which the two ends' clocks part.
    reference_power: a subcarrier's variance after a unitary FFT, and so that of 0 dB noise.
    """

    shape: Shape
    grid: Grid
    segments: list[PlacedSegment]
    vectors: int
    end: int
    drift: int
    samples: int
    reference_power: float


class Numerology:
    """The bursts that some settings allow. `layout(shape)` gives each, and threads may share it.

    symbols: the most data symbols. grids: one for each prefix, of which `grid` is the longest.
    """

    def __init__(self, settings: Settings) -> None:
        self.grid = grid = Grid(
            settings.fft_size, settings.prefix, settings.tx, settings.allocation, settings.band
        )
        steps = range(len(PREFIX_EIGHTHS))
        self.grids = [grid.with_prefix(shortened_prefix(grid.prefix, step)) for step in steps]
        self.symbols = settings.frame_symbols
        fitting = int(_TRAINING_SECONDS * settings.sample_rate / grid.stride) - 1
        self._interval = min(max(fitting, 4), _LONGEST_INTERVAL)
        self.mean_power = 10 ** (-settings.backoff / 10)
        self.reference_power = self.mean_power * grid.size / grid.used
        #: No segment has more symbols, with its training.
        self.segment_symbols = min(self.symbols, MOST_SYMBOLS) + (MOST_INTERVALS + 1) * grid.depth
        self._segment = lru_cache(_KEPT_SEGMENTS)(partial(BodySegment, grid))
        self.layout = lru_cache(_KEPT_LAYOUTS)(self._lay_out)
        self.longest = self.layout(Shape(self.symbols))
        if self.longest.samples > _MOST_SAMPLES:
            raise SettingsError(
                f"frame-symbols = {settings.frame_symbols} with fft-size = {grid.size} makes a "
                f"burst of {self.longest.samples} samples, and the most is {_MOST_SAMPLES}."
            )

    def allows(self, shape: Shape) -> bool:
        return shape.symbols <= self.symbols and shape.symbols % self.grid.patterns == 0

    def _lay_out(self, shape: Shape) -> BurstLayout:
        overhead = Overhead.unpack(shape.overhead)
        grid = self.grids[overhead.prefix_step]
        interval = self._interval * INTERVAL_FACTORS[overhead.interval_step]
        count = -(-shape.symbols // min(MOST_INTERVALS * interval, MOST_SYMBOLS))
        # Every segment starts with the first pattern.
        cycles = np.arange(count + 1) * (shape.symbols // grid.patterns) // max(count, 1)
        segments, end, vectors = [], HEAD_SAMPLES, 0
        for size in np.diff(cycles * grid.patterns).tolist():
            segment = self._segment(size, interval)
            samples = slice(end, end + segment.symbols * grid.stride)
            segments.append(
                PlacedSegment(segment, samples, slice(vectors, vectors + segment.vectors))
            )
            end, vectors = samples.stop, vectors + segment.vectors
        drift = int(end * _MOST_CLOCK_OFFSET)
        length = end + _LEAST_SILENCE + grid.longest_prefix + 2 * drift
        return BurstLayout(shape, grid, segments, vectors, end, drift, length, self.reference_power)
