"""The detectors of Peng and Chen, "Near Optimal Combining Scheme for MIMO-OFDM HARQ with Bit
Rearrangement". Each takes a `JointBelief`, or the `triangular()` of any other."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from harqcomb.combining.base import Belief
from harqcomb.combining.joint import JointBelief
from harqcomb.detection.base import OneConstellation, Priors
from harqcomb.detection.joint.exhaustive import enumerate_groups, weigh_guesses
from harqcomb.detection.joint.gibbs import sample
from harqcomb.detection.joint.groups import Cohort, Grouping
from harqcomb.detection.joint.parallel import search_trees
from harqcomb.detection.tree.branches import NEVER
from harqcomb.detection.tree.detector import TreeDetector
from harqcomb.settings import Settings
from harqcomb.simd import LANES, Floats, Integers, Mask

_MOST_GUESSES = 16  # final survivors of QRMC's tree search that are weighed over all rounds
# In a smaller group the chains find most rivals, and their average is too noisy to help.
_LARGE_GROUP = 16  # symbols
_SURE = 60.0  # an averaged LLR saturates not far above this, and then bounds nothing


class _Start(NamedTuple):
    """What a detector of the newest transmission found, each as (blocks, streams, coded bits).

    llrs: with their priors. guesses: any number of those arrays, +1 for bit 0.
    """

    llrs: Floats
    guesses: Floats


def _no_costs(cohort: Cohort) -> Floats:
    """(tiles, bits, 2, LANES): room for the cost of each bit being 0 and 1."""
    return np.full((*cohort.system.priors.shape[:2], 2, LANES), NEVER, np.float32)


def _llrs(costs: Floats) -> Floats:
    return costs[:, :, 1] - costs[:, :, 0]


def _no_surer(llrs: Floats, bound: Floats) -> Floats:
    return np.copysign(np.minimum(abs(llrs), abs(bound)), llrs)


class _GroupDetector(ABC):
    """A detector that searches the bits of each group, over all the rounds that carried them."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._grouping = settings, Grouping(settings)

    def detect(
        self,
        belief: Belief,
        wanted: Mask,
        llrs: Floats,
        rounds: Integers,
        priors: Priors | None = None,
    ) -> None:
        self._check(belief, wanted, llrs, rounds, priors)
        wanted, grouping = wanted & (rounds >= 0), self._grouping
        if not wanted.any():
            return
        searched = wanted.any(axis=1, keepdims=True) & (rounds >= 0)
        start = self._start(belief, searched, llrs.shape, rounds, priors)
        given = priors.extrinsic if priors else None
        for cohort in grouping.cohorts(belief, wanted, rounds, given):
            blocks, extrinsic = cohort.blocks, self._search(cohort, start) - cohort.system.priors
            found = llrs[blocks]
            grouping.from_lanes(extrinsic, wanted[blocks], found)
            llrs[blocks] = found

    def _check(
        self, belief: Belief, wanted: Mask, llrs: Floats, rounds: Integers, priors: Priors | None
    ) -> None:
        settings = self._settings
        bits = belief.vectors * settings.layers * settings.bits_per_symbol
        fits = (belief.layers, llrs.size) == (settings.layers, bits) and not belief.vectors % len(
            llrs
        )
        fits &= wanted.shape == rounds.shape == llrs.shape[:2] == (len(llrs), settings.streams)
        if not fits or (priors and priors.extrinsic.shape != llrs.shape):
            raise ValueError(f"{llrs.shape} LLRs do not fit the belief, the rounds or the priors")

    def _start(
        self,
        belief: Belief,
        wanted: Mask,
        shape: tuple[int, ...],
        rounds: Integers,
        priors: Priors | None,
    ) -> _Start | None:
        return None

    @abstractmethod
    def _search(self, cohort: Cohort, start: _Start | None) -> Floats:
        """(tiles, bits, LANES) LLRs, with their priors."""


class JointMl(_GroupDetector):
    """Tries every value of a group."""

    def _search(self, cohort: Cohort, start: _Start | None) -> Floats:
        costs = _no_costs(cohort)
        enumerate_groups(cohort.system, self._settings.llrs == "exact", costs)
        return _llrs(costs)


