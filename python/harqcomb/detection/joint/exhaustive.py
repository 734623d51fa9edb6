"""The cumulative max-log detector (Peng and Chen, eq. 3), which tries every value of a group."""

import numpy as np

from harqcomb.detection.joint.system import System, cost
from harqcomb.simd import LANES, Floats, kernel, load, minimum, splat, store

MAX_GROUP_BITS = 16


@kernel
def enumerate_groups(system: System, lowest: Floats) -> None:
    """lowest: (tiles, bits, 2, LANES), the least cost found with each bit 0 and 1."""
    views, tiles, n = system.z.shape[:3]
    bits = lowest.shape[1]
    signs = np.ones((bits, LANES), np.float32)
    symbols = np.empty((views, n, 2, LANES), np.float32)
    residuals = np.empty_like(symbols)
    for tile in range(tiles):
        for guess in range(1 << len(system.free)):
            for place, bit in enumerate(system.free):
                store(signs, bit * LANES, splat(1 - 2 * (guess >> place & 1), np.float32, LANES))
            total = cost(system, tile, signs, symbols, residuals)
            for place, bit in enumerate(system.free):
                at = ((tile * bits + bit) * 2 + (guess >> place & 1)) * LANES
                store(lowest, at, minimum(load(lowest, at), total))
