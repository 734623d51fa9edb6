"""What a joint search is given, and the cost of a guess."""

from typing import NamedTuple

import numpy as np

from harqcomb.simd import (
    LANES,
    PAIR,
    Floats,
    Integers,
    Lanes,
    as_complex,
    inline,
    load,
    load_split,
    minimum,
    power,
    splat,
    store,
    store_split,
    where,
)


class GroupSystem(NamedTuple):
    """Groups of bits, one in each lane, that were all sent in the same way.

    A view is one vector of one transmission, as z = R s + n with a symbol's unit prior in R.
    The cost of a guess is |z - R s|^2 - |s|^2 summed over the views, less its log prior.

    z: (views, tiles, layers, 2, LANES). r: (views, tiles, layers, layers, 2, LANES).
    sources: (views, layers, bits of a symbol), which bit of the group each one is.
    polarity: the same shape; -1 where that bit is inverted, and 0 in a layer that is silent,
    known or marginalised, whose row of R then gives its value. It is also 0 for the bits that
    a layer's constellation lacks.
    free: the bits to search. symbols: how many they make.
    priors: (tiles, bits of a group, LANES) LLRs.
    units: (layers,), the smallest amplitude of each constellation's axes, halved for each bit
    that they lack.
    """

    z: Floats
    r: Floats
    sources: Integers
    polarity: Floats
    free: Integers
    symbols: int
    priors: Floats
    units: Floats


@inline
def axis_value(system: GroupSystem, view: int, layer: int, axis: int, signs: Floats) -> Lanes:
    """The real or imaginary part of a symbol. signs: (bits of a group, LANES), +1 for bit 0."""
    value, size = splat(0, np.float32, LANES), system.units[np.uint64(layer)]
    for level in range((system.sources.shape[2] + 1 - axis) // 2 - 1, -1, -1):
        bit = 2 * level + axis
        sign = load(signs, system.sources[view, layer, bit] * LANES)
        value = sign * (size - value) * system.polarity[view, layer, bit]
        size += size
    return value


@inline
def symbol(system: GroupSystem, tile: int, view: int, layer: int, signs: Floats) -> Lanes:
    """One layer's symbol in one view. signs: (bits of a group, LANES), +1 for bit 0."""
    tiles, n = system.z.shape[1:3]
    if system.polarity[view, layer, 0] == 0:
        row = (view * tiles + tile) * n + layer
        return load_split(system.z, row * PAIR) / load(system.r, (row * n + layer) * PAIR)
    return as_complex(
        axis_value(system, view, layer, 0, signs), axis_value(system, view, layer, 1, signs)
    )


@inline
def cost(
    system: GroupSystem, tile: int, signs: Floats, symbols: Floats, residuals: Floats
) -> Lanes:
    """The cost of a guess. signs: (bits of a group, LANES), +1 for bit 0.

    symbols, residuals: (views, layers, 2, LANES), to fill with s and z - R s.
    """
    views, tiles, n = system.z.shape[:3]
    total = splat(0, np.float32, LANES)
    for bit in system.free:
        prior = load(system.priors, (tile * len(signs) + bit) * LANES)
        total -= prior * load(signs, bit * LANES) * 0.5
    for view in range(views):
        for i in range(n - 1, -1, -1):
            own, row = symbol(system, tile, view, i, signs), (view * tiles + tile) * n + i
            store_split(symbols, (view * n + i) * PAIR, own)
            residual = load_split(system.z, row * PAIR)
            for j in range(i, n):
                entry = load_split(system.r, (row * n + j) * PAIR)
                residual -= entry * load_split(symbols, (view * n + j) * PAIR)
            store_split(residuals, (view * n + i) * PAIR, residual)
            total += power(residual) - power(own)
    return total


@inline
def offer(lowest: Floats, at: int, sign: Lanes, same: Lanes, other: Lanes) -> None:
    """Note the costs of guesses in which a bit has this sign, and the other one.

    lowest: (tiles, bits, 2, LANES). at: the bit's offset in it.
    """
    zero, one = where(sign > 0, same, other), where(sign > 0, other, same)
    store(lowest, at, minimum(load(lowest, at), zero))
    store(lowest, at + LANES, minimum(load(lowest, at + LANES), one))
