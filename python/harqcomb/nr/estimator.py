"""From a resource grid to a whitened observation, by its DM-RS alone.

A *comb* is the pilots of one CDM group, without their sequence. Where ports are told apart by a
cover code over pairs of symbols, each group has two: the pairs' sums, and their differences.
A comb has a row for each time and antenna.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from harqcomb.nr import resources, whitening
from harqcomb.nr.delays import LAGS, DelayProfiler
from harqcomb.nr.grant import PRB, SYMBOLS, NrGrant
from harqcomb.nr.smoothing import MARGIN, Smoother
from harqcomb.nr.tiling import fill_tiles, tile_pieces
from harqcomb.nr.tracking import jakes, track
from harqcomb.nr.transport import NrTransport
from harqcomb.observation import Observation, tile_count
from harqcomb.simd import (
    LANES,
    Complex,
    Floats,
    Integers,
    aligned_zeros,
    conj,
    convert,
    gather,
    imag,
    kernel,
    load,
    real,
    splat,
    store,
    total,
)


class Measures(NamedTuple):
    """Of one user. snr: of a layer's data at an antenna, over noise and interference.
    delay: in symbols without their prefix. offset: in cycles a symbol."""

    snr: float
    delay: float
    offset: float


def pilot_pattern(grant: NrGrant) -> tuple[object, ...]:
    """All that a `DmrsEstimator` depends on, beside the transport format and the antennas."""
    return grant.dmrs_ports, grant.prg_size, grant.prg_size and grant.dmrs_reference_prb


@kernel
def _read_combs(
    grid: Complex,
    first: int,
    symbols: Integers,
    subcarriers: Integers,
    sequences: Complex,
    count: int,
    heard: Complex,
    scales: Floats,
) -> None:
    """Each antenna's `count` pilots are brought to a power of 1, so that no radio's gain matters.

    sequences: (groups, DM-RS symbols, row). heard: (groups, covers, times, antennas, row).
    """
    groups, covers, times, antennas, row = heard.shape
    for antenna in range(antennas):
        sums = splat(0, np.float64, LANES)
        for group in range(groups):
            for i in range(len(symbols)):
                source = (antenna * SYMBOLS + symbols[i]) * grid.shape[2] + first
                target = ((group * covers + i % covers) * times + i // covers) * antennas + antenna
                for at in range(0, row, LANES):
                    sent = load(sequences, (group * len(symbols) + i) * row + at)
                    value = gather(grid, source, subcarriers, group * row + at) * conj(sent)
                    store(heard, target * row + at, value)
                    x, y = convert(real(value), np.float64), convert(imag(value), np.float64)
                    sums += x * x + y * y
        level = np.sqrt(total(sums) / count)
        scales[antenna] = 1 / level if level > 1e-30 else 0.0
        scale, second = scales[antenna] / np.sqrt(covers), times * antennas * row
        for group in range(groups):
            for time in range(times):
                start = ((group * covers * times + time) * antennas + antenna) * row
                for at in range(start, start + row, LANES):
                    value = load(heard, at) * scale
                    if covers == 2:
                        later = load(heard, at + second) * scale
                        store(heard, at + second, value - later)
                        value += later
                    store(heard, at, value)


@kernel
def _weigh(
    gain: float,
    errors: Floats,
    noises: Floats,
    spans: Integers,
    powers: Floats,
    weights: Complex,
    filters: Complex,
    snrs: Floats,
) -> None:
    """Bring the weights to the power of the data, and count the estimates' error as noise too.

    spans: (users, 2), where their resource blocks start and end. powers: (users, antennas).
    """
    error = 0.0
    for at in np.ndindex(weights.shape):
        weights[at] *= 1 / gain
        error += errors[at[0]] * (weights[at].real ** 2 + weights[at].imag ** 2) / SYMBOLS
    scale, flat = 1 / np.sqrt(1 + error / noises.mean()), filters.reshape(-1)
    for i in range(len(flat)):
        flat[i] *= scale
    for user in range(len(spans)):
        snrs[user] = 0
        for antenna in range(noises.shape[1]):
            noise = 0.0
            for prb in range(spans[user, 0], spans[user, 1]):
                noise += noises[prb // whitening.BAND, antenna]
            snrs[user] += powers[user, antenna] * (spans[user, 1] - spans[user, 0]) / noise
        snrs[user] /= noises.shape[1] * gain**2


def _stretches(grants: Sequence[NrGrant], layers: Integers, first: int) -> Integers:
    """As a `Smoother` takes them. layers: (layers, 2), each one's user and comb."""
    edges = {edge for g in grants for edge in (g.prb_start, g.prb_start + g.prbs)}
    for grant in grants:
        if size := grant.prg_size:  # the precoder may change between these groups
            own = range(grant.prb_start, grant.prb_start + grant.prbs)
            edges |= {prb for prb in own if (prb - grant.dmrs_reference_prb) % size == 0}
    found = []
    for start, end in itertools.pairwise(sorted(edges)):
        present: dict[int, list[int]] = {}
        for layer, (user, comb) in enumerate(layers.tolist()):
            if 0 <= start - grants[user].prb_start < grants[user].prbs:
                present.setdefault(comb, []).append(layer)
        found += [[c, start - first, end - start, *its, -1][:5] for c, its in present.items()]
    return np.array(found)


