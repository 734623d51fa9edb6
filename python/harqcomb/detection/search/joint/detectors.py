"""The detectors of Peng and Chen, "Near Optimal Combining Scheme for MIMO-OFDM HARQ with Bit
Rearrangement". Each takes a `JointBelief`, or the `triangular()` of any other."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from harqcomb.combining.base import Belief
from harqcomb.combining.joint import JointBelief
from harqcomb.detection.base import Part, SoftDetector, only_part
from harqcomb.detection.search.base import Search
from harqcomb.detection.search.costs import NEVER
from harqcomb.detection.search.joint.enumeration import (
    MAX_GROUP_BITS,
    enumerate_groups,
    weigh_guesses,
)
from harqcomb.detection.search.joint.gibbs import sample
from harqcomb.detection.search.joint.groups import Cohort, Grouping, from_groups, to_groups
from harqcomb.detection.search.joint.parallel_qrm import search_trees
from harqcomb.detection.search.tree.detector import Qrm
from harqcomb.detection.tiles import WantedTiles
from harqcomb.settings import Settings
from harqcomb.simd import LANES, Floats

_MOST_GUESSES = 16  # final survivors of QRMC's tree search that are weighed over all rounds
# In a smaller group the chains find most rivals, and their average is too noisy to help.
_LARGE_GROUP = 16  # symbols
_SURE = 60.0  # an averaged LLR saturates not far above this, and then bounds nothing


class _Start(NamedTuple):
    """What a detector of the newest transmission found, each as (tiles, layers, bits, LANES).

    llrs: with their priors. guesses: any number of those arrays, +1 for bit 0.
    """

    llrs: Floats
    guesses: list[Floats]


def _no_costs(cohort: Cohort) -> Floats:
    """(tiles, bits, 2, LANES): room for the cost of each bit being 0 and 1."""
    return np.full((*cohort.system.priors.shape[:2], 2, LANES), NEVER, np.float32)


def _llrs(costs: Floats) -> Floats:
    return costs[:, :, 1] - costs[:, :, 0]


def _no_surer(llrs: Floats, bound: Floats) -> Floats:
    return np.copysign(np.minimum(abs(llrs), abs(bound)), llrs)


class _GroupSearch(Search):
    """A search of the bits of each group, over all the rounds that carried them."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._grouping = Grouping(settings)

    def search(self, tiles: WantedTiles, priors: Floats | None) -> Floats:
        start = self._start(tiles, priors)
        llrs = np.zeros((*tiles.bits.shape, tiles.widest, LANES), np.float32)
        for cohort in self._grouping.cohorts(tiles, priors):
            extrinsic = self._search_cohort(cohort, start) - cohort.system.priors
            from_groups(extrinsic, cohort.members, llrs)
        return llrs

    def _start(self, tiles: WantedTiles, priors: Floats | None) -> _Start | None:
        return None

    @abstractmethod
    def _search_cohort(self, cohort: Cohort, start: _Start | None) -> Floats:
        """(tiles, bits, LANES) LLRs, with their priors."""


class JointMl(_GroupSearch):
    """Tries every value of a group."""

    def _search_cohort(self, cohort: Cohort, start: _Start | None) -> Floats:
        if len(cohort.system.free) > MAX_GROUP_BITS:
            raise ValueError(f"{len(cohort.system.free)} bits are too many to search exhaustively")
        costs = _no_costs(cohort)
        enumerate_groups(cohort.system, self._settings.llrs == "exact", costs)
        return _llrs(costs)


class ParallelQrm(_GroupSearch):
    """One M-algorithm down the trees of all rounds."""

    def _search_cohort(self, cohort: Cohort, start: _Start | None) -> Floats:
        settings, present = self._settings, cohort.system.polarity != 0
        repeated = len(present) > 1 and np.array_equal(present[0], present[1])
        survivors = (repeated and settings.later_survivors) or settings.survivors
        costs = _no_costs(cohort)
        search_trees(cohort.system, survivors, costs)
        return _llrs(costs)


