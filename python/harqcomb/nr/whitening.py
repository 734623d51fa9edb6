"""The covariance of noise and interference between antennas, and the filters that whiten it."""

import numpy as np

from harqcomb.nr.grant import PRB, NrGrant
from harqcomb.nr.resources import pilot_subcarriers
from harqcomb.simd import Complex, Floats, Integers, kernel

BAND = 4  # resource blocks that share a covariance
LEAST_NOISE = 1e-5  # beside a received power of 1. No estimate is better than this


@kernel
def whiteners(covariances: Complex) -> Complex:
    """The inverse Cholesky factor of each of (bands, antennas, antennas)."""
    inverses, size = np.zeros_like(covariances), covariances.shape[1]
    lower = np.zeros_like(covariances[0])
    for band in range(len(covariances)):
        inverse = inverses[band]
        for i in range(size):
            for j in range(i + 1):
                rest = covariances[band, i, j]
                for k in range(j):
                    rest -= lower[i, k] * lower[j, k].conjugate()
                if j < i:
                    lower[i, j] = rest * inverse[j, j].real
                else:
                    inverse[i, i] = 1 / np.sqrt(max(rest.real, 0) + LEAST_NOISE)
            for j in range(i):
                for k in range(j, i):
                    inverse[i, j] -= lower[i, k] * inverse[k, j] * inverse[i, i].real
    return inverses


@kernel
def _shrink(sampled: Complex, target: Complex, whitener: Complex, counts: Integers) -> None:
    """Move (bands, antennas, antennas) covariances to the target, unless they differ from it by
    more than so many samples explain. whitener: that of the target."""
    size, half = len(target), np.zeros_like(target)
    for band in range(len(sampled)):
        own, count, distance, trace = sampled[band], counts[band], 1e-12, 0.0
        half[:] = 0
        for i, j, k in np.ndindex(size, size, size):
            half[i, j] += whitener[i, k] * own[k, j]
        for i, j in np.ndindex(size, size):
            relative = 0j
            for k in range(size):
                relative += half[i, k] * whitener[j, k].conjugate()
            if i == j:
                trace, relative = trace + relative.real, relative - 1
            distance += relative.real**2 + relative.imag**2
        share = max(1 - 2 * trace**2 / count / distance, 0)
        # Fewer samples than antennas leave directions in which there seems to be no noise.
        if count < 2 * size:
            share *= count / (count + 2 * size)
        for i, j in np.ndindex(size, size):
            own[i, j] = target[i, j] + share * (own[i, j] - target[i, j])


@kernel
def _sum_products(residual: Complex, first: int, free: Integers) -> tuple[Complex, Integers]:
    """Each band's sum of outer products, and their count. free: subcarriers of a resource block."""
    times, antennas, width = residual.shape
    bands = -(-(width // PRB - first) // BAND)
    sums, counts = np.zeros((bands, antennas, antennas), np.complex128), np.zeros(bands, np.int64)
    for prb in range(first, width // PRB):
        band = (prb - first) // BAND
        counts[band] += times * len(free)
        for i in range(antennas):
            for j in range(i + 1):
                total = 0j
                for time in range(times):
                    for offset in free:
                        at = np.uint64(PRB * prb + offset)
                        one = np.complex128(residual[time, i, at])
                        total += one * residual[time, j, at].conjugate()
                sums[band, i, j] += total
                sums[band, j, i] = sums[band, i, j].conjugate()
    return sums, counts


def _shrunk(sampled: Complex, target: Complex, counts: Integers) -> Complex:
    _shrink(sampled, target, whiteners(target[None])[0], counts)
    return sampled


def covariances(residual: Complex, first: int, grant: NrGrant) -> Complex:
    """(bands, antennas, antennas), from resource block `first` on.

    A CDM group with no known user counts too: a stranger there has its data's power on average.
    residual: (DM-RS symbols, antennas, subcarriers), without the known users' DM-RS.
    """
    groups = range(grant.cdm_groups_without_data)
    free = np.concatenate([pilot_subcarriers(grant.dmrs_type, group, 1) for group in groups])
    sums, counts = _sum_products(np.ascontiguousarray(residual), first, free)
    powers = sums.trace(axis1=1, axis2=2).real / counts
    quiet = powers <= 2 * np.median(powers)
    count = counts[quiet].sum(keepdims=True)
    usual = sums[quiet].sum(axis=0) / count
    usual = _shrunk(usual[None], np.diag(usual.diagonal()), count)[0]
    return _shrunk(sums / counts[:, None, None], usual, counts)


@kernel
def _whiten(filters: Complex, first: int, values: Complex, planes: Floats) -> None:
    """(rows, antennas, subcarriers) values to (rows, antennas, 2, subcarriers or more) planes."""
    for row in range(len(values)):
        for band in range(len(filters)):
            start = first + band * BAND * PRB
            count = min(BAND * PRB, values.shape[2] - start)
            for out in range(filters.shape[1]):
                real, imag = planes[row, out, 0, start:], planes[row, out, 1, start:]
                for antenna in range(filters.shape[2]):
                    weight, given = filters[band, out, antenna], values[row, antenna, start:]
                    for i in range(count if weight != 0 else 0):
                        value = weight * given[i]
                        real[i] += value.real
                        imag[i] += value.imag


def whitened(filters: Complex, first: int, values: Complex) -> Floats:
    """(rows, antennas, subcarriers) through each band's filter, from resource block `first` on.
    Gives (rows, antennas, 2, subcarriers), the real and the imaginary parts."""
    planes = np.zeros((*values.shape[:2], 2, values.shape[2]), np.float32)
    _whiten(filters.astype(np.complex64), PRB * first, np.ascontiguousarray(values), planes)
    return planes
