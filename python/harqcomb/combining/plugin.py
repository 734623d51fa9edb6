"""A user's own combiner, behind the interface that the receiver uses."""

from collections.abc import Callable
from typing import Any

import numpy as np

from harqcomb.combining.base import REPEATED, SILENT, Belief
from harqcomb.observation import Observation
from harqcomb.simd import Bytes, Complex, Floats


class PluginBelief(Belief):
    """form: a class with the constructor and methods of `KalmanCombiner`."""

    def __init__(self, form: Callable[..., Any], vectors: int, layers: int) -> None:
        super().__init__(vectors, layers)
        self._combiner = form(vectors, layers)

    def _update(self, changes: Bytes, observation: Observation) -> None:
        change, (received, channel) = changes[:, : self.vectors].T, observation.arrays()
        self._combiner.forget(change != REPEATED)
        self._combiner.observe(received, channel * (change != SILENT)[:, None], 1.0)

    def _condition(self, known: Bytes, symbols: Complex) -> None:
        self._combiner.condition(known[:, : self.vectors].T != 0, symbols[:, : self.vectors].T)

    def _marginalise(self, out: Floats) -> None:
        mean, variance = map(np.asarray, self._combiner.estimate())
        shape = self.vectors, self.layers
        if not (
            mean.shape == variance.shape == shape
            and np.isfinite(mean).all()
            and np.all(variance >= 0)
        ):
            raise ValueError(
                f"estimate() must give a finite mean and a variance >= 0, each {shape}"
            )
        precision = 1 / np.maximum(variance, 1e-10)
        rows = mean.real * precision, mean.imag * precision, np.maximum(precision - 1, 0)
        out[..., : self.vectors] = np.transpose(rows, (2, 0, 1))

    def triangular(self) -> Observation:
        raise TypeError("a user's combiner gives each layer's estimate, and no joint belief")
