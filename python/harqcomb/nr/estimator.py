"""From a resource grid to a whitened observation, by its DM-RS alone."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from harqcomb.nr import resources, whitening
from harqcomb.nr.grant import PRB, SYMBOLS, NrGrant
from harqcomb.nr.smoothing import across_frequency, across_time, delay_profile
from harqcomb.nr.transport import NrTransport
from harqcomb.observation import Observation
from harqcomb.simd import LANES, Complex, Floats, Integers, kernel, load, splat, store


class Measures(NamedTuple):
    """Of one user. snr: of a layer's data at an antenna, over noise and interference.
    delay: in symbols without their prefix. offset: in cycles a symbol."""

    snr: float
    delay: float
    offset: float


class _DmrsSymbols:
    """The DM-RS symbols of a grid, and what is learnt from them of a set of users.

    channels: (times, antennas, layers, subcarriers), at the power of the DM-RS.
    residual: (DM-RS symbols, antennas, subcarriers), the noise on elements that hold no data.
    """

    def __init__(self, heard: Complex, grants: Sequence[NrGrant]) -> None:
        """heard: (DM-RS symbols, antennas, subcarriers), which becomes `residual`."""
        self._grants, self._type, self.residual = grants, grants[0].dmrs_type, heard
        self._layers = [(u, port) for u, g in enumerate(grants) for port in resources.ports(g)]
        #: Pairs of symbols are told apart by a cover code, which leaves one estimate a pair.
        self._span = 2 if any(port.along < 0 for _, port in self._layers) else 1
        self.times = tuple(
            at + (self._span - 1) / 2 for at in grants[0].dmrs_symbols[:: self._span]
        )
        self._sequences = [resources.pilots(grant).conj()[:, None] for grant in grants]
        alone = len({(port.group, port.along) for _, port in self._layers}) == len(self._layers)
        self.profiles = [
            delay_profile(self._despread(user), 2 * self._type + 2, alone=alone)
            for user in range(len(grants))
        ]
        shape = len(self.times), heard.shape[1], len(self._layers), heard.shape[2]
        self.channels = np.zeros(shape, np.complex64)
        self.errors = np.zeros(len(self._layers))
        edges = {edge for g in grants for edge in (g.prb_start, g.prb_start + g.prbs)}
        for grant in grants:
            if size := grant.prg_size:  # the precoder may change between these groups
                own = range(grant.prb_start, grant.prb_start + grant.prbs)
                edges |= {prb for prb in own if (prb - grant.dmrs_reference_prb) % size == 0}
        for start, end in itertools.pairwise(sorted(edges)):
            for group in range(grants[0].cdm_groups_without_data):
                self._smooth(start, end, group)

    def _columns(self, start: int, end: int, group: int) -> Integers:
        return PRB * start + resources.pilot_subcarriers(self._type, group, end - start)

    def _plain(self, user: int, start: int, end: int, group: int) -> dict[int, Complex]:
        """(times, antennas, pilots) without the sequence, for each sign of the cover in time."""
        per_prb, first = PRB // (self._type + 1), self._grants[user].prb_start
        sequence = self._sequences[user][..., per_prb * (start - first) : per_prb * (end - first)]
        plain = self.residual.take(self._columns(start, end, group), axis=2) * sequence
        if self._span == 1:
            return {1: plain}
        return {sign: (plain[::2] + sign * plain[1::2]) / 2 for sign in (1, -1)}

    def _despread(self, user: int) -> Complex:
        grant, rows = self._grants[user], []
        for port in resources.ports(grant):
            end = grant.prb_start + grant.prbs
            plain = self._plain(user, grant.prb_start, end, port.group)[port.along]
            rows.append((plain[..., ::2] + port.across * plain[..., 1::2]) / 2)
        return np.reshape(rows, (-1, rows[0].shape[-1]))

    def _smooth(self, start: int, end: int, group: int) -> None:
        """One CDM group, in resource blocks that have the same users throughout."""
        present = [
            (layer, user, port)
            for layer, (user, port) in enumerate(self._layers)
            if port.group == group
            and 0 <= start - self._grants[user].prb_start < self._grants[user].prbs
        ]
        if not present:
            return
        residuals = []
        for sign, plain in self._plain(present[0][1], start, end, group).items():
            own = [each for each in present if each[2].along == sign]
            if own:
                priors = [(self.profiles[user], port.across) for _, user, port in own]
                rows = plain.reshape(-1, plain.shape[2])
                channels, errors, left = across_frequency(rows, self._type, group, priors)
                for (layer, user, _), channel, error in zip(own, channels, errors, strict=True):
                    target = self.channels[:, :, layer, PRB * start : PRB * end]
                    target[:] = channel.reshape(target.shape)
                    self.errors[layer] += error * (end - start) / self._grants[user].prbs
                plain = left.reshape(plain.shape)
            residuals.append(plain * np.float32(self._span**0.5))
        self.residual[..., self._columns(start, end, group)] = np.concatenate(residuals)


@kernel
def _fill(
    symbols: Integers,
    subcarriers: Integers,
    heard: Floats,
    channels: Floats,
    weights: Complex,
    received: Floats,
    channel: Floats,
) -> None:
    """Interpolate in time, and lay the vectors out in tiles.

    heard: (symbols, antennas, 2, subcarriers). channels: (layers, times, antennas, 2, subcarriers).
    weights: (layers, symbols, times). received, channel: as in an `Observation`.
    """
    layers, times, antennas, _, row = channels.shape
    for tile in range(len(received)):
        first, last = tile * LANES, min(tile * LANES + LANES, len(symbols)) - 1
        symbol, at = symbols[first], subcarriers[first]
        if symbols[last] == symbol and subcarriers[last] == at + LANES - 1 == at + last - first:
            for antenna in range(antennas):
                source = (symbol * antennas + antenna) * 2 * row + at
                target = (tile * antennas + antenna) * 2 * LANES
                store(received, target, load(heard, source))
                store(received, target + LANES, load(heard, source + row))
                for layer in range(layers):
                    real = imag = splat(0, np.float32, LANES)
                    for time in range(times):
                        source = ((layer * times + time) * antennas + antenna) * 2 * row + at
                        x, y = load(channels, source), load(channels, source + row)
                        weight = weights[layer, symbol, time]
                        real = real + x * weight.real - y * weight.imag
                        imag = imag + x * weight.imag + y * weight.real
                    store(channel, target * layers + 2 * layer * LANES, real)
                    store(channel, target * layers + (2 * layer + 1) * LANES, imag)
            continue
        for lane in range(last - first + 1):
            symbol, at = symbols[first + lane], subcarriers[first + lane]
            for antenna in range(antennas):
                for part in range(2):
                    received[tile, antenna, part, lane] = heard[symbol, antenna, part, at]
                for layer in range(layers):
                    value = 0j
                    for time in range(times):
                        known = channels[layer, time, antenna]
                        value += weights[layer, symbol, time] * complex(known[0, at], known[1, at])
                    channel[tile, antenna, layer, 0, lane] = value.real
                    channel[tile, antenna, layer, 1, lane] = value.imag


def estimate(
    grid: Complex, grants: Sequence[NrGrant], transport: NrTransport
) -> tuple[Observation, list[Measures]]:
    """grid: (antennas, symbols, subcarriers). The grants have one pattern of DM-RS."""
    first, end = min(g.prb_start for g in grants), max(g.prb_start + g.prbs for g in grants)
    grid, gain = grid[..., : PRB * end].swapaxes(0, 1), resources.pilot_gain(grants[0])
    heard = grid[list(grants[0].dmrs_symbols)]
    # Each antenna is brought to a power of 1, so that no gain of a radio matters.
    levels = np.square(abs(heard[..., PRB * first :]), dtype=float).mean(axis=(0, 2)) ** 0.5
    scales = np.divide(1, levels, out=np.zeros_like(levels), where=levels > 1e-30)
    pilots = _DmrsSymbols(heard * scales[:, None].astype(np.float32), grants)
    covariances = whitening.covariances(pilots.residual, first, grants[0])
    noises = covariances.diagonal(axis1=1, axis2=2).real + whitening.LEAST_NOISE
    weights = np.zeros((transport.shape[1], SYMBOLS, len(pilots.times)), np.complex64)
    measures, error = [], 0.0
    for grant, layers, profile in zip(grants, transport.layers, pilots.profiles, strict=True):
        own = pilots.channels[:, :, layers, resources.subcarriers(grant)][..., ::4]
        errors = pilots.errors[layers]
        along, offset = across_time(own.reshape(len(own), -1), pilots.times, errors.mean())
        weights[layers] = along / gain
        error += errors.sum() * (abs(weights[layers.start]) ** 2).sum(axis=1).mean()
        bands = (np.arange(grant.prbs) + grant.prb_start - first) // whitening.BAND
        signal = (abs(own) ** 2).mean(axis=(0, 2, 3)) / gain**2
        measures.append(
            Measures((signal / noises[bands].mean(axis=0)).mean(), profile.delay, offset)
        )
    # The error of the estimates is noise to the detector too.
    whiteners = whitening.whiteners(covariances) / (1 + error / noises.mean()) ** 0.5
    by_layer = pilots.channels.transpose(2, 0, 1, 3)
    channels = whitening.whitened(whiteners, first, by_layer.reshape(-1, *by_layer.shape[2:]))
    seen = Observation.zeros(transport.vectors, len(levels), len(weights))
    _fill(
        transport.symbols,
        transport.subcarriers,
        whitening.whitened(whiteners * scales, first, grid),
        channels.reshape(*by_layer.shape[:2], *channels.shape[1:]),
        weights,
        seen.received,
        seen.channel,
    )
    return seen, measures
