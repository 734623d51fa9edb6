"""The combiners as users call them on their own data: arrays with the batch axis first."""

from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from harqcomb.arrays import LARGEST, checked_array, checked_noise, is_within
from harqcomb.combining.base import MAX_LAYERS, NEW, REPEATED, Belief
from harqcomb.combining.kalman import KalmanBelief
from harqcomb.combining.qr import QrBelief
from harqcomb.combining.stacked import StackedBelief
from harqcomb.observation import Observation
from harqcomb.simd import Complex, Floats, Mask


def checked_observation(received: np.ndarray, channel: np.ndarray, noise: ArrayLike) -> Observation:
    """received: (vectors, rx). channel: (vectors, rx, layers). noise: as for `observe`."""
    variance = checked_noise(noise, (), received.shape[1:], received.shape)
    largest = LARGEST * np.sqrt(variance)
    if not (is_within(received, largest) and is_within(channel, largest[..., None])):
        raise ValueError("received and channel must be finite, and within 120 dB of the noise")
    return Observation.whiten(received, channel, variance)


def _forget(belief: Belief, chosen: Mask) -> None:
    nothing = Observation.zeros(belief.vectors, 0, belief.layers)
    belief.update(np.where(chosen, NEW, REPEATED).astype(np.uint8), nothing)


def drop_known(belief: Belief, combiner: object) -> None:
    """Take the layers that one of these combiners knows out of a copy of its belief.

    They stay cancelled. A search would try other values for them, at costs that swamp the rest.
    """
    if isinstance(combiner, _Combiner) and combiner._known.any():
        _forget(belief, combiner._known)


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
        chosen = self._mask("new", new)
        _forget(self._belief, chosen)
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
        observation = checked_observation(y, h, noise)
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

    def triangle(self) -> tuple[Complex, Complex]:
        """R (vectors, layers, layers) and z (vectors, layers), for a tree search.

        R includes the prior, so the log-likelihood of a vector s is `-|z - R s|^2 + |s|^2`.
        """
        z, r = self._belief.triangular().arrays()
        return r, z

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
    multi-user MIMO HARQ using near ML detection".

    >>> combiner = QrCombiner(vectors=1, layers=1)
    >>> combiner.observe([[2, 2]], [[[2], [2]]], noise=1)
    >>> [round(abs(value.item()), 3) for value in combiner.triangle()]
    [3.0, 2.667]
    """

    _FORM = QrBelief


class StackedCombiner(_Combiner):
    """The brute-force reference. It keeps every transmission until all layers are forgotten.

    >>> combiner = StackedCombiner(vectors=1, layers=2)
    >>> combiner.observe([[1]], [[[1, 1]]], noise=1)
    >>> combiner.condition([False, True], [[0, -1]])
    >>> [round(float(abs(value[0, 0])), 3) for value in combiner.estimate()]
    [1.0, 0.5]
    """

    _FORM = StackedBelief
