"""The detectors that take the other layers as Gaussian: LMMSE, zero forcing and EP."""

from harqcomb.combining.base import Belief
from harqcomb.detection.base import Priors, tiles_of
from harqcomb.detection.propagation import propagate
from harqcomb.detection.tree.planes import to_planes
from harqcomb.modem.demapping import demap, new_likelihoods
from harqcomb.simd import Floats, Integers, Mask


class LinearDetector:
    """LMMSE and zero forcing differ only in the belief's prior.

    refits: site updates of expectation propagation; 0 is linear detection.
    """

    def __init__(
        self,
        vectors: int,
        layers: int,
        bits_per_symbol: int,
        refits: int = 0,
        max_log: bool = False,
    ) -> None:
        self._likelihoods = new_likelihoods(layers, vectors)
        self._bits, self._refits, self._max_log = bits_per_symbol, refits, max_log

    def detect(
        self,
        belief: Belief,
        wanted: Mask,
        llrs: Floats,
        rounds: Integers,
        priors: Priors | None = None,
    ) -> None:
        if priors is None and not self._refits:
            belief.likelihoods(self._likelihoods)
        else:
            planes = priors and (
                to_planes(priors.posterior, belief.layers, self._bits),
                to_planes(priors.extrinsic, belief.layers, self._bits),
            )
            active, out = tiles_of(wanted.any(axis=1), belief), self._likelihoods
            propagate(
                belief.triangular(), belief.prior, self._bits, self._refits, active, planes, out
            )
        demap(self._likelihoods, self._bits, wanted, llrs, self._max_log)
