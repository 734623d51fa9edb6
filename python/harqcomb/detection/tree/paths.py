"""The survivors of the M-algorithm, each a few 32-bit words that hold its levels by depth."""

import numpy as np

from harqcomb.combining.triangular import PAIR
from harqcomb.detection.tree.branches import (
    NEVER,
    amplitude,
    axis_bits,
    label_bit,
)
from harqcomb.detection.tree.factor import LANE_NUMBERS
from harqcomb.simd import (
    LANES,
    Bytes,
    Floats,
    Integers,
    Lanes,
    Pointer,
    any_lane,
    as_complex,
    convert,
    gather,
    inline,
    load,
    load_split,
    minimum,
    scratch,
    splat,
    store,
    where,
)

WORD = 32


@inline
def place(depth: int, bits: int) -> tuple[int, int]:
    """The word and the bit at which a path holds a symbol: its real level, then its imaginary."""
    return depth // (WORD // bits), depth % (WORD // bits) * bits


@inline
def pick(source: Floats, offset: int, rows: Lanes, places: Pointer) -> Lanes:
    """Another row in each lane."""
    store(places, 0, rows * LANES + load(LANE_NUMBERS, 0))
    return gather(source, offset, places, 0)


@inline
def interference(row: Pointer, paths: Integers, start: int, depth: int, bits: int) -> Lanes:
    total, half = splat(0, np.complex64, LANES), axis_bits(bits)
    for first in range(0, depth, WORD // bits):
        word = load(paths, start + place(first, bits)[0] * LANES)
        for earlier in range(first, min(first + WORD // bits, depth)):
            across = amplitude(convert(word & (1 << half) - 1, np.float32), bits)
            up = amplitude(convert(word >> half & (1 << half) - 1, np.float32), bits)
            weight = load_split(row, earlier * PAIR)
            total += weight * across if bits == 1 else weight * as_complex(across, up)
            word >>= bits
    return total


@inline
def revise(
    paths: Integers,
    words: int,
    ends: Floats,
    count: int,
    n: int,
    depth: int,
    bits: int,
    llrs: Pointer,
) -> None:
    """Renew the LLRs of earlier bits on which the survivors still differ.

    ends: the metric of each survivor's best child.
    """
    axes, half = min(bits, 2), axis_bits(bits)
    for first in range(0, depth, WORD // bits):
        start = place(first, bits)[0] * LANES
        lead, differing = load(paths, start), splat(0, np.int32, LANES)
        for path in range(1, count):
            differing |= load(paths, start + path * words * LANES) ^ lead
        for earlier in range(first, min(first + WORD // bits, depth)):
            for axis in range(axes):
                shift = (earlier - first) * bits + axis * half
                if not any_lane(differing >> shift & (1 << half) - 1 != 0):
                    continue
                for bit in range(half):
                    zero = one = splat(NEVER, np.float32, LANES)
                    for path in range(count):
                        level = load(paths, start + path * words * LANES) >> shift & (1 << half) - 1
                        is_one, end = label_bit(level, bit, bits) != 0, load(ends, path * LANES)
                        zero = where(is_one, zero, minimum(end, zero))
                        one = where(is_one, minimum(end, one), one)
                    at = ((n - 1 - earlier) * bits + bit * axes + axis) * LANES
                    both = (zero < NEVER) & (one < NEVER)
                    store(llrs, at, where(both, one - zero, load(llrs, at)))


@inline
def spell(paths: Integers, start: Lanes, order: Integers, bits: int, labels: Bytes) -> None:
    """Write out one path of each lane, in the order of the layers."""
    axes, half, places = min(bits, 2), axis_bits(bits), scratch(LANES, np.int32)
    for depth in range(len(order)):
        word, shift = place(depth, bits)
        symbol, label = pick(paths, word * LANES, start, places) >> shift, start & 0
        for bit in range(bits):
            level = symbol >> bit % axes * half & (1 << half) - 1
            label |= label_bit(level, bit // axes, bits) << bit
        store(places, 0, label)
        for lane in range(LANES):
            labels[order[len(order) - 1 - depth, lane], lane] = places[lane]
