"""Precoders from channel state (sections IV-A and IV-B). Here the batch is the first axis."""

from functools import lru_cache

import numpy as np

from harqcomb.simd import Complex, Floats, Integers

_PACKING_STEPS = 1500
_RANDOM_CODEBOOKS = 64


def water_fill(gains: Floats, total: float) -> Floats:
    """Powers that sum to `total` and maximise the sum of log(1 + power * gain).

    gains: (count, layers), falling. They include the SNR, which eq. (39) leaves out.
    """
    floors = 1 / np.maximum(gains, 1e-9)
    levels = (total + np.cumsum(floors, axis=1)) / np.arange(1, gains.shape[1] + 1)
    return np.maximum(levels.min(axis=1, keepdims=True) - floors, 0)


def svd_precoders(channel: Complex) -> Complex:
    """(count, rx, tx) whitened channels to (count, tx, min(rx, tx)), of total power tx."""
    rx, tx = channel.shape[1:]
    precise = channel.astype(complex)
    gains, beams = np.linalg.eigh(precise.conj().transpose(0, 2, 1) @ precise)
    powers = water_fill(gains[:, ::-1][:, :rx], tx)
    return beams[:, :, ::-1][:, :, :rx] * np.sqrt(powers)[:, None]


def _unit(vectors: Complex) -> Complex:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


@lru_cache(maxsize=8)
def codebooks(kind: str, tx: int, bits: int) -> Complex:
    """(books, 2^bits, tx) unit vectors, the same at both ends: `random` or `grassmannian`.

    There are many random books, used in turn, so that no result hangs on one lucky draw.
    """
    # RandomState's stream is frozen, whereas a Generator's may change with NumPy's version.
    shape = _RANDOM_CODEBOOKS, 1 << bits, 2 * tx
    books = _unit(np.random.RandomState(0).standard_normal(shape).view(complex))
    return books if kind == "random" else _spread_out(books[0])[None]


def _spread_out(lines: Complex) -> Complex:
    """Descend a soft maximum of the lines' correlations, which is made harder step by step."""
    for hardness in np.geomspace(4, 400, _PACKING_STEPS):
        products = lines @ lines.conj().T
        closeness = abs(products) ** 2 - 2 * np.eye(len(lines))
        weights = np.exp(hardness * (closeness - closeness.max()))
        push = (weights * products) @ lines / weights.sum(axis=1).max()
        lines = _unit(lines - push / hardness)
    return lines


def best_beams(channel: Complex, books: Complex) -> Integers:
    """Eq. (28) for each of (count, rx, tx) channels. Channel i uses book i modulo their number."""
    best = np.empty(len(channel), np.int64)
    for first, book in enumerate(books):
        own = slice(first, None, len(books))
        best[own] = (abs(channel[own] @ book.T) ** 2).sum(axis=1).argmax(axis=1)
    return best


def beams(indices: Integers, books: Complex) -> Complex:
    """(count, tx, 1) precoders of total power tx."""
    chosen = books[np.arange(len(indices)) % len(books), indices]
    return chosen[..., None] * np.sqrt(books.shape[2])
