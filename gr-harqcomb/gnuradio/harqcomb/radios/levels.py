"""How close samples come to a converter's full scale."""

import math
from collections.abc import Iterable

import numpy as np

from harqcomb.simd import Complex

_FULL_SCALE = 0.99


class Meter:
    """A peak meter. clipped: values of I or Q at full scale, on all antennas together."""

    def __init__(self) -> None:
        self.clipped, self._peak = 0, 0.0

    def add(self, rows: Iterable[Complex]) -> None:
        """rows: (samples,) for each antenna."""
        for row in rows:
            parts = row.view(np.float32)
            peak = float(max(parts.max(initial=0), -parts.min(initial=0)))
            self._peak = max(self._peak, peak)
            if peak >= _FULL_SCALE:
                self.clipped += int(np.count_nonzero(np.abs(parts) >= _FULL_SCALE))

    def counters(self) -> dict[str, float]:
        peak = 20 * math.log10(self._peak) if self._peak else -math.inf
        return {"clipped": self.clipped, "peak_dbfs": peak}
