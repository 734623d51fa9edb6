"""Kalman combining with exact LLRs in NumPy, in complex64 and with no loop over vectors.

There are two forms, since the usual one is not the fastest that NumPy can do. Each takes the
received vectors and channels of all rounds, makes LLRs after every round, and gives the last as
(vectors, tx, bits).
"""

from collections.abc import Callable
from functools import reduce

import numpy as np

from harqcomb.modem.constellation import levels
from harqcomb.simd import Complex, Floats

Rounds = tuple[Complex, Complex]


def _log_sum(a: Floats, b: Floats) -> Floats:
    """`np.logaddexp` from functions that have vector loops, which it has not."""
    return np.maximum(a, b) + np.log(1 + np.exp(-np.minimum(np.abs(a - b), 20)))


def _llrs(bits: int, mean: Complex, variance: Floats) -> Floats:
    """mean, variance: (tx, vectors). The metric is |s|^2 - |mean - s|^2 / variance, by axis."""
    parts, weight = np.stack([mean.real, mean.imag]), 1 / variance
    slope, curve = 2 * parts * weight, weight - 1
    metrics = [level * slope - level * level * curve for level in levels(bits)]
    llrs = np.empty((bits // 2, *parts.shape), np.float32)
    for bit, out in enumerate(llrs):
        zero, one = (
            reduce(_log_sum, [each for label, each in enumerate(metrics) if label >> bit & 1 == b])
            for b in (0, 1)
        )
        np.subtract(zero, one, out=out)
    return llrs.reshape(bits, *mean.shape).T


def _by_matrices(bits: int, rounds: Rounds) -> Floats:
    """The information form, on (rounds, vectors, rx) and (rounds, vectors, rx, tx)."""
    tx = rounds[1].shape[-1]
    information, matched = np.eye(tx, dtype=np.complex64), np.zeros((tx, 1), np.complex64)
    for received, channel in zip(*rounds, strict=True):
        adjoint = channel.conj().swapaxes(1, 2)
        information = information + adjoint @ channel
        matched = matched + adjoint @ received[..., None]
        covariance = np.linalg.inv(information)
        mean = (covariance @ matched)[..., 0]
        llrs = _llrs(bits, mean.T.copy(), np.einsum("vtt->tv", covariance).real.copy())
    return llrs


def _by_elements(bits: int, rounds: Rounds) -> Floats:
    """One receive antenna at a time, on (rounds, rx, vectors) and (rounds, rx, tx, vectors)."""
    tx, vectors = rounds[1].shape[-2:]
    mean = np.zeros((tx, vectors), np.complex64)
    covariance = np.eye(tx, dtype=np.complex64)[..., None].repeat(vectors, axis=2)
    for received, channel in zip(*rounds, strict=True):
        for y, row in zip(received, channel, strict=True):
            spread = (covariance * row.conj()).sum(axis=1)
            gain = spread * (1 / ((row * spread).sum(axis=0).real + 1))
            mean += gain * (y - (row * mean).sum(axis=0))
            covariance -= gain[:, None] * spread.conj()
        llrs = _llrs(bits, mean, np.einsum("ttv->tv", covariance).real)
    return llrs


def _vectors_last(values: Complex) -> Complex:
    return np.ascontiguousarray(np.moveaxis(values, 1, -1))


# For each form, what puts a (rounds, vectors, ...) array into its layout, and the form itself.
FORMS: dict[str, tuple[Callable[[Complex], Complex], Callable[[int, Rounds], Floats]]] = {
    "NumPy with matmul and inv": (np.copy, _by_matrices),
    "NumPy element by element": (_vectors_last, _by_elements),
}
