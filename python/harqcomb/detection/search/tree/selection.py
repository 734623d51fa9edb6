"""The best few of many candidates, in every lane at once, by sorting networks.

A key is the bits of a metric with the candidate's number in place of the lowest, so one integer
minimum and one maximum make a comparator.
"""

from typing import NamedTuple

import numpy as np

from harqcomb.detection.search.costs import NEVER
from harqcomb.detection.search.tree.paths import pick_rows
from harqcomb.detection.search.tree.registers import RUN, address, sort_run, sorting_network
from harqcomb.simd import (
    LANES,
    Integers,
    Lanes,
    Pointer,
    aligned_zeros,
    inline,
    load,
    maximum,
    minimum,
    reinterpret,
    splat,
    store,
)

_LAST_KEY = 2**31 - 1
_SMALL_MASK = 255  # leaves a key's metric 15 bits, which is exact enough to go on with


class Selector(NamedTuple):
    """The sorting network and the room with which `select` keeps the best candidates.

    most: candidates to keep. rows: keys that are sorted together, padding included.
    network: (comparators, 2) places. keys: (rows, width, LANES) int32.
    """

    most: int
    rows: int
    network: Integers
    keys: Integers


def new_selector(most: int, width: int) -> Selector:
    run = RUN if most > RUN // 2 else 1
    rows = -(-most // run) * run
    keys = aligned_zeros((rows, width, LANES), np.int32)
    return Selector(most, rows, sorting_network(most, run), keys)


@inline
def _sort_columns(selector: Selector, width: int, columns: int) -> None:
    keys, network, stride = address(selector.keys, 0), address(selector.network, 0), width * LANES
    for run in range(selector.rows // RUN):
        for column in range(columns):
            sort_run(keys, run * RUN * stride + column * LANES, stride)
    for comparator in range(len(selector.network)):
        low, high = network[2 * comparator] * stride, network[2 * comparator + 1] * stride
        for at in range(0, columns * LANES, LANES):
            first, second = load(keys, low + at), load(keys, high + at)
            store(keys, low + at, minimum(first, second))
            store(keys, high + at, maximum(first, second))


@inline
def select(
    selector: Selector,
    metrics: Pointer,
    parents: int,
    width: int,
    best: Lanes,
    in_order: bool,
    chosen: Pointer,
    gaps: Pointer,
) -> int:
    """Keep the least of (parents, width) metrics, and give their count.

    width: a power of two. best: the least metric. in_order: the least must come first.
    Stores their numbers in `chosen`, and in `gaps` how far each lies above the best.
    """
    count, most, keys = parents * width, selector.most, address(selector.keys, 0)
    if count <= most and not in_order:
        for i in range(count):
            store(chosen, i * LANES, splat(i, np.int32, LANES))
            store(gaps, i * LANES, load(metrics, i * LANES) - best)
        return count
    mask = 1
    while mask < count - 1:
        mask += mask + 1
    for i in range(count):
        gap = maximum(minimum(load(metrics, i * LANES) - best, NEVER), 0.0)
        store(keys, i * LANES, reinterpret(gap, np.int32) & ~mask | i)
    for i in range(count, selector.rows * width):
        store(keys, i * LANES, splat(_LAST_KEY, np.int32, LANES))
    columns = width
    while columns > (0 if in_order else 1):
        _sort_columns(selector, width, columns)
        columns >>= 1
        # One sorted column against another upside down: the lesser of each pair are the best half.
        for column in range(columns):
            for row in range(most):
                at = (row * width + column) * LANES
                rival = load(keys, ((most - 1 - row) * width + columns + column) * LANES)
                store(keys, at, minimum(load(keys, at), rival))
    for row in range(most):
        key = load(keys, row * width * LANES)
        store(chosen, row * LANES, key & mask)
        if mask <= _SMALL_MASK:
            store(gaps, row * LANES, reinterpret(key & ~mask, np.float32))
        else:
            store(gaps, row * LANES, pick_rows(metrics, 0, 1, count, key & mask) - best)
    return most