class ParallelQrm(_GroupDetector):
    """One M-algorithm down the trees of all rounds."""

    def _search(self, cohort: Cohort, start: _Start | None) -> Floats:
        settings, present = self._settings, cohort.system.polarity != 0
        repeated = len(present) > 1 and np.array_equal(present[0], present[1])
        survivors = (repeated and settings.later_survivors) or settings.survivors
        costs = _no_costs(cohort)
        search_trees(cohort.system, survivors, costs)
        return _llrs(costs)


class Mcmc(_GroupDetector):
    """MMSE-MC with an LMMSE starter, QRMC with a tree search, and plain MCMC with none.

    The chains' max-log LLR is too large whenever they miss a bit's best rival. So unless
    `llrs = max-log`, it is bounded by a second estimate: that of a tree search that saw all
    rounds, or else, in a large group, the chains' average. A tree search that saw only the newest
    round knows too little to bound anything, and its survivors count as guesses instead.

    A group's random numbers depend only on its place in its block and on the number of rounds.

    starter: a detector of the newest transmission, whose decisions start the first chain.
    """

    def __init__(self, settings: Settings, starter: OneConstellation | None) -> None:
        super().__init__(settings)
        self._starter, self._bounded = starter, settings.llrs != "max-log"
        self._tree = starter if self._bounded and isinstance(starter, TreeDetector) else None

    def _start(
        self,
        belief: Belief,
        wanted: Mask,
        shape: tuple[int, ...],
        rounds: Integers,
        priors: Priors | None,
    ) -> _Start | None:
        if self._starter is None:
            return None
        llrs, guesses = np.zeros(shape, np.float32), np.ones((0, *shape), np.float32)
        if self._tree and isinstance(belief, JointBelief) and (belief.rounds[1:] >= 0).any():
            guesses = np.ones((min(self._settings.survivors, _MOST_GUESSES), *shape), np.float32)
            self._tree.detect(belief, wanted, llrs, rounds, priors, guesses)
        else:
            self._starter.detect(belief, wanted, llrs, rounds, priors)
        return _Start(llrs + priors.extrinsic if priors else llrs, guesses)

    def _search(self, cohort: Cohort, start: _Start | None) -> Floats:
        settings, system, to_lanes = self._settings, cohort.system, self._grouping.to_lanes
        words = np.random.SeedSequence(len(system.z)).generate_state(cohort.places.max() + 1)
        seeds = words[cohort.places] | np.uint32(1)
        first = None if start is None else to_lanes(start.llrs[cohort.blocks])
        bound = first if self._tree and cohort.transmissions == 1 else None
        large = len(system.free) >= _LARGE_GROUP * settings.bits_per_symbol
        averaged, lowest = self._bounded and large and bound is None, _no_costs(cohort)
        averages = lowest.copy() if averaged else lowest[:0]
        sample(system, first, seeds, settings.chains, settings.sweeps, lowest, averages)
        if bound is not None:
            return _no_surer(_llrs(lowest), bound)
        if start is not None and len(start.guesses):
            guesses = np.stack([to_lanes(guess[cohort.blocks]) for guess in start.guesses])
            weigh_guesses(system, guesses, lowest)
        if not averaged:
            return _llrs(lowest)
        max_log, average = _llrs(lowest), _llrs(averages)
        return np.where(abs(average) > _SURE, max_log, _no_surer(average, max_log))


class AcrossRounds:
    """Gives the blocks heard once to a single-round detector, and the rest to a joint one."""

    def __init__(self, alone: OneConstellation, together: OneConstellation) -> None:
        self._alone, self._together = alone, together

    def detect(
        self,
        belief: Belief,
        wanted: Mask,
        llrs: Floats,
        rounds: Integers,
        priors: Priors | None = None,
    ) -> None:
        if not isinstance(belief, JointBelief):
            raise TypeError("joint detection needs a JointBelief")
        earlier = (belief.rounds[1:] >= 0).any(axis=(0, 2))[:, None]
        for detector, blocks in (
            (self._alone, wanted & ~earlier),
            (self._together, wanted & earlier),
        ):
            if blocks.any():
                detector.detect(belief, blocks, llrs, rounds, priors)
