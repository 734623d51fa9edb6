"""The tree searches as detectors."""

import numpy as np

from harqcomb.detection.search.base import Search
from harqcomb.detection.search.tree.embedding import embed
from harqcomb.detection.search.tree.exhaustive import exhaust
from harqcomb.detection.search.tree.factor import Tree, factorise
from harqcomb.detection.search.tree.m_algorithm import SearchResult, m_algorithm
from harqcomb.detection.search.tree.ordering import largest_last, ranks
from harqcomb.detection.tiles import WantedTiles
from harqcomb.observation import Observation
from harqcomb.simd import Floats


class TreeSearch(Search):
    """A search that decides the layers of a vector one after another."""

    def factorised(self, tiles: WantedTiles) -> Tree:
        """The tiles' systems, with the layers in the order of the search."""
        system = tiles.system()
        tree = factorise(system, tiles.bits, self._ranks(tiles, system), tiles.belief.prior)
        return embed(tree, tiles.bits, tiles.widest) if tiles.mixed else tree

    def _ranks(self, tiles: WantedTiles, system: Observation) -> Floats | None:
        if self._settings.ordering == "sorted-qr":
            return None
        rounds = tiles.rounds(tiles.vectors())
        return ranks(self._settings.ordering, system, self._settings.rank, rounds)


class Ml(TreeSearch):
    """Tries every vector."""

    def search(self, tiles: WantedTiles, priors: Floats | None) -> Floats:
        return exhaust(self.factorised(tiles), tiles.widest, priors, self._settings.llrs == "exact")

    def _ranks(self, tiles: WantedTiles, system: Observation) -> Floats | None:
        return largest_last(tiles.bits) if tiles.mixed else super()._ranks(tiles, system)


class Qrm(TreeSearch):
    """The M-algorithm: `survivors` paths, or `later_survivors` where no packet is new."""

    def search(self, tiles: WantedTiles, priors: Floats | None) -> Floats:
        return self.search_paths(tiles, priors, 0).llrs

    def search_paths(self, tiles: WantedTiles, priors: Floats | None, paths: int) -> SearchResult:
        """As `search`, with up to so many of the best final survivors."""
        tree, bits, survivors = self.factorised(tiles), tiles.widest, self._settings.survivors
        later = self._settings.later_survivors or survivors
        if later == survivors:
            return m_algorithm(tree, bits, survivors, priors, paths)
        vectors = tiles.vectors()
        # With the streams first, NumPy reduces many times faster.
        wanted, new = (
            np.moveaxis(each, 2, 0).copy().any(axis=0)
            for each in (tiles.wanted(vectors), tiles.rounds(vectors) == 0)
        )
        first, second = (
            m_algorithm(tree._replace(active=lanes.any(axis=1)), bits, count, priors, paths)
            for lanes, count in ((wanted & new, survivors), (wanted & ~new, later))
        )
        lanes = new[:, None, None]
        return SearchResult(
            np.where(lanes, first.llrs, second.llrs),
            np.where(lanes, _fill(first.labels, paths), _fill(second.labels, paths)),
            np.where(lanes[:, 0], _fill(first.metrics, paths), _fill(second.metrics, paths)),
        )


def _fill(listed: np.ndarray, paths: int) -> np.ndarray:
    """(tiles, paths, ...) from a list that may be shorter, by repeating its last path."""
    return listed.take(np.arange(paths), axis=1, mode="clip")
