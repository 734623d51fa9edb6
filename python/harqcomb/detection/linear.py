"""The detectors that take the other layers as Gaussian: LMMSE, zero forcing and EP."""

from collections.abc import Sequence

from harqcomb.combining.base import Belief
from harqcomb.detection.base import Part, SoftDetector
from harqcomb.detection.ep import propagate
from harqcomb.detection.tiles import WantedTiles
from harqcomb.modem.demapping import demap, new_likelihoods


class LinearDetector(SoftDetector):
    """Gives each symbol a Gaussian likelihood of its own, and demaps that.

    LMMSE and zero forcing differ only in the belief's prior.

    refits: site updates of expectation propagation; 0 is linear detection.
    """

    def __init__(self, vectors: int, layers: int, refits: int = 0, max_log: bool = False) -> None:
        self._likelihoods = new_likelihoods(layers, vectors)
        self._refits, self._max_log = refits, max_log

    def detect(self, belief: Belief, parts: Sequence[Part]) -> None:
        if self._refits or any(part.priors for part in parts):
            propagate(WantedTiles(belief, parts), self._refits, self._likelihoods)
        else:
            belief.likelihoods(self._likelihoods)
        for part in parts:
            demap(self._likelihoods, part.bits_per_symbol, part.wanted, part.llrs, self._max_log)
