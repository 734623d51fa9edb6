"""A user's own combiner, behind the interface that the receiver uses."""

from collections.abc import Callable
from typing import Any

import numpy as np

from harqcomb.arrays import LARGEST, checked_array, is_within
from harqcomb.combining.base import NEW, REPEATED, SILENT, Belief
from harqcomb.combining.qr import QrBelief
from harqcomb.observation import Observation
from harqcomb.settings import SettingsError
from harqcomb.simd import Bytes, Complex, Floats

_ROUNDING = 0.01
# Many rounds of the largest values that a combiner takes stay below this, and its square is finite.
_LARGEST_ROOT = 1e12


class PluginBelief(Belief):
    """A user's own combiner, in the place of a belief.

    form: a class with the constructor and methods of `KalmanCombiner`.

    The user's combiner always has a unit prior, and need not mark the layers that are known or
    silent as the detectors expect. Both are put right here.
    """

    def __init__(
        self, form: Callable[..., Any], vectors: int, layers: int, prior: float = 1.0
    ) -> None:
        super().__init__(vectors, layers, prior)
        self._combiner = form(vectors, layers)
        for name in ("forget", "observe"):
            if not self._has(name):
                raise SettingsError(f"your combiner needs the method {name}.")
        if not (self._has("estimate") or self._has("triangle")):
            raise SettingsError("your combiner needs the method estimate or triangle.")
        self._certain = np.zeros(self.grid, bool)
        self._symbols = np.zeros(self.grid, np.complex64)

    def _has(self, method: str) -> bool:
        return callable(getattr(self._combiner, method, None))

    def _update(self, changes: Bytes, observation: Observation) -> None:
        change, (received, channel) = changes[:, : self.vectors].T, observation.arrays()
        self._combiner.forget(change != REPEATED)
        self._combiner.observe(received, channel * (change != SILENT)[:, None], 1.0)
        self._certain = np.where(changes == REPEATED, self._certain, changes == SILENT)
        self._symbols[changes != REPEATED] = 0

    def _condition(self, known: Bytes, symbols: Complex) -> None:
        # A copy, since the user may keep it and the receiver reuses its own.
        given = symbols[:, : self.vectors].T.copy()
        self._combiner.condition(known[:, : self.vectors].T != 0, given)
        self._certain |= known != 0
        np.copyto(self._symbols, symbols, where=known != 0)

    def _marginalise(self, out: Floats) -> None:
        if self.prior != 1 or not self._has("estimate"):
            self.copy().likelihoods(out)
            return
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
        return self.copy().triangular()

    def copy(self) -> QrBelief:
        """The same belief in a form of our own, which leaves the user's object alone."""
        r, z = checked_triangle(self._combiner.triangle(), (self.vectors, self.layers))
        belief = belief_of(r, z, self.prior)
        belief.condition(self._certain.view(np.uint8), self._symbols)
        return belief


def checked_triangle(given: Any, *shapes: tuple[int, int]) -> tuple[Complex, Complex]:
    """R and z from a combiner's `triangle()`, with each row turned to give R a positive diagonal.

    shapes: those that z may have; by default any (vectors, layers).
    """
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise ValueError("your combiner's triangle() must give a pair: r and z")
    z = checked_array("your combiner's z", given[1], "numbers", *shapes)
    if z.ndim != 2 or not z.size:
        raise ValueError(f"your combiner's z must have the shape (vectors, layers), not {z.shape}")
    r = checked_array("your combiner's r", given[0], "numbers", (*z.shape, z.shape[1]))
    if not (is_within(r, _LARGEST_ROOT) and is_within(z, _LARGEST_ROOT)):
        raise ValueError(f"your combiner's r and z must be finite, and at most {_LARGEST_ROOT:g}")
    if np.tril(r, -1).any():
        raise ValueError("your combiner's r must be upper triangular")
    diagonal = r.diagonal(axis1=1, axis2=2)
    if np.any(abs(diagonal) < 1 - _ROUNDING):
        raise ValueError(
            "your combiner's r must include the symbols' unit prior, so that no diagonal entry is "
            "less than 1 in size"
        )
    turn = diagonal.conj() / abs(diagonal)
    return r * turn[..., None], z * turn


def belief_of(r: Complex, z: Complex, prior: float) -> QrBelief:
    """The belief whose likelihood is that of `checked_triangle`'s R and z, with another prior."""
    vectors, layers = z.shape
    belief = QrBelief(vectors, layers, prior)
    if prior == 1:
        belief.load_matrices(np.ascontiguousarray(np.dstack([r, z]), np.complex64))
        return belief
    # R^H R = H^H H + I and R^H z = H^H y, for an H and y that are as good as all that was heard.
    left, roots, right = np.linalg.svd(r.astype(complex))
    gains = np.sqrt(np.where(roots > 1 + np.finfo(np.float32).eps * 4, roots**2 - 1, 0))
    scale = np.divide(roots, gains, out=np.zeros_like(roots), where=gains > 0)
    received = scale * np.einsum("vrl,vr->vl", left.conj(), z)
    heard = Observation.whiten(received, gains[..., None] * right, 1)
    belief.update(np.full(belief.grid, NEW, np.uint8), heard)
    return belief
