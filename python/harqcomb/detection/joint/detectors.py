"""The detectors of Peng and Chen, "Near Optimal Combining Scheme for MIMO-OFDM HARQ with Bit
Rearrangement". Each takes a `JointBelief`, or the `triangular()` of any other."""

from abc import ABC, abstractmethod

import numpy as np

from harqcomb.combining.base import Belief
from harqcomb.combining.joint import JointBelief
from harqcomb.detection.base import Detector, Priors
from harqcomb.detection.joint.exhaustive import enumerate_groups
from harqcomb.detection.joint.gibbs import sample
from harqcomb.detection.joint.groups import Cohort, Grouping
from harqcomb.detection.joint.parallel import search_trees
from harqcomb.detection.tree.branches import NEVER
from harqcomb.settings import Settings
from harqcomb.simd import LANES, Floats, Integers, Mask


class _GroupDetector(ABC):
    """starter: a detector of the newest transmission, whose decisions the search starts from."""

    def __init__(self, settings: Settings, starter: Detector | None = None) -> None:
        self._settings, self._starter, self._grouping = settings, starter, Grouping(settings)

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
        given, start = priors.extrinsic if priors else None, None
        if self._starter:
            start, searched = np.zeros_like(llrs), wanted.any(axis=1, keepdims=True) & (rounds >= 0)
            self._starter.detect(belief, searched, start, rounds, priors)
            start += 0 if given is None else given
        for cohort in grouping.cohorts(belief, wanted, rounds, given):
            blocks, own = cohort.blocks, cohort.system.priors
            lowest = np.full((*own.shape[:2], 2, LANES), NEVER, np.float32)
            self._search(
                cohort, None if start is None else grouping.to_lanes(start[blocks]), lowest
            )
            found = llrs[blocks]
            grouping.from_lanes(lowest[:, :, 1] - lowest[:, :, 0] - own, wanted[blocks], found)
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

    @abstractmethod
    def _search(self, cohort: Cohort, start: Floats | None, lowest: Floats) -> None:
        """Fill in (tiles, bits, 2, LANES): the least cost with each bit 0 and 1."""


class JointMl(_GroupDetector):
    def _search(self, cohort: Cohort, start: Floats | None, lowest: Floats) -> None:
        enumerate_groups(cohort.system, lowest)


class ParallelQrm(_GroupDetector):
    def _search(self, cohort: Cohort, start: Floats | None, lowest: Floats) -> None:
        settings, present = self._settings, cohort.system.polarity != 0
        repeated = len(present) > 1 and np.array_equal(present[0], present[1])
        survivors = (repeated and settings.later_survivors) or settings.survivors
        search_trees(cohort.system, survivors, lowest)


class Mcmc(_GroupDetector):
    """MMSE-MC with an LMMSE starter, QRMC with a tree search, and plain MCMC with none.

    A group's random numbers depend only on its place in its block and on the number of rounds.
    """

    def _search(self, cohort: Cohort, start: Floats | None, lowest: Floats) -> None:
        settings, views = self._settings, len(cohort.system.z)
        words = np.random.SeedSequence(views).generate_state(cohort.places.max() + 1)
        seeds = words[cohort.places] | np.uint32(1)
        sample(cohort.system, start, seeds, settings.chains, settings.sweeps, lowest)


class AcrossRounds:
    """Gives the blocks heard once to a single-round detector, and the rest to a joint one."""

    def __init__(self, alone: Detector, together: Detector) -> None:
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
