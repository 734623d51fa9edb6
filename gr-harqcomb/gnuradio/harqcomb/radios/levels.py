"""How close samples come to a converter's full scale."""

import math
from collections.abc import Iterable

import numpy as np

from harqcomb.simd import LANES, Complex, Floats, load, scratch, short_kernel, splat, store, where

_FULL_SCALE = 0.99


@short_kernel
def _peak(values: Floats) -> float:
    """The largest size among (n,) values, of those that are numbers. NumPy needs two passes."""
    whole, peaks = len(values) - len(values) % LANES, splat(0, np.float32, LANES)
    for at in range(0, whole, LANES):
        sizes = abs(load(values, at))
        peaks = where(sizes > peaks, sizes, peaks)
    lanes, peak = scratch(LANES, np.float32), 0.0
    store(lanes, 0, peaks)
    for lane in range(LANES):
        peak = max(peak, lanes[lane])
    for at in range(whole, len(values)):
        peak = abs(values[at]) if abs(values[at]) > peak else peak
    return peak


class Meter:
    """A peak meter. clipped: values of I or Q at full scale, on all antennas together."""

    def __init__(self) -> None:
        self.clipped, self._peak = 0, 0.0
        self.add([np.zeros(1, np.complex64)])  # a stream cannot wait for the compiler

    def add(self, rows: Iterable[Complex]) -> None:
        """rows: (samples,) for each antenna."""
        for row in rows:
            parts = row.view(np.float32)
            peak = _peak(parts)
            self._peak = max(self._peak, peak)
            if peak >= _FULL_SCALE:
                self.clipped += int(np.count_nonzero(np.abs(parts) >= _FULL_SCALE))

    def counters(self) -> dict[str, float]:
        peak = 20 * math.log10(self._peak) if self._peak else -math.inf
        return {"clipped": self.clipped, "peak_dbfs": peak}
