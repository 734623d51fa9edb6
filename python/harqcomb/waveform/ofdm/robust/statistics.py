"""Powers and covariances over neighbouring cells, on arrays whose last axis is frequency."""

import numpy as np

from harqcomb.simd import Complex, Floats, Mask, kernel

_NEIGHBOURS = 4  # on either side, over which a cell's power is measured
# A covariance at one subcarrier is measured on so many cells, with those of its neighbours: the
# first, or the second if it changes too fast across the band.
_MANY, _FEW = 60, 20


def powers(values: Complex) -> Floats:
    """values: of any shape."""
    return values.real**2 + values.imag**2


def quantile(values: Floats, share: float) -> Floats:
    """Along the last axis, without the interpolation that makes NumPy's own slow.

    values: (..., n).
    """
    place = int(share * values.shape[-1])
    return np.partition(values, place, axis=-1)[..., place]


@kernel
def _local_mean(values: Floats, reach: int) -> Floats:
    rows, count = values.shape
    means, sums, shares = np.empty_like(values), np.zeros(count + 2 * reach + 1), np.empty(count)
    for k in range(count):
        shares[k] = 1 / (min(k + reach + 1, count) - max(k - reach, 0))
    for row in range(rows):
        running = 0.0
        for k in range(count + reach):
            running += values[row, k] if k < count else 0
            sums[k + reach + 1] = running
        for k in range(count):
            means[row, k] = (sums[k + 2 * reach + 1] - sums[k]) * shares[k]
    return means


def local_mean(values: Floats, reach: int = _NEIGHBOURS) -> Floats:
    """Over `reach` neighbours on either side, or as many as there are. values: (..., n)."""
    rows = np.ascontiguousarray(values, np.float32).reshape(-1, values.shape[-1])
    return np.asarray(_local_mean(rows, reach)).reshape(values.shape)


@kernel
def _outer_sums(values: Complex, kept: Mask) -> Floats:
    """Rows of real parts, of imaginary parts, and one of counts."""
    rx, slots, cells = values.shape
    sums = np.zeros((2 * rx * rx + 1, cells), np.float32)
    for slot in range(slots):
        weights = kept[slot].astype(np.float32)
        for k in range(cells):
            sums[-1, k] += weights[k]
        for entry in range(rx * rx):
            one, other = values[entry // rx, slot], values[entry % rx, slot]
            real, imag = sums[entry], sums[rx * rx + entry]
            for k in range(cells):
                product = one[k] * other[k].conjugate()
                real[k] += product.real * weights[k]
                imag[k] += product.imag * weights[k]
    return sums


class Covariances:
    """Of (rx, slots, cells) values across the antennas, over the (slots, cells) that are kept."""

    def __init__(self, values: Complex, kept: Mask) -> None:
        if kept.shape != values.shape[1:]:
            raise ValueError(f"{kept.shape} does not mark the cells of {values.shape}")
        self._rx, self._slots = values.shape[:2]
        self._sums = _outer_sums(np.ascontiguousarray(values, np.complex64), kept)

    def overall(self) -> Complex:
        """(rx, rx)."""
        return self._matrices(self._sums.sum(axis=1, keepdims=True, dtype=float))[..., 0]

    def by_cell(self) -> Complex:
        """(rx, rx, cells)."""
        return self._matrices(self._sums)

    def local(self) -> tuple[Complex, Floats]:
        """(rx, rx, cells) with each cell's neighbours, and the (cells,) samples in each."""
        choices = []
        for samples in (_MANY, _FEW * max(self._rx // 2, 1)):
            reach = samples // (2 * self._slots)
            sums = local_mean(self._sums, reach) * np.float32(2 * reach + 1)
            matrices, some = self._matrices(sums), slice(None, None, sums.shape[1] // 16 + 1)
            volumes = np.linalg.slogdet(matrices[..., some].T + 1e-3 * np.eye(self._rx))[1]
            # Fewer samples look quieter by chance, and whiten worse.
            choices.append((volumes.mean() + 2 * self._rx**2 / samples, matrices, sums[-1]))
        return min(choices, key=lambda choice: choice[0])[1:]

    def _matrices(self, sums: Floats) -> Complex:
        real, imag = (sums[:-1] / np.maximum(sums[-1], 1)).reshape(2, self._rx, self._rx, -1)
        return real + 1j * imag
