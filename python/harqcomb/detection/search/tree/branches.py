"""What both searches know of one layer: the costs of its branches, and the LLRs of its bits.

R has a real diagonal, so a branch costs the sum of a real and an imaginary part, and the two axes
are searched apart. Here an axis's levels are numbered from the highest down. `bits` is the bits of
a symbol, and a constant wherever these functions are inlined.
"""

import numpy as np

from harqcomb.detection.search.costs import NEVER, either
from harqcomb.detection.search.tree.factor import LANE_NUMBERS, Tree, entry
from harqcomb.detection.search.tree.registers import address
from harqcomb.simd import (
    LANES,
    Floats,
    Integers,
    Lanes,
    Pointer,
    gather,
    inline,
    load,
    scratch,
    splat,
    store,
    where,
)

MOST_LEVELS = 16
# A layer's table: R's diagonal times each level, then each axis's cost of each level on its own.
TABLE = 3 * MOST_LEVELS * LANES
# A layer's minima: for each axis and level, the best metric of a path through it.
MINIMA = 2 * MOST_LEVELS * LANES


@inline
def axis_bits(bits: int) -> int:
    return max(bits >> 1, 1)


@inline
def amplitude(level: Lanes, bits: int) -> Lanes:
    """level: a number, or float32 lanes."""
    count = 1 << axis_bits(bits)
    unit = np.sqrt(3 / ((count * count - 1) * min(bits, 2)))
    return np.float32((count - 1) * unit) - level * np.float32(2 * unit)


@inline
def label_bit(level: Lanes, bit: int, bits: int) -> Lanes:
    """A bit of a level's label, as in `modem.constellation`: Gray, with all but bit 0 inverted."""
    gray = (level ^ (level >> 1)) >> (axis_bits(bits) - 1 - bit)
    return (gray ^ min(bit, 1)) & 1


@inline
def tabulate(
    tree: Tree, priors: Floats, tile: int, position: int, bits: int, table: Pointer
) -> None:
    """Fill in a layer's table. priors: (tiles or 0, layers, bits, LANES)."""
    n, axes, levels = tree.order.shape[1], min(bits, 2), 1 << axis_bits(bits)
    root = load(tree.columns, tile * tree.columns.shape[1] + entry(position, position))
    bias = load(tree.bias, (tile * n + position) * LANES)
    for level in range(levels):
        value = amplitude(np.float32(level), bits)
        store(table, level * LANES, root * value)
        for axis in range(axes):
            store(table, ((1 + axis) * levels + level) * LANES, bias * -(value * value))
    places = scratch(LANES, np.int32)
    if len(tree.bits):
        store(places, 0, load(tree.bits, (tile * n + position) * LANES) * (2 * MOST_LEVELS))
        for axis in range(axes):
            for level in range(levels):
                energy = gather(tree.energies, axis * MOST_LEVELS + level, places, 0)
                cost = where(energy < 0, NEVER, bias * -energy)
                store(table, ((1 + axis) * levels + level) * LANES, cost)
    if len(priors):
        layer = load(tree.order, (tile * n + position) * LANES)
        store(places, 0, layer * (bits * LANES) + load(LANE_NUMBERS, 0))
        for bit in range(bits):
            prior = gather(priors, (tile * n * bits + bit) * LANES, places, 0)
            for level in range(levels):
                # Charging only the unlikely value keeps the good paths' metrics small and exact.
                against = prior if label_bit(level, bit >> 1, bits) else -prior
                at = ((1 + (bit & 1)) * levels + level) * LANES
                store(table, at, load(table, at) + where(against > 0, against, 0.0))


@inline
def axis_costs(
    table: Pointer, centre: Lanes, axis: int, bits: int, costs: Pointer, exact: bool
) -> Lanes:
    """Store the cost of each level of one axis, and give that of any: see `either`.

    centre: that axis of z less the layers already decided.
    """
    if axis == 1 and bits == 1:
        return centre * centre
    levels, least = 1 << axis_bits(bits), splat(NEVER, np.float32, LANES)
    for level in range(levels):
        miss = centre - load(table, level * LANES)
        cost = miss * miss + load(table, ((1 + axis) * levels + level) * LANES)
        store(costs, (axis * levels + level) * LANES, cost)
        least = either(cost, least, exact and level > 0)
    return least


@inline
def clear_minima(minima: Pointer, at: int, bits: int) -> None:
    for level in range(2 << axis_bits(bits)):
        store(minima, at + level * LANES, splat(NEVER, np.float32, LANES))


@inline
def lower_minima(
    minima: Pointer, costs: Pointer, axis: int, rest: Lanes, bits: int, exact: bool
) -> None:
    """Count in a parent's children. rest: its metric and the least cost of the other axis."""
    levels = 1 << axis_bits(bits)
    for level in range(levels if axis < bits else 0):
        at = (axis * levels + level) * LANES
        store(minima, at, either(rest + load(costs, at), load(minima, at), exact))


@inline
def read_llrs(
    minima: Pointer, at: int, bits: int, llrs: Pointer, position: int, exact: bool
) -> None:
    """The LLRs of a layer, from its minima."""
    levels = 1 << axis_bits(bits)
    for bit in range(bits):
        zero = one = splat(NEVER, np.float32, LANES)
        for level in range(levels):
            metric = load(minima, at + ((bit & 1) * levels + level) * LANES)
            if label_bit(level, bit >> 1, bits):
                one = either(metric, one, exact)
            else:
                zero = either(metric, zero, exact)
        store(llrs, (position * bits + bit) * LANES, one - zero)


@inline
def write_llrs(
    found: Pointer, order: Integers, priors: Floats, tile: int, bits: int, llrs: Floats
) -> None:
    """Put a tile's LLRs back in the order of the layers, each without its own prior.

    order: (tiles, layers, LANES). llrs: (tiles, layers, bits, LANES). priors: the same, or empty.
    """
    n = order.shape[1]
    layers, out = address(order, tile * n * LANES), address(llrs, tile * n * bits * LANES)
    for position in range(n):
        for lane in range(LANES):
            first = layers[position * LANES + lane] * bits * LANES + lane
            for bit in range(bits):
                out[first + bit * LANES] = found[(position * bits + bit) * LANES + lane]
    for at in range(tile * n * bits, (tile + 1) * n * bits if len(priors) else 0):
        store(llrs, at * LANES, load(llrs, at * LANES) - load(priors, at * LANES))


def checked_priors(tree: Tree, bits: int, priors: Floats | None) -> Floats:
    """(tiles, layers, bits, LANES) priors as the kernels take them: None has no tiles."""
    shape = *tree.order.shape[:2], bits, LANES
    if priors is None:
        return np.zeros((0, *shape[1:]), np.float32)
    if priors.shape != shape:
        raise ValueError(f"expected priors of shape {shape}, not {priors.shape}")
    return np.ascontiguousarray(priors, np.float32)
