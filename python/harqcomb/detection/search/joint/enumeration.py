"""The cumulative detector (Peng and Chen, eq. 3), over every value of a group or over a list."""

import numpy as np

from harqcomb.detection.search.costs import either
from harqcomb.detection.search.joint.system import GroupSystem, cost, offer
from harqcomb.simd import LANES, PAIR, Floats, kernel, load, splat, store

MAX_GROUP_BITS = 16


@kernel
def enumerate_groups(system: GroupSystem, exact: bool, lowest: Floats) -> None:
    """lowest: (tiles, bits, 2, LANES), the cost of each bit being 0 and 1: see `either`."""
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
                store(lowest, at, either(load(lowest, at), total, exact))


@kernel
def weigh_guesses(system: GroupSystem, guesses: Floats, lowest: Floats) -> None:
    """Lower the costs in `lowest`, (tiles, bits, 2, LANES), by those of some guesses.

    guesses: (count, tiles, bits, LANES), +1 for bit 0.
    """
    views, tiles, n = system.z.shape[:3]
    bits, never = lowest.shape[1], splat(np.inf, np.float32, LANES)
    symbols = np.empty((views, n, 2, LANES), np.float32)
    residuals = np.empty_like(symbols)
    for guess in range(len(guesses)):
        for tile in range(tiles):
            signs = guesses[guess, tile]
            total = cost(system, tile, signs, symbols, residuals)
            for bit in system.free:
                offer(lowest, (tile * bits + bit) * PAIR, load(signs, bit * LANES), total, never)