class DmrsEstimator:
    """The tables and buffers for users who are detected together, with one pattern of DM-RS."""

    def __init__(self, grants: Sequence[NrGrant], transport: NrTransport, antennas: int) -> None:
        one, first = grants[0], min(grant.prb_start for grant in grants)
        self._spans = np.array([[g.prb_start, g.prb_start + g.prbs] for g in grants]) - first
        self._first, self._prbs = PRB * first, int(self._spans.max())
        self._per_prb = PRB // (one.dmrs_type + 1)
        ports = [(user, port) for user, g in enumerate(grants) for port in resources.ports(g)]
        covers = 2 if any(port.along < 0 for _, port in ports) else 1
        times = tuple(at + (covers - 1) / 2 for at in one.dmrs_symbols[::covers])
        self._gain, self._jakes = resources.pilot_gain(one) * covers**0.5, jakes(times)
        self._make_combs(one, covers, antennas)

        rows = len(times) * antennas
        combs = [port.group * covers + (port.along < 0) for _, port in ports]
        users, signs = [user for user, _ in ports], [port.across for _, port in ports]
        by_layer, alone = np.column_stack([combs, signs]), len(set(combs)) == len(combs)
        self._profilers = [
            DelayProfiler(grant, by_layer[layers], self._per_prb * int(start), rows, alone)
            for grant, layers, (start, _) in zip(grants, transport.layers, self._spans, strict=True)
        ]
        self._groups = [{port.group for port in resources.ports(grant)} for grant in grants]
        self._correlations = np.zeros((len(grants), 2, 2 * LAGS))
        self._guesses, self._snrs = np.zeros((2, len(grants)))
        stretches = _stretches(grants, np.column_stack([users, combs]), first)
        layers = np.column_stack([users, signs, [grants[user].prbs for user in users]])
        self._smoother = Smoother(stretches, layers, self._subcarriers, self._per_prb, rows)

        bands = -(-self._prbs // whitening.BAND)
        self._filters = np.zeros((bands, antennas, antennas), np.complex64)
        self._noises, self._powers = np.zeros((bands, antennas)), np.zeros((len(grants), antennas))
        self._weights = np.zeros((len(ports), SYMBOLS, len(times)), np.complex64)
        self._layers = transport.layers
        self._pieces = tile_pieces(transport.symbols, transport.subcarriers - self._first)
        self._symbol = aligned_zeros((antennas, *self._smoother.channels.shape[2:]))
        self._seen = Observation.zeros(transport.vectors, antennas, len(ports))
        self.nbytes = 300_000 + 2 * self._seen.channel.nbytes + 4 * self._smoother.channels.nbytes

    def _make_combs(self, grant: NrGrant, covers: int, antennas: int) -> None:
        groups, pilots = grant.cdm_groups_without_data, self._per_prb * self._prbs
        self._symbols, row = np.array(grant.dmrs_symbols), (tile_count(pilots) + 1) * LANES
        self._subcarriers = np.zeros((groups, row), np.int64)
        for group, own in enumerate(self._subcarriers):
            own[:pilots] = resources.pilot_subcarriers(grant.dmrs_type, group, self._prbs)
        self._sequences = aligned_zeros((groups, len(self._symbols), row), np.complex64)
        self._sequences[..., :pilots] = 1
        shape = groups, covers, len(self._symbols) // covers, antennas, row
        self._heard, self._scales = aligned_zeros(shape, np.complex64), np.zeros(antennas)
        self._combs = self._heard.reshape(groups * covers, -1, row)
        self._by_antenna = self._heard.reshape(-1, antennas, row)

    def _read(self, grid: Complex, grants: Sequence[NrGrant]) -> None:
        for grant, groups, (start, end) in zip(
            grants, self._groups, self._spans.tolist(), strict=True
        ):
            own = slice(self._per_prb * start, self._per_prb * end)
            for group in groups:
                self._sequences[group, :, own] = resources.pilots(grant)
        tables = self._first, self._symbols, self._subcarriers, self._sequences
        count = len(self._by_antenna) * self._per_prb * self._prbs
        _read_combs(grid, *tables, count, self._heard, self._scales)

    def estimate(
        self, grid: Complex, grants: Sequence[NrGrant]
    ) -> tuple[Observation, list[Measures]]:
        """The observation lasts until the next call. grid: (antennas, symbols, subcarriers)."""
        width, smoother, delays, offsets = PRB * self._prbs, self._smoother, [], []
        if grid.shape[:2] != (len(self._scales), SYMBOLS) or grid.shape[2] < self._first + width:
            raise ValueError(f"a grid of {grid.shape} does not fit this estimator")
        self._read(grid, grants)
        for user, profiler in enumerate(self._profilers):
            delay, self._guesses[user] = profiler.measure(self._combs, self._correlations[user])
            delays.append(delay)
        smoother.smooth(self._combs, self._correlations, self._guesses)
        whitening.design(self._by_antenna, self._prbs, self._per_prb, self._filters, self._noises)
        for user, (start, end) in enumerate(self._spans.tolist()):
            layers, places = self._layers[user], (MARGIN + PRB * start, MARGIN + PRB * end)
            own = smoother.channels[layers], *places, smoother.errors[layers]
            offsets.append(track(*own, *self._jakes, self._weights[layers], self._powers[user]))
        measured = smoother.errors, self._noises, self._spans, self._powers
        _weigh(self._gain, *measured, self._weights, self._filters, self._snrs)
        fill_tiles(
            grid,
            (self._first, width),
            self._pieces,
            self._scales,
            self._filters,
            smoother.channels,
            self._weights,
            self._symbol,
            self._seen.received,
            self._seen.channel,
        )
        return self._seen, list(map(Measures, self._snrs.tolist(), delays, offsets))
