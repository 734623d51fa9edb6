"""A user's own combiner, behind the interface that the receiver uses."""

from collections.abc import Callable
from typing import Any

import numpy as np

from harqcomb.arrays import checked_array, is_within
from harqcomb.combining.base import REPEATED, SILENT, Belief
from harqcomb.combining.combiners import LARGEST
from harqcomb.observation import Observation
from harqcomb.settings import SettingsError
from harqcomb.simd import Bytes, Complex, Floats

_ROUNDING = 0.01


class PluginBelief(Belief):
    """form: a class with the constructor and methods of `KalmanCombiner`."""

    def __init__(self, form: Callable[..., Any], vectors: int, layers: int) -> None:
        super().__init__(vectors, layers)
        self._combiner = form(vectors, layers)
        for name in ("forget", "observe", "estimate"):
            if not callable(getattr(self._combiner, name, None)):
                raise SettingsError(f"your combiner needs the method {name}.")

    def _update(self, changes: Bytes, observation: Observation) -> None:
        change, (received, channel) = changes[:, : self.vectors].T, observation.arrays()
        self._combiner.forget(change != REPEATED)
        self._combiner.observe(received, channel * (change != SILENT)[:, None], 1.0)

    def _condition(self, known: Bytes, symbols: Complex) -> None:
        # A copy, since the user may keep it and the receiver reuses its own.
        given = symbols[:, : self.vectors].T.copy()
        self._combiner.condition(known[:, : self.vectors].T != 0, given)

    def _marginalise(self, out: Floats) -> None:
        mean, variance = self._estimate()
        precision = 1 / np.maximum(variance.astype(float), 1e-10)
        rows = mean.real * precision, mean.imag * precision, np.maximum(precision - 1, 0)
        out[..., : self.vectors] = np.transpose(rows, (2, 0, 1))

    def _estimate(self) -> tuple[np.ndarray, np.ndarray]:
        given, shape = self._combiner.estimate(), (self.vectors, self.layers)
        if not isinstance(given, tuple | list) or len(given) != 2:
            raise ValueError("your combiner's estimate() must give a pair: mean and variance")
        mean = checked_array("your combiner's mean", given[0], "numbers", shape)
        variance = checked_array("your combiner's variance", given[1], "real numbers", shape)
        if not is_within(mean, LARGEST):
            raise ValueError(f"your combiner's mean must be finite, and at most {LARGEST:g}")
        # An estimate without the prior, such as zero forcing's, would give biased LLRs.
        if not np.all((variance >= 0) & (variance <= 1 + _ROUNDING)):
            raise ValueError(
                "your combiner's variance must be from 0 to 1: it includes the symbols' unit prior"
            )
        return mean, variance

    def triangular(self) -> Observation:
        raise TypeError("a user's combiner gives each layer's estimate, and no joint belief")
