"""From the wanted tiles to systems of groups of bits, one for each history of rounds."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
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
from harqcomb.simd import LANES, Floats, Integers, Mask, kernel, uncompiled

_MODULATIONS = {bits: name for name, bits in BITS_PER_SYMBOL.items()}


@kernel
def _regroup(planes: Floats, members: Integers, groups: Floats, to_planes: bool) -> None:
    """Copy between planes and (tiles, bits of a group, LANES). members: as in `Cohort`."""
    (_, layers, bits, _), (span, count) = planes.shape, members.shape
    tiled, grouped, size = planes.reshape(-1), groups.reshape(-1), layers * bits * LANES
    for half in range(span):
        for group in range(count):
            member = members[half, group]
            for layer in range(layers):
                here = member // LANES * size + layer * bits * LANES + member % LANES
                there = group // LANES * span * size + (layer * span + half) * bits * LANES
                for at in range(0, bits * LANES, LANES):
                    plane, row = np.uint64(here + at), np.uint64(there + group % LANES + at)
                    if to_planes:
                        tiled[plane] = grouped[row]
                    else:
                        grouped[row] = tiled[plane]


def to_groups(planes: Floats, members: Integers) -> Floats:
    """From (tiles, layers, bits, LANES) planes to (tiles, bits of a group, LANES).

    members: (vectors of a group, groups), as in `Cohort`.
    """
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
        starts = tiles.runs(self._span)
        ends, rounds = np.append(starts[1:], len(vectors)), tiles.rounds(vectors[starts])
        wanted = tiles.wanted(vectors[starts]) & (rounds >= 0)
        leading = wanted.any(axis=1) & (vectors[starts] % length < step)
        if not leading.any():
            return
        starts, ends, rounds, wanted = (each[leading] for each in (starts, ends, rounds, wanted))
        systems, history = _transmissions(tiles, vectors[starts] // length, rounds)
        known = _certain(systems[0], starts, rounds.shape[1]) & ~wanted
        history = np.where(known[:, None], -1, history)
        bits = tiles.bits[starts // LANES]
        kinds = np.hstack([history.reshape(len(starts), -1), bits])
        for alike in _equal_rows(kinds):
            leaders = np.concatenate([np.arange(starts[run], ends[run]) for run in alike])
            members = leaders + step * np.arange(self._span)[:, None]
            used = np.flatnonzero(history[alike[0]].max(axis=1) >= 0)
            views = [pick_vectors(systems[each], half) for each in used for half in members]
            own, count = bits[alike[0]], tile_count(len(leaders))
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
                len(set((free // widest).tolist())),
                no_priors if priors is None else to_groups(priors, members),
                _units(widest)[own],
            )
            places = vectors[leaders.take(np.arange(count * LANES), mode="clip")] % length
            yield Cohort(members, system, places.reshape(count, LANES), len(used))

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
    firsts = np.arange(len(bits)) * widest + uncompiled(first_plane)(bits, widest)
    sources = np.where(sent, firsts[:, None] + np.arange(widest), 0)
    return sources[None], sent[None].astype(np.float32)


@cache
def _units(widest: int) -> Floats:
    """By a constellation's bits, its unit as in `GroupSystem`."""
    units = np.zeros(max(_MODULATIONS) + 1, np.float32)
    for bits in _MODULATIONS:
        units[bits] = abs(levels(bits)).min() * len(levels(bits)) / len(levels(widest))
    return units


def _transmissions(
    tiles: WantedTiles, blocks: Integers, rounds: Integers
) -> tuple[list[Observation], Integers]:
    """Each transmission's system, newest first, and (runs, transmissions, streams) rounds in them.

    blocks: (runs,), the code block of each run of vectors. rounds: (runs, streams), the newest.
    """
    belief = tiles.belief
    if not isinstance(belief, JointBelief):
        return [tiles.system()], np.minimum(rounds[:, None], 0)
    heard = np.flatnonzero(belief.rounds.max(axis=(1, 2)) >= 0)
    systems = [belief.parts[each].triangular_at(tiles.numbers) for each in heard]
    return systems, belief.rounds[heard].swapaxes(0, 1)[blocks]


def _certain(system: Observation, vectors: Integers, streams: int) -> Mask:
    """(vectors, streams): whether the belief is certain of a stream, judged by its first layer."""
    tile, lane = np.divmod(vectors[:, None], LANES)
    layer = np.arange(streams) * (system.layers // streams)
    root = system.channel[tile, layer, layer, 0, lane]
    return np.asarray(abs(root * CERTAIN**0.5 - 1) < 1e-4)


def _equal_rows(rows: Integers) -> list[list[int]]:
    """The numbers of each set of equal rows."""
    kinds: dict[bytes, list[int]] = {}
    for number, row in enumerate(rows):
        kinds.setdefault(row.tobytes(), []).append(number)
    return list(kinds.values())
