"""From a belief to systems of groups that a search can take, one for each history of rounds."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from harqcomb.combining.base import CERTAIN, Belief
from harqcomb.combining.joint import JointBelief
from harqcomb.detection.joint.system import System
from harqcomb.detection.tree.planes import from_planes, to_planes
from harqcomb.modem.constellation import levels
from harqcomb.modem.rearrangement import group_span, pick_vectors, rearrange_bits
from harqcomb.observation import Observation, tile_count
from harqcomb.settings import Settings
from harqcomb.settings.groups.link import detects_jointly
from harqcomb.simd import LANES, Floats, Integers, Mask


class Cohort(NamedTuple):
    """Blocks with the same rounds in the same transmissions, and the system of all their groups.

    places: (tiles, LANES), each group's number within its block.
    transmissions: how many the system holds.
    """

    blocks: Integers
    system: System
    places: Integers
    transmissions: int


class Grouping:
    """A group's bits are numbered by layer, vector and bit, as the newest transmission has them."""

    def __init__(self, settings: Settings) -> None:
        self._layers, self._bits = settings.layers, settings.bits_per_symbol
        joint = detects_jointly(settings)
        self._span = group_span(settings) if joint else 1
        self._sources, inverted = rearrange_bits(settings, self._span)
        self._signs = np.tile(1 - 2 * inverted, self._sources.shape[1] // self._bits)
        self._inverses = np.argsort(self._sources, axis=1)

    def cohorts(
        self, belief: Belief, wanted: Mask, rounds: Integers, priors: Floats | None
    ) -> Iterator[Cohort]:
        """Those that hold a wanted block. priors: (blocks, streams, coded bits) LLRs."""
        parts, history = [belief], np.minimum(rounds, 0)[None]
        if isinstance(belief, JointBelief):
            parts, history = list(belief.parts), belief.rounds
        heard = history.max(axis=(1, 2)) >= 0
        systems = [part.triangular() for part, used in zip(parts, heard, strict=True) if used]
        history = np.where(_known(systems[0], wanted), -1, history[heard])
        length, chosen = belief.vectors // len(wanted), np.flatnonzero(wanted.any(axis=1))
        by_block = history[:, chosen].transpose(1, 0, 2).reshape(len(chosen), -1)
        kinds, members = np.unique(by_block, axis=0, return_inverse=True)
        for number, kind in enumerate(kinds.reshape(len(kinds), len(history), -1)):
            blocks, used = chosen[members.ravel() == number], np.flatnonzero(kind.max(axis=1) >= 0)
            vectors = (blocks[:, None] * length + np.arange(length)).reshape(
                len(blocks), self._span, -1
            )
            views = [
                pick_vectors(systems[part], vectors[:, half].ravel())
                for part in used
                for half in range(self._span)
            ]
            groups = views[0].vectors
            sources, polarity = self._wiring(kind[used])
            none = np.zeros(
                (tile_count(groups), self._span * self._layers * self._bits, LANES), np.float32
            )
            system = System(
                np.stack([view.received for view in views]),
                np.stack([view.channel for view in views]),
                sources,
                polarity,
                np.unique(sources[polarity != 0]),
                none if priors is None else self.to_lanes(priors[blocks]),
                abs(levels(self._bits)).min(),
            )
            places = np.arange(tile_count(groups) * LANES) % (length // self._span)
            yield Cohort(blocks, system, places.reshape(-1, LANES), len(used))

    def _wiring(self, history: Integers) -> tuple[Integers, Floats]:
        """A system's sources and polarity, from (transmissions, streams) rounds, newest first."""
        newest, size = history[0], self._sources.shape[1]
        sources = np.take_along_axis(self._inverses[newest][None], self._sources[history], axis=2)
        polarity = self._signs[history] * np.take_along_axis(self._signs[newest][None], sources, 2)
        polarity *= (history >= 0)[..., None]
        sources += size * np.arange(len(newest))[:, None]

        def by_view(values: np.ndarray, dtype: type) -> np.ndarray:
            split = values.reshape(len(history), self._layers, self._span, self._bits)
            views = split.transpose(0, 2, 1, 3).reshape(-1, self._layers, self._bits)
            return np.ascontiguousarray(views, dtype)

        return by_view(sources, np.int64), by_view(polarity, np.float32)

    def to_lanes(self, llrs: Floats) -> Floats:
        """(blocks, streams, coded bits) to (tiles, bits of a group, LANES)."""
        planes = to_planes(llrs, self._layers * self._span, self._bits)
        return planes.reshape(len(planes), -1, LANES)

    def from_lanes(self, tiles: Floats, wanted: Mask, llrs: Floats) -> None:
        """The inverse of `to_lanes`, for the wanted (blocks, streams) only."""
        from_planes(tiles.reshape(len(tiles), -1, self._bits, LANES), wanted, llrs)


def _known(system: Observation, wanted: Mask) -> Mask:
    """(blocks, streams): those that the belief is certain of, judged by their first symbol."""
    blocks, streams = wanted.shape
    tile, lane = np.divmod(np.arange(blocks)[:, None] * (system.vectors // blocks), LANES)
    layer = np.arange(streams) * (system.layers // streams)
    root = system.channel[tile, layer, layer, 0, lane]
    return ~wanted & (abs(root * CERTAIN**0.5 - 1) < 1e-4)
