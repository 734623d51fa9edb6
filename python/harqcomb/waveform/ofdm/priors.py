"""Eigenvector bases for channels of a given delay spread and Doppler spread.

The prior is flat over a span of delays and a band of Doppler shifts, which is the robust choice of
Li, Cimini and Sollenberger (Robust channel estimation for OFDM systems with rapid dispersive fading
channels). Centred on zero, its covariances are real.
"""

from typing import NamedTuple

import numpy as np

from harqcomb.simd import Floats, Integers, aligned_zeros
from harqcomb.waveform.ofdm.layout import BodySegment, Grid, round_up

#: Largest Doppler shifts to choose from, in cycles between one training and the next.
DOPPLERS = (0.001, 0.01, 0.025, 0.05, 0.08, 0.12, 0.18, 0.26, 0.36, 0.48)
_LEAST_EIGENVALUE = 1e-9


class DelayBasis(NamedTuple):
    """Functions of frequency that span the channels of one delay spread.

    analysis: (tx, teeth, size) orthonormal columns, of which the first `rank` are not zero.
    synthesis: (tx, rank, carriers), the same functions on all subcarriers.
    variances: (tx, size) of the coefficients, for a channel of unit power.
    at_teeth: (tx, rank, teeth), the same functions on the teeth.
    """

    analysis: Floats
    synthesis: Floats
    variances: Floats
    at_teeth: Floats


class DopplerBases(NamedTuple):
    """Functions of time that span the channels of each Doppler spread.

    analysis: (spreads, slots, slots) orthonormal rows.
    synthesis: (spreads, data symbols, slots). variances: (spreads, slots), falling.
    """

    analysis: Floats
    synthesis: Floats
    variances: Floats


def span_class(span: float) -> int:
    """The least of 4, 6, 8, 10, 12, 16, 20 and so on that covers a delay span."""
    chosen = 4
    while chosen < span:
        chosen += max(2, chosen // 8 * 2)
    return chosen


def delay_basis(grid: Grid, span: int) -> DelayBasis:
    """The basis for paths within `span` / 2 samples of zero delay."""
    count = span * 3 // 4 + 8
    nodes, weights = (half[count:] for half in np.polynomial.legendre.leggauss(2 * count))

    def paths(carriers: Integers) -> Floats:
        """A factor of the covariance, by quadrature over the delays."""
        angles = np.pi * span / grid.size * np.outer(carriers, nodes)
        return np.hstack([np.cos(angles), np.sin(angles)]) * np.sqrt(np.tile(weights, 2))

    factors = [paths(comb) * on[:, None] for comb, on in zip(grid.comb, grid.trained, strict=True)]
    solutions = [np.linalg.eigh(factor.T @ factor) for factor in factors]
    # Some dimensions are always left over, to measure the noise in.
    teeth = int(grid.trained.sum(axis=1).min())
    significant = min(int(np.sum(values > _LEAST_EIGENVALUE * teeth)) for values, _ in solutions)
    rank = min(significant, teeth - max(2, teeth // 8))
    basis = DelayBasis(
        aligned_zeros((*grid.comb.shape, round_up(rank))),
        aligned_zeros((grid.tx, rank, len(grid.carriers))),
        aligned_zeros((grid.tx, round_up(rank))),
        aligned_zeros((grid.tx, rank, grid.comb.shape[1])),
    )
    everywhere = paths(grid.carriers) * (grid.carriers != 0)[:, None]
    for t, (values, vectors) in enumerate(solutions):
        basis.variances[t, :rank] = largest = values[::-1][:rank]
        directions = vectors[:, ::-1][:, :rank] / np.sqrt(largest)
        basis.analysis[t, :, :rank] = factors[t] @ directions
        basis.at_teeth[t] = basis.analysis[t, :, :rank].T
        basis.synthesis[t] = (everywhere @ directions).T
    return basis


def doppler_bases(segment: BodySegment) -> DopplerBases:
    times = segment.slot_times
    bands = 2 * np.array(DOPPLERS)[:, None, None] / np.diff(times).mean()
    values, vectors = np.linalg.eigh(np.sinc(bands * (times[:, None] - times)))
    values, vectors = np.maximum(values[:, ::-1], _LEAST_EIGENVALUE), vectors[..., ::-1]
    synthesis = np.sinc(bands * (segment.data[:, None] - times)) @ vectors / values[:, None]
    parts = vectors.swapaxes(1, 2), synthesis, values
    return DopplerBases(*(np.ascontiguousarray(part, np.float32) for part in parts))