class Mcmc(_GroupSearch):
    """MMSE-MC with an LMMSE starter, QRMC with a tree search, and plain MCMC with none.

    The chains' max-log LLR is too large whenever they miss a bit's best rival. So unless
    `llrs = max-log`, it is bounded by a second estimate: that of a tree search that saw all
    rounds, or else, in a large group, the chains' average. A tree search that saw only the newest
    round knows too little to bound anything, and its survivors count as guesses instead.

    A group's random numbers depend only on its place in its block and on the number of rounds.

    starter: a detector of the newest transmission, whose decisions start the first chain.
    """

    def __init__(self, settings: Settings, starter: SoftDetector | None) -> None:
        super().__init__(settings)
        self._starter, self._bounded = starter, settings.llrs != "max-log"
        self._tree = starter if self._bounded and isinstance(starter, Qrm) else None

    def _start(self, tiles: WantedTiles, priors: Floats | None) -> _Start | None:
        belief, guesses = tiles.belief, []
        if self._starter is None:
            return None
        if self._tree and isinstance(belief, JointBelief) and (belief.rounds[1:] >= 0).any():
            paths = min(self._settings.survivors, _MOST_GUESSES)
            found = self._tree.search_paths(tiles, priors, paths)
            signs = 1 - 2 * found.bits().astype(np.float32)
            llrs, guesses = found.llrs, list(np.ascontiguousarray(signs.swapaxes(0, 1)))
        elif isinstance(self._starter, Search):
            llrs = self._starter.search(tiles, priors)
        else:
            parts = [
                part._replace(wanted=part.rounds >= 0, llrs=np.zeros_like(part.llrs))
                for part in tiles.parts
            ]
            self._starter.detect(belief, parts)
            llrs = tiles.read([part.llrs for part in parts])
        return _Start(llrs if priors is None else llrs + priors, guesses)

    def _search_cohort(self, cohort: Cohort, start: _Start | None) -> Floats:
        settings, system = self._settings, cohort.system
        words = np.random.SeedSequence(len(system.z)).generate_state(cohort.places.max() + 1)
        seeds = words[cohort.places] | np.uint32(1)
        first = None if start is None else to_groups(start.llrs, cohort.members)
        bound = first if self._tree and cohort.transmissions == 1 else None
        large = system.symbols >= _LARGE_GROUP
        averaged, lowest = self._bounded and large and bound is None, _no_costs(cohort)
        averages = lowest.copy() if averaged else lowest[:0]
        sample(system, first, seeds, settings.chains, settings.sweeps, lowest, averages)
        if bound is not None:
            return _no_surer(_llrs(lowest), bound)
        if start is not None and len(start.guesses):
            guesses = np.stack([to_groups(guess, cohort.members) for guess in start.guesses])
            weigh_guesses(system, guesses, lowest)
        if not averaged:
            return _llrs(lowest)
        max_log, average = _llrs(lowest), _llrs(averages)
        return np.where(abs(average) > _SURE, max_log, _no_surer(average, max_log))


class AcrossRounds(SoftDetector):
    """Gives the blocks heard once to a single-round detector, and the rest to a joint one."""

    def __init__(self, alone: SoftDetector, together: SoftDetector) -> None:
        self._alone, self._together = alone, together

    def detect(self, belief: Belief, parts: Sequence[Part]) -> None:
        if not isinstance(belief, JointBelief):
            raise TypeError("joint detection needs a JointBelief")
        part = only_part(parts, "joint detection of rearranged bits")
        earlier = (belief.rounds[1:] >= 0).any(axis=(0, 2))[:, None]
        for detector, blocks in (
            (self._alone, part.wanted & ~earlier),
            (self._together, part.wanted & earlier),
        ):
            if blocks.any():
                detector.detect(belief, [part._replace(wanted=blocks)])
