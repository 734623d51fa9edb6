"""The survivors of the M-algorithm, each a few 32-bit words that hold its levels by depth."""

import numpy as np

from harqcomb.detection.search.tree.branches import (
    amplitude,
    axis_bits,
)
from harqcomb.detection.search.tree.factor import LANE_NUMBERS
from harqcomb.detection.search.tree.registers import RUN, choose_from_run
from harqcomb.simd import (
    LANES,
    PAIR,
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
    reinterpret,
    scratch,
    splat,
    store,
    where,
)

WORD = 32
_ABSENT = 2**31 - 1
_SIDES = 2 * 8 * LANES


@inline
def word_and_shift(depth: int, bits: int) -> tuple[int, int]:
    """The word and the bit at which a path holds a symbol: its real level, then its imaginary."""
    return depth // (WORD // bits), depth % (WORD // bits) * bits


@inline
def pick_rows(source: Pointer, column: int, width: int, count: int, rows: Lanes) -> Lanes:
    """From a (count, width) matrix of vectors, another row's entry in each lane.

    There must be room for RUN rows, even if there are fewer.
    """
    if RUN // 2 < count <= RUN:
        return choose_from_run(source, column * LANES, width * LANES, rows)
    if count <= RUN:
        chosen = load(source, column * LANES)
        for row in range(1, count):
            chosen = where(rows == row, load(source, (row * width + column) * LANES), chosen)
        return chosen
    places = scratch(LANES, np.int32)
    store(places, 0, rows * (width * LANES) + load(LANE_NUMBERS, 0))
    return gather(source, column * LANES, places, 0)


@inline
def _gray(symbol: Lanes, bits: int) -> Lanes:
    """`label_bit` for all bits of the symbol at the low end of a word: see `_bit_place`."""
    lower = (1 << axis_bits(bits) - 1) - 1
    lower |= lower << axis_bits(bits)
    return symbol ^ (~symbol >> 1 & lower)


@inline
def _bit_place(bit: int, bits: int) -> int:
    return ((bit & 1) + 1) * axis_bits(bits) - 1 - (bit >> 1)


@inline
def interference(row: Pointer, paths: Pointer, start: int, depth: int, bits: int) -> Lanes:
    total, half = splat(0, np.complex64, LANES), axis_bits(bits)
    for first in range(0, depth, WORD // bits):
        word = load(paths, start + word_and_shift(first, bits)[0] * LANES)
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
    (last, shift), level = word_and_shift(depth, bits), (1 << half) - 1
    for path in range(count):
        if bits > 1:
            child = load(chosen, path * LANES)
            real_part = pick_rows(real_parts, 0, 1, count, child >> half)
            symbol = real_part & level | (child & level) << half
        else:
            real_part = load(real_parts, path * LANES)
            symbol = real_part & level
        parent = real_part >> half
        store(longer, (path * words + last) * LANES, symbol & 0)
        for word in range(last + 1 if shift else last):
            kept = pick_rows(paths, word, words, count, parent)
            store(longer, (path * words + word) * LANES, kept)
        at = (path * words + last) * LANES
        store(longer, at, load(longer, at) | symbol << shift)


@inline
def revise(
    paths: Pointer,
    words: int,
    ends: Pointer,
    best: Lanes,
    count: int,
    n: int,
    depth: int,
    bits: int,
    llrs: Pointer,
) -> None:
    """Renew the LLRs of earlier bits on which the survivors still differ.

    ends: the metric of each survivor's best child. best: the least of them.
    """
    sides = scratch(_SIDES, np.int32)
    for earlier in range(depth):
        word, shift = word_and_shift(earlier, bits)
        if not shift:
            lead, differing = load(paths, word * LANES), splat(0, np.int32, LANES)
            for path in range(1, count):
                differing |= load(paths, (path * words + word) * LANES) ^ lead
        if not any_lane(differing >> shift & (1 << bits) - 1 != 0):
            continue
        for side in range(2 * bits):
            store(sides, side * LANES, splat(_ABSENT, np.int32, LANES))
        for path in range(count):
            gray = _gray(load(paths, (path * words + word) * LANES) >> shift, bits)
            # Floats that are not negative compare as their bits do, and those take a mask.
            end = reinterpret(load(ends, path * LANES) - best, np.int32)
            for bit in range(bits):
                is_one = gray & 1 << _bit_place(bit, bits) != 0
                zero, one = load(sides, 2 * bit * LANES), load(sides, (2 * bit + 1) * LANES)
                store(sides, 2 * bit * LANES, where(is_one, zero, minimum(end, zero)))
                store(sides, (2 * bit + 1) * LANES, where(is_one, minimum(end, one), one))
        for bit in range(bits):
            zero, one = load(sides, 2 * bit * LANES), load(sides, (2 * bit + 1) * LANES)
            llr = reinterpret(one, np.float32) - reinterpret(zero, np.float32)
            at = ((n - 1 - earlier) * bits + bit) * LANES
            store(llrs, at, where((zero != _ABSENT) & (one != _ABSENT), llr, load(llrs, at)))


@inline
def spell(paths: Pointer, start: int, order: Pointer, n: int, bits: int, labels: Pointer) -> None:
    """Write out the path that begins at word `start`, in the order of the layers."""
    lanes = scratch(LANES, np.int32)
    for depth in range(n):
        word, shift = word_and_shift(depth, bits)
        gray = _gray(load(paths, (start + word) * LANES) >> shift, bits)
        label = splat(0, np.int32, LANES)
        for bit in range(bits):
            label |= (gray >> _bit_place(bit, bits) & 1) << bit
        store(lanes, 0, label)
        for lane in range(LANES):
            labels[order[(n - 1 - depth) * LANES + lane] * LANES + lane] = lanes[lane]
