"""The combiners as users call them on their own data: arrays with the batch axis first."""

from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from harqcomb.arrays import checked_array, is_within
from harqcomb.combining.base import MAX_LAYERS, NEW, REPEATED, Belief
from harqcomb.combining.kalman import KalmanBelief
from harqcomb.combining.qr import QrBelief
from harqcomb.combining.stacked import StackedBelief
from harqcomb.observation import Observation
from harqcomb.simd import Complex, Floats

# 120 dB above the noise. Beyond it the stacked solution loses its digits, and in the end float32
# overflows.
LARGEST = 1e6


class _Combiner:
    _FORM: type[Belief]

    def __init__(self, vectors: int, layers: int) -> None:
        """A belief about `vectors` transmit vectors, each of `layers` symbols of unit energy.

        A call that is refused, with ValueError, leaves the belief as it was.
        """
        sizes = vectors, layers
        whole = all(isinstance(each, Integral) and not isinstance(each, bool) for each in sizes)
        if not (whole and vectors >= 1 and 1 <= layers <= MAX_LAYERS):
            raise ValueError(
                f"vectors must be a whole number from 1, and layers one from 1 to {MAX_LAYERS}, "
                f"not {vectors!r:.30} and {layers!r:.30}"
            )
        self._shape = int(vectors), int(layers)
        self._belief = self._FORM(*self._shape)
        self._known = np.zeros(self._belief.grid, bool)

    def forget(self, new: ArrayLike) -> None:
        """Start afresh on the layers that now carry a new symbol.

        new: (layers,) or (vectors, layers) booleans.
        """
        belief, chosen = self._belief, self._mask("new", new)
        nothing = Observation.zeros(belief.vectors, 0, belief.layers)
        belief.update(np.where(chosen, NEW, REPEATED).astype(np.uint8), nothing)
        self._known &= ~chosen

    def observe(self, received: ArrayLike, channel: ArrayLike, noise: ArrayLike) -> None:
        """Fold one transmission, y = Hx + n, into the belief.

        received: (vectors, rx). channel: (vectors, rx, layers).
        noise: the variance of n; one number, (rx,) or (vectors, rx).
        """
        (vectors, layers), y = self._shape, checked_array("received", received, "numbers")
        if y.ndim != 2 or len(y) != vectors or not y.size:
            raise ValueError(
                f"the combiner holds {vectors} vectors of {layers} layers, so received must have "
                f"the shape ({vectors}, rx), not {y.shape}"
            )
        h = checked_array("channel", channel, "numbers", (*y.shape, layers))
        variance = checked_array("noise", noise, "real numbers", (), y.shape[1:], y.shape)
        if not np.all((variance > 0) & np.isfinite(variance)):
            raise ValueError("noise must be a positive and finite variance")
        deviation = np.sqrt(variance.astype(float))
        if not (is_within(y, LARGEST * deviation) and is_within(h, LARGEST * deviation[..., None])):
            raise ValueError("received and channel must be finite, and within 120 dB of the noise")
        observation = Observation.whiten(y, h, variance)
        self._belief.update(np.full(self._belief.grid, REPEATED, np.uint8), observation)

    def condition(self, known: ArrayLike, symbols: ArrayLike) -> None:
        """Take the symbols of some layers as known, which cancels them from every past round.

        known: (layers,) or (vectors, layers) booleans.
        symbols: (vectors, layers); those of other layers, or known already, are ignored.
        """
        chosen = self._mask("known", known) & ~self._known
        given = self._on_grid(checked_array("symbols", symbols, "numbers", self._shape))
        values = np.where(chosen, given, 0)
        if not is_within(values, LARGEST):
            raise ValueError(f"known symbols must be finite, and at most {LARGEST:g} in size")
        self._belief.condition(chosen.view(np.uint8), values.astype(np.complex64))
        self._known |= chosen

    def estimate(self) -> tuple[Complex, Floats]:
        """Each symbol's LMMSE estimate and its error variance, both (vectors, layers).

        The log-likelihood of a point s is `-|mean - s|^2 / variance + |s|^2`.
        """
        rows = self._belief.likelihoods()[..., : self._belief.vectors]
        real, imag, gain = rows.transpose(1, 2, 0)
        variance = 1 / (gain + 1)
        return (real + 1j * imag) * variance, variance

    def _mask(self, name: str, value: ArrayLike) -> np.ndarray:
        return self._on_grid(checked_array(name, value, "booleans", self._shape[1:], self._shape))

    def _on_grid(self, values: np.ndarray) -> np.ndarray:
        result = np.zeros(self._belief.grid, values.dtype)
        result[:, : self._belief.vectors] = np.broadcast_to(values, self._shape).T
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
        z, r = self._belief.triangular().arrays()
        return r, z


class StackedCombiner(_Combiner):
    """The brute-force reference. It keeps every transmission until all layers are forgotten."""

    _FORM = StackedBelief
