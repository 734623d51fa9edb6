"""The Gaussian belief that a symbol-level combiner keeps about each transmit vector."""

from abc import ABC, abstractmethod

import numpy as np

from harqcomb.modem.demapping import new_likelihoods
from harqcomb.observation import Observation, tile_count
from harqcomb.simd import LANES, Bytes, Complex, Floats, Integers

# What a layer of a vector carries, compared with the last transmission.
REPEATED, NEW, SILENT = 0, 1, 2

# Zero forcing is LMMSE with no prior knowledge of a symbol's size. A large finite variance
# gives the same estimates and also copes with a singular channel.
ZERO_FORCING_PRIOR = 1e6
# The variance of a known symbol. A power of two, so that dividing by it is exact.
CERTAIN = 2.0**-34
MAX_LAYERS = 256  # four antennas of single-carrier blocks


class Belief(ABC):
    """A belief about `vectors` transmit vectors of `layers` symbols each.

    prior: variance of a symbol not yet observed; 1 gives LMMSE estimates.
    Arrays with a value a symbol have the shape `grid`: (layers, vectors padded to whole tiles).
    """

    def __init__(self, vectors: int, layers: int, prior: float = 1.0) -> None:
        if vectors < 1 or not 1 <= layers <= MAX_LAYERS or not prior > 0:
            raise ValueError(f"need vectors >= 1, 1 to {MAX_LAYERS} layers and a positive prior")
        self.vectors, self.layers, self.prior = vectors, layers, float(prior)
        self.grid = layers, tile_count(vectors) * LANES

    def update(self, changes: Bytes, observation: Observation) -> None:
        """Forget the symbols that are not REPEATED, then fold in one transmission."""
        if (observation.vectors, observation.layers) != (self.vectors, self.layers):
            raise ValueError(
                f"the combiner holds {self.vectors} vectors of {self.layers} layers, "
                f"not {observation.vectors} of {observation.layers}"
            )
        self._check(changes)
        self._update(changes, observation)

    def condition(self, known: Bytes, symbols: Complex) -> None:
        """Take symbols as certain where `known` is not zero. Do so only once for each."""
        self._check(known, symbols)
        self._condition(known, symbols)

    def likelihoods(self, out: Floats | None = None) -> Floats:
        """Each symbol's likelihood with the other layers taken as noise: see `new_likelihoods`."""
        if out is None:
            out = new_likelihoods(self.layers, self.vectors)
        if out.shape != (self.layers, 3, self.grid[1] + LANES):
            raise ValueError(f"{out.shape} is not the shape of this belief's likelihoods")
        self._marginalise(out)
        return out

    def earlier_likelihoods(self) -> list[Floats]:
        """Newest first, those of earlier transmissions' symbols as of the last `likelihoods`.

        Only the stacked combiner goes on learning of symbols that are no longer sent.
        """
        return []

    @abstractmethod
    def copy(self) -> "Belief":
        """One that can be conditioned without changing this one."""

    @abstractmethod
    def triangular(self) -> Observation:
        """The belief as `z = R x + n`. R is upper triangular with a positive diagonal, and
        includes the prior. A known or silent layer has the diagonal entry 1 / sqrt(CERTAIN)."""

    def triangular_at(self, tiles: Integers) -> Observation:
        """As `triangular`, for the tiles of these rising numbers, packed side by side."""
        whole = self.triangular()
        return Observation(whole.received[tiles], whole.channel[tiles], len(tiles) * LANES)

    def _check(self, *arrays: np.ndarray) -> None:
        if any(array.shape != self.grid for array in arrays):
            raise ValueError(f"expected arrays of shape {self.grid}")

    @abstractmethod
    def _update(self, changes: Bytes, observation: Observation) -> None: ...

    @abstractmethod
    def _condition(self, known: Bytes, symbols: Complex) -> None: ...

    @abstractmethod
    def _marginalise(self, out: Floats) -> None: ...
