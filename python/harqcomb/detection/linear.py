"""LMMSE and zero-forcing detection, which differ only in the belief's prior."""

from harqcomb.combining.base import Belief
from harqcomb.detection.base import Priors
from harqcomb.modem.demapping import demap, new_likelihoods
from harqcomb.simd import Floats, Integers, Mask


class LinearDetector:
    def __init__(self, vectors: int, layers: int, bits_per_symbol: int) -> None:
        self._likelihoods = new_likelihoods(layers, vectors)
        self._bits_per_symbol = bits_per_symbol

    def detect(
        self,
        belief: Belief,
        wanted: Mask,
        llrs: Floats,
        rounds: Integers,
        priors: Priors | None = None,
    ) -> None:
        demap(belief.likelihoods(self._likelihoods), self._bits_per_symbol, wanted, llrs)
