"""The best few of many candidates, in every lane at once, by sorting networks.

A key is the bits of a metric with the candidate's number in place of the lowest, so one integer
minimum and one maximum make a comparator.
"""

from functools import cache

import numpy as np

from harqcomb.detection.tree.branches import NEVER
from harqcomb.simd import (
    LANES,
    Floats,
    Integers,
    Lanes,
    inline,
    load,
    maximum,
    minimum,
    reinterpret,
    splat,
    store,
)

_LAST_KEY = 2**31 - 1


@cache
def sorting_network(size: int) -> Integers:
    """The comparators of Batcher's odd-even merge sort, as (count, 2) places."""
    pairs, run = [], 1
    while run < size:
        gap = run
        while gap:
            low = np.arange(gap % run, size - gap)
            in_turn = (low - gap % run) // gap % 2 == 0
            low = low[in_turn & (low // (2 * run) == (low + gap) // (2 * run))]
            pairs.append(np.stack([low, low + gap], axis=1))
            gap //= 2
        run *= 2
    return np.concatenate([np.zeros((0, 2), np.int64), *pairs])


@inline
def make_keys(metrics: Floats, count: int, best: Lanes, keys: Integers) -> int:
    """Gives the mask that takes a candidate's number from its key."""
    mask = 1
    while mask < count - 1:
        mask += mask + 1
    for i in range(count):
        gap = maximum(minimum(load(metrics, i * LANES) - best, NEVER), 0.0)
        store(keys, i * LANES, reinterpret(gap, np.int32) & ~mask | i)
    return mask


@inline
def sort_columns(keys: Integers, network: Integers, width: int, columns: int) -> None:
    """Sort the first columns of a matrix of keys that is `width` wide."""
    for comparator in range(len(network)):
        low, high = network[comparator, 0] * width, network[comparator, 1] * width
        for column in range(columns):
            first, second = load(keys, (low + column) * LANES), load(keys, (high + column) * LANES)
            store(keys, (low + column) * LANES, minimum(first, second))
            store(keys, (high + column) * LANES, maximum(first, second))


@inline
def select(
    metrics: Floats,
    parents: int,
    width: int,
    best: Lanes,
    most: int,
    network: Integers,
    keys: Integers,
    chosen: Integers,
) -> int:
    """Store the numbers of the `most` least of (parents, width) metrics, and give their count.

    width: a power of two. best: the least metric. network: sorts `most` keys.
    """
    count = parents * width
    if count <= most:
        for i in range(count):
            store(chosen, i * LANES, splat(i, np.int32, LANES))
        return count
    mask = make_keys(metrics, count, best, keys)
    for i in range(count, most * width):
        store(keys, i * LANES, splat(_LAST_KEY, np.int32, LANES))
    columns = width
    while columns > 1:
        sort_columns(keys, network, width, columns)
        columns >>= 1
        # One sorted column against another upside down: the lesser of each pair are the best half.
        for row in range(most):
            for column in range(columns):
                at = (row * width + column) * LANES
                rival = load(keys, ((most - 1 - row) * width + columns + column) * LANES)
                store(keys, at, minimum(load(keys, at), rival))
    for row in range(most):
        store(chosen, row * LANES, load(keys, row * width * LANES) & mask)
    return most
