"""The combiners as users call them on their own data: arrays with the batch axis first."""

import numpy as np
from numpy.typing import ArrayLike

from harqcomb.combining.base import NEW, REPEATED, Belief
from harqcomb.combining.kalman import KalmanBelief
from harqcomb.combining.qr import QrBelief
from harqcomb.combining.stacked import StackedBelief
from harqcomb.observation import Observation
from harqcomb.simd import Complex, Floats


class _Combiner:
    _FORM: type[Belief]

    def __init__(self, vectors: int, layers: int) -> None:
        """A belief about `vectors` transmit vectors, each of `layers` symbols of unit energy."""
        self._belief = self._FORM(vectors, layers)
        self._known = np.zeros(self._belief.grid, np.uint8)

    def forget(self, layers: ArrayLike) -> None:
        """Start afresh on the layers that now carry a new symbol.

        layers: (layers,) or (vectors, layers) booleans, true where new.
        """
        belief, new = self._belief, self._mask(layers)
        self._known[new] = 0
        nothing = Observation.zeros(belief.vectors, 0, belief.layers)
        belief.update(np.where(new, NEW, REPEATED).astype(np.uint8), nothing)

    def observe(self, received: ArrayLike, channel: ArrayLike, noise: ArrayLike) -> None:
        """Fold one transmission, y = Hx + n, into the belief.

        received: (vectors, rx). channel: (vectors, rx, layers). noise: variance, or (rx,).
        """
        changes = np.full(self._belief.grid, REPEATED, np.uint8)
        self._belief.update(changes, Observation.whiten(received, channel, noise))

    def condition(self, layers: ArrayLike, symbols: ArrayLike) -> None:
        """Take the symbols of some layers as known, which cancels them from every past round.

        layers: (layers,) or (vectors, layers) booleans, true where known.
        symbols: (vectors, layers); those of other layers are ignored.
        """
        chosen = self._mask(layers) & (self._known == 0)
        values = np.where(chosen, self._on_grid(symbols, np.complex64), np.complex64(0))
        if not np.isfinite(values).all():
            raise ValueError("known symbols must be finite")
        self._known |= chosen
        self._belief.condition(chosen.view(np.uint8), values)

    def estimate(self) -> tuple[Complex, Floats]:
        """Each symbol's LMMSE estimate and its error variance, both (vectors, layers).

        The log-likelihood of a point s is `-|mean - s|^2 / variance + |s|^2`.
        """
        real, imag, gain = self._belief.likelihoods()[..., : self._belief.vectors].transpose(
            1, 2, 0
        )
        variance = 1 / (gain + 1)
        return (real + 1j * imag) * variance, variance

    def _mask(self, layers: ArrayLike) -> np.ndarray:
        if np.asarray(layers).dtype != bool:
            raise ValueError("layers must be booleans, one for each layer, not layer numbers")
        return self._on_grid(layers, bool)

    def _on_grid(self, values: ArrayLike, dtype: type) -> np.ndarray:
        belief = self._belief
        result: np.ndarray = np.zeros(belief.grid, dtype)
        result[:, : belief.vectors] = np.broadcast_to(values, (belief.vectors, belief.layers)).T
        return result


class KalmanCombiner(_Combiner):
    """Park, "Kalman Filtering Based Combining for MIMO Systems With Hybrid ARQ".

    >>> combiner = KalmanCombiner(vectors=1, layers=1)
    >>> for received in (0.8, 1.6):
    ...     combiner.observe([[received]], [[[1]]], noise=1)
    >>> [round(float(abs(value[0, 0])), 3) for value in combiner.estimate()]
    [0.8, 0.333]
    """

    _FORM = KalmanBelief


class QrCombiner(_Combiner):
    """Yamamoto, Adachi, Sun and Adachi, "Recursive QR packet combining for uplink single-carrier
    multi-user MIMO HARQ using near ML detection"."""

    _FORM = QrBelief

    def triangle(self) -> tuple[Complex, Complex]:
        """R (vectors, layers, layers) and z (vectors, layers), for a tree search.

        R includes the prior, so the log-likelihood of a vector s is `-|z - R s|^2 + |s|^2`.
        """
        assert isinstance(self._belief, QrBelief)
        z, r = self._belief.triangular().arrays()
        return r, z


class StackedCombiner(_Combiner):
    """The brute-force reference. It keeps every transmission until all layers are forgotten."""

    _FORM = StackedBelief
