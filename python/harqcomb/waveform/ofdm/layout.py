"""Where data, training and pilots lie in time and frequency."""

from itertools import pairwise

import numpy as np

from harqcomb.settings import Settings, SettingsError
from harqcomb.simd import LANES, Integers
from harqcomb.waveform import pusc
from harqcomb.waveform.sequences import cubic, low_peaks, scatter
from harqcomb.waveform.sync.format import HEAD_SAMPLES

# Training this often follows Doppler shifts to about 500 Hz.
_TRAINING_SECONDS = 0.53e-3
MOST_INTERVALS = 6
LONGEST_INTERVAL = 9
_MOST_CLOCK_OFFSET = 50e-6
_MOST_SAMPLES = 1 << 20
_FIRST_MULTIPLIER = 4


def round_up(count: int, multiple: int = LANES) -> int:
    return -(-count // multiple) * multiple


def _full_band(size: int) -> tuple[int, list[Integers]]:
    """How many subcarriers hold data, and the one pattern that all symbols have."""
    data, pilots = 13 * size // 16 // LANES * LANES, 4 if size == 64 else max(8, size // 32)
    edge = (data + pilots) // 2
    band = np.r_[-edge:0, 1 : edge + 1]
    places = (2 * np.arange(pilots) + 1) * len(band) // (2 * pilots)
    return data, [np.r_[np.delete(band, places)[scatter(data)], band[places]]]


class Grid:
    """The subcarriers, numbered from DC.

    carriers: the data subcarriers in the order of their vectors, then the pilots, then zeros to
    fill a tile; that for each of the `patterns`, which data symbols take in turn.
    comb: (tx, teeth) subcarriers that each antenna trains, `spacing` apart, and
    `trained` marks those that are in use. Training takes `depth` symbols; `row` says which.
    """

    def __init__(self, size: int, prefix: int, tx: int, allocation: str = "full") -> None:
        self.size, self.prefix, self.tx, self.stride = size, prefix, tx, size + prefix
        if allocation == "pusc":
            self.data, patterns = pusc.DATA, [pusc.subcarriers(0), pusc.subcarriers(1)]
        else:
            self.data, patterns = _full_band(size)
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

    def lead(self, earliest: int, latest: int) -> int:
        """How far before a symbol's body to open the FFT window, given the delays of the paths.

        Paths too weak to have been seen are more likely late than early.
        """
        slack = max(self.prefix - (latest - earliest), 0)
        return min(slack // 2, max(self.prefix // 8, 4)) - earliest


class Segment:
    """A run of symbols that begins and ends with training, and is received on its own.

    slots, data: the symbols where training begins, and those with data. slot_times: the middle
    of each training. training: (slots, tx, teeth). pilots: (data, tx, pilots).
    """

    def __init__(self, grid: Grid, count: int, interval: int) -> None:
        intervals = -(-count // interval)
        before = np.arange(intervals + 1) * count // intervals
        self.slots = before + grid.depth * np.arange(intervals + 1)
        self.slot_times = self.slots + (grid.depth - 1) / 2
        self.data = np.concatenate([np.arange(a + grid.depth, b) for a, b in pairwise(self.slots)])
        self.symbols = int(self.slots[-1]) + grid.depth
        self.samples, self.vectors = self.symbols * grid.stride, count * grid.data

        # Those of the preamble are left out, so that training is never taken for it.
        multipliers = _FIRST_MULTIPLIER + np.arange(len(self.slots) * grid.tx).reshape(-1, grid.tx)
        teeth = cubic(grid.teeth, multipliers) * grid.trained[:, : grid.teeth] * grid.period**0.5
        self.training = np.zeros((*multipliers.shape, grid.comb.shape[1]), np.complex64)
        for first in range(grid.depth):
            together = slice(first, grid.teeth, grid.depth)
            self.training[..., together] = low_peaks(teeth[..., together])
        pilots = cubic(count * grid.tx * grid.pilots, 1000).astype(np.complex64)
        self.pilots = pilots.reshape(count, grid.tx, grid.pilots)


class Layout:
    """A whole burst: the head, the segments, and silence.

    segments: each with its first sample and its first vector. end: where the silence begins.
    drift: the most samples by which the two ends' clocks part over a burst.
    """

    def __init__(self, settings: Settings) -> None:
        self.grid = grid = Grid(
            settings.fft_size, settings.prefix, settings.tx, settings.allocation
        )
        fitting = int(_TRAINING_SECONDS * settings.sample_rate / grid.stride) - 1
        interval = min(max(fitting, 4), LONGEST_INTERVAL)
        count = -(-settings.frame_symbols // (MOST_INTERVALS * interval))
        # Every segment starts with the first pattern.
        cycles = np.arange(count + 1) * (settings.frame_symbols // grid.patterns) // count
        sizes = np.diff(cycles * grid.patterns).tolist()
        self.kinds = {size: Segment(grid, size, interval) for size in set(sizes)}
        self.segments: list[tuple[Segment, int, int]] = []
        self.end, self.vectors = HEAD_SAMPLES, 0
        for segment in map(self.kinds.__getitem__, sizes):
            self.segments.append((segment, self.end, self.vectors))
            self.end += segment.samples
            self.vectors += segment.vectors
        self.drift = int(self.end * _MOST_CLOCK_OFFSET)
        self.samples = self.end + 128 + grid.prefix + 2 * self.drift
        if self.samples > _MOST_SAMPLES:
            raise SettingsError(
                f"frame-symbols = {settings.frame_symbols} with fft-size = {grid.size} makes a "
                f"burst of {self.samples} samples, and the most is {_MOST_SAMPLES}."
            )
        # Variance of a subcarrier after a unitary FFT, which is also that of 0 dB noise.
        self.mean_power = 10 ** (-settings.backoff / 10)
        self.reference_power = self.mean_power * grid.size / grid.used
