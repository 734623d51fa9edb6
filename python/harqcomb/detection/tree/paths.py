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
_SIDES = 2 * 8 * LANES


@inline
def place(depth: int, bits: int) -> tuple[int, int]:
    """The word and the bit at which a path holds a symbol: its real level, then its imaginary."""
    return depth // (WORD // bits), depth % (WORD // bits) * bits


@inline
def pick(source: Pointer, offset: int, rows: Lanes) -> Lanes:
    """Another row in each lane."""
    places = scratch(LANES, np.int32)
    store(places, 0, rows * LANES + load(LANE_NUMBERS, 0))
    return gather(source, offset, places, 0)


@inline
def _label(symbol: Lanes, bits: int) -> Lanes:
    """The constellation's label of the symbol in the lowest bits of a word."""
    label, half = symbol & 0, axis_bits(bits)
    for bit in range(bits):
        level = symbol >> (bit & 1) * half & (1 << half) - 1
        label |= label_bit(level, bit >> 1, bits) << bit
    return label


@inline
def interference(row: Pointer, paths: Pointer, start: int, depth: int, bits: int) -> Lanes:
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
def extend(
    paths: Pointer,
    words: int,
    real_parts: Pointer,
    chosen: Pointer,
    count: int,
    depth: int,
    bits: int,
    longer: Pointer,
) -> None:
    """Store the paths of the children that survive.

    real_parts: each numbers a parent and a real level. chosen: one of those and the other level.
    """
    half = axis_bits(bits)
    (last, shift), level = place(depth, bits), (1 << half) - 1
    for path in range(count):
        if bits > 1:
            child = load(chosen, path * LANES)
            real_part = pick(real_parts, 0, child >> half)
            symbol = real_part & level | (child & level) << half
        else:
            real_part = load(real_parts, path * LANES)
            symbol = real_part & level
        parent = (real_part >> half) * words
        store(longer, (path * words + last) * LANES, symbol & 0)
        for word in range(last + 1 if shift else last):
            store(longer, (path * words + word) * LANES, pick(paths, word * LANES, parent))
        at = (path * words + last) * LANES
        store(longer, at, load(longer, at) | symbol << shift)


@inline
def revise(
    paths: Pointer,
    words: int,
    ends: Pointer,
    count: int,
    n: int,
    depth: int,
    bits: int,
    llrs: Pointer,
) -> None:
    """Renew the LLRs of earlier bits on which the survivors still differ.

    ends: the metric of each survivor's best child.
    """
    sides = scratch(_SIDES, np.float32)
    for earlier in range(depth):
        word, shift = place(earlier, bits)
        if not shift:
            lead, differing = load(paths, word * LANES), splat(0, np.int32, LANES)
            for path in range(1, count):
                differing |= load(paths, (path * words + word) * LANES) ^ lead
        if not any_lane(differing >> shift & (1 << bits) - 1 != 0):
            continue
        for side in range(2 * bits):
            store(sides, side * LANES, splat(NEVER, np.float32, LANES))
        for path in range(count):
            symbol = load(paths, (path * words + word) * LANES) >> shift
            label, end = _label(symbol, bits), load(ends, path * LANES)
            for bit in range(bits):
                is_one = label & 1 << bit != 0
                zero, one = load(sides, 2 * bit * LANES), load(sides, (2 * bit + 1) * LANES)
                store(sides, 2 * bit * LANES, where(is_one, zero, minimum(end, zero)))
                store(sides, (2 * bit + 1) * LANES, where(is_one, minimum(end, one), one))
        for bit in range(bits):
            zero, one = load(sides, 2 * bit * LANES), load(sides, (2 * bit + 1) * LANES)
            at = ((n - 1 - earlier) * bits + bit) * LANES
            store(llrs, at, where((zero < NEVER) & (one < NEVER), one - zero, load(llrs, at)))


@inline
def spell(paths: Pointer, start: int, order: Pointer, n: int, bits: int, labels: Pointer) -> None:
    """Write out the path that begins at word `start`, in the order of the layers."""
    lanes = scratch(LANES, np.int32)
    for depth in range(n):
        word, shift = place(depth, bits)
        store(lanes, 0, _label(load(paths, (start + word) * LANES) >> shift, bits))
        for lane in range(LANES):
            labels[order[(n - 1 - depth) * LANES + lane] * LANES + lane] = lanes[lane]
