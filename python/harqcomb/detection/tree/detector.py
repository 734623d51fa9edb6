"""The tree searches as detectors."""

import numpy as np

from harqcomb.combining.base import Belief
from harqcomb.detection.base import Priors, tiles_of
from harqcomb.detection.tree.exhaustive import exhaust
from harqcomb.detection.tree.factor import Tree, factorise
from harqcomb.detection.tree.m_algorithm import search
from harqcomb.detection.tree.ordering import ranks
from harqcomb.detection.tree.planes import block_length, from_planes, to_planes
from harqcomb.modem.constellation import points
from harqcomb.settings import Settings
from harqcomb.simd import Floats, Integers, Mask


class TreeDetector:
    """`qrm`, or `ml`, as the settings say."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._bits = settings, settings.bits_per_symbol

    def tree(self, belief: Belief, wanted: Mask, rounds: Integers) -> Tree:
        """The ordered systems of the wanted blocks. wanted, rounds: (blocks, streams)."""
        system, settings = belief.triangular(), self._settings
        order = ranks(settings.ordering, system, settings.tx, rounds)
        active = tiles_of(wanted.any(axis=1), belief)
        return factorise(system, points(self._bits)[0], order, active, belief.prior)

    def detect(
        self,
        belief: Belief,
        wanted: Mask,
        llrs: Floats,
        rounds: Integers,
        priors: Priors | None = None,
        guesses: Floats | None = None,
    ) -> None:
        """guesses: (paths, *llrs.shape), to fill with the best final survivors, +1 for bit 0."""
        settings, bits = self._settings, self._bits
        vectors = len(llrs) * block_length(llrs, belief.layers, bits)
        if vectors != belief.vectors or not wanted.shape == rounds.shape == llrs.shape[:2]:
            raise ValueError(f"{llrs.shape} LLRs do not fit a belief of {belief.vectors} vectors")
        tree = self.tree(belief, wanted, rounds)
        known = None if priors is None else to_planes(priors.extrinsic, belief.layers, bits)
        if settings.detector == "ml":
            from_planes(exhaust(tree, bits, known, settings.llrs == "exact"), wanted, llrs)
            return
        later = settings.later_survivors or settings.survivors
        by_block = np.where((rounds == 0).any(axis=1), settings.survivors, later)
        for survivors in {settings.survivors, later}:
            chosen = wanted & (by_block == survivors)[:, None]
            part = tree._replace(active=tiles_of(chosen.any(axis=1), belief))
            found = search(part, bits, survivors, known, 0 if guesses is None else len(guesses))
            from_planes(found.llrs, chosen, llrs)
            if guesses is not None:
                signs = 1 - 2 * found.bits().astype(np.float32)
                for rank, guess in enumerate(guesses):
                    from_planes(signs[:, min(rank, signs.shape[1] - 1)], chosen, guess)
