"""From the wanted tiles to systems of groups of bits, one for each history of rounds."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from harqcomb.combining.base import CERTAIN
from harqcomb.combining.joint import JointBelief
from harqcomb.detection.base import only_part
from harqcomb.detection.search.joint.system import GroupSystem
from harqcomb.detection.tiles import WantedTiles, first_plane
from harqcomb.modem.constellation import levels
from harqcomb.modem.rearrangement import group_span, pick_vectors, rearrange_bits
from harqcomb.observation import Observation, tile_count
from harqcomb.settings import Settings
from harqcomb.settings.groups.link import BITS_PER_SYMBOL, detects_jointly
from harqcomb.simd import LANES, Floats, Integers, kernel, plain

_MODULATIONS = {bits: name for name, bits in BITS_PER_SYMBOL.items()}


@kernel
def _regroup(planes: Floats, members: Integers, groups: Floats, to_planes: bool) -> None:
    """Copy between planes and (tiles, bits of a group, LANES). members: as in `Cohort`."""
    (_, layers, bits, _), (span, count) = planes.shape, members.shape
    for half in range(span):
        for group in range(count):
            tile, lane = divmod(np.uint64(members[half, group]), np.uint64(LANES))
            own_tile, own_lane = divmod(np.uint64(group), np.uint64(LANES))
            for layer in range(layers):
                for bit in range(bits):
                    row = np.uint64((layer * span + half) * bits + bit)
                    if to_planes:
                        planes[tile, layer, bit, lane] = groups[own_tile, row, own_lane]
                    else:
                        groups[own_tile, row, own_lane] = planes[tile, layer, bit, lane]


def to_groups(planes: Floats, members: Integers) -> Floats:
    """(tiles, layers, bits, LANES) to (tiles, bits of a group, LANES). members: see `Cohort`."""
    (_, layers, bits, _), (span, count) = planes.shape, members.shape
    groups = np.zeros((tile_count(count), layers * span * bits, LANES), np.float32)
    _regroup(planes, members, groups, False)
    return groups


def from_groups(groups: Floats, members: Integers, planes: Floats) -> None:
    """The inverse of `to_groups`."""
    _regroup(planes, members, groups, True)


class Cohort(NamedTuple):
    """Groups with the same constellations and rounds in the same transmissions, and their system.

    members: (vectors of a group, groups), their places among the lanes of the wanted tiles.
    places: (tiles, LANES), each group's number within its code block.
    transmissions: how many the system holds.
    """

    members: Integers
    system: GroupSystem
    places: Integers
    transmissions: int


class Grouping:
    """Sorts vectors into cohorts of groups: the vectors that share their bits over the rounds.

    A group's bits are numbered by layer, vector and plane, as the newest transmission has them.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings, self._joint = settings, detects_jointly(settings)
        self._span = group_span(settings) if self._joint else 1
        self._rearrangements: dict[int, tuple[Integers, Integers, Integers]] = {}

    def cohorts(self, tiles: WantedTiles, priors: Floats | None) -> Iterator[Cohort]:
        """Those that hold a wanted block. priors: (tiles, layers, bits, LANES) LLRs."""
        belief, widest = tiles.belief, tiles.widest
        if self._joint:
            only_part(tiles.parts, "joint detection of rearranged bits")
        length = max(part.block_length(belief) for part in tiles.parts)
        step, vectors = length // self._span, tiles.vectors().ravel()
        rounds = tiles.rounds().reshape(len(vectors), -1)
        wanted = tiles.wanted().reshape(rounds.shape) & (rounds >= 0)
        leaders = np.flatnonzero(wanted.any(axis=1) & (vectors % length < step))
        if not len(leaders):
            return
        if isinstance(belief, JointBelief):
            heard = np.flatnonzero(belief.rounds.max(axis=(1, 2)) >= 0)
            systems = [belief.parts[each].triangular_at(tiles.numbers) for each in heard]
            history = belief.rounds[heard].swapaxes(0, 1)[vectors[leaders] // length]
        else:
            systems, history = [tiles.system()], np.minimum(rounds[leaders, None], 0)
        known = _certain(systems[0], rounds.shape[1])[leaders] & ~wanted[leaders]
        history = np.where(known[:, None], -1, history)
        bits = tiles.bits[leaders // LANES]
        for alike in _equal_rows(np.hstack([history.reshape(len(leaders), -1), bits])):
            members = leaders[alike] + step * np.arange(self._span)[:, None]
            used = np.flatnonzero(history[alike[0]].max(axis=1) >= 0)
            views = [pick_vectors(systems[each], half) for each in used for half in members]
            own, count = bits[alike[0]], tile_count(len(alike))
            if self._joint:
                sources, polarity = self._wiring(history[alike[0], used], widest)
            else:
                sources, polarity = _straight_wiring(history[alike[0], 0], own, widest)
            no_priors = np.zeros((count, self._span * belief.layers * widest, LANES), np.float32)
            free = np.unique(sources[polarity != 0])
            system = GroupSystem(
                np.stack([view.received for view in views]),
                np.stack([view.channel for view in views]),
                sources,
                polarity,
                free,
                len(np.unique(free // widest)),
                no_priors if priors is None else to_groups(priors, members),
                np.array([_unit(each, widest) for each in own.tolist()], np.float32),
            )
            places = np.resize(vectors[members[0]] % length, (count, LANES))
            yield Cohort(members, system, places, len(used))

    def _rearrangement(self, bits: int) -> tuple[Integers, Integers, Integers]:
        """Each (rounds, bits of a packet's group): its first place, the inverse, and its sign."""
        if bits not in self._rearrangements:
            settings = replace(self._settings, modulation=_MODULATIONS[bits])
            sources, inverted = rearrange_bits(settings, self._span)
            signs = np.tile(1 - 2 * inverted, sources.shape[1] // bits)
            self._rearrangements[bits] = sources, np.argsort(sources, axis=1), signs
        return self._rearrangements[bits]

    def _wiring(self, history: Integers, bits: int) -> tuple[Integers, Floats]:
        """A system's sources and polarity, from (transmissions, streams) rounds, newest first."""
        firsts, inverses, signs = self._rearrangement(bits)
        newest, size, layers = history[0], firsts.shape[1], self._settings.layers
        sources = np.take_along_axis(inverses[newest][None], firsts[history], axis=2)
        polarity = signs[history] * np.take_along_axis(signs[newest][None], sources, 2)
        polarity *= (history >= 0)[..., None]
        sources += size * np.arange(len(newest))[:, None]

        def by_view(values: np.ndarray, dtype: type) -> np.ndarray:
            split = values.reshape(len(history), layers, self._span, bits)
            views = split.transpose(0, 2, 1, 3).reshape(-1, layers, bits)
            return np.ascontiguousarray(views, dtype)

        return by_view(sources, np.int64), by_view(polarity, np.float32)


def _straight_wiring(rounds: Integers, bits: Integers, widest: int) -> tuple[Integers, Floats]:
    """Sources and polarity for one view of one vector. rounds: (streams,). bits: (layers,)."""
    on_air = (rounds >= 0).repeat(len(bits) // len(rounds))
    sent = on_air[:, None] & (np.arange(widest) < bits[:, None])
    firsts = np.arange(len(bits)) * widest + plain(first_plane)(bits, widest)
    sources = np.where(sent, firsts[:, None] + np.arange(widest), 0)
    return sources[None], sent[None].astype(np.float32)


def _unit(bits: int, widest: int) -> float:
    """A constellation's smallest amplitude, halved for each bit that its axes lack."""
    return float(abs(levels(bits)).min()) * len(levels(bits)) / len(levels(widest))


def _certain(system: Observation, streams: int) -> np.ndarray:
    """(vectors, streams): whether the belief is certain of a stream, judged by its first layer."""
    layers = np.arange(streams) * (system.layers // streams)
    roots = system.channel[:, layers, layers, 0].swapaxes(1, 2).reshape(-1, streams)
    return np.asarray(abs(roots * CERTAIN**0.5 - 1) < 1e-4)


def _equal_rows(rows: Integers) -> list[Integers]:
    """The numbers of each set of equal rows. Neighbours are mostly equal, so runs are sorted."""
    starts = np.flatnonzero(np.r_[True, (rows[1:] != rows[:-1]).any(axis=1)])
    kinds = np.unique(rows[starts], axis=0, return_inverse=True)[1].ravel()
    by_row = kinds.repeat(np.diff(starts, append=len(rows)))
    return [np.flatnonzero(by_row == kind) for kind in range(kinds.max() + 1)]
