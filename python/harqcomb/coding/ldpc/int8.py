"""The arithmetic that the fixed decoders share: offset min-sum on saturating int8."""

from typing import Any

import numpy as np
from numba.extending import intrinsic

from harqcomb.coding.unrolling import rolled
from harqcomb.simd import (
    LANES,
    Bits,
    Floats,
    Integers,
    Lanes,
    add_saturated,
    convert,
    inline,
    load,
    load_lanes,
    maximum,
    minimum,
    reinterpret,
    store,
    subtract_saturated,
    target_has,
    where,
)
from harqcomb.simd.vector import call_llvm

STEPS_PER_NAT = 5.0
# One check must be able to outvote the channel, or confident errors cause a floor.
_LARGEST_INPUT = 55.0
LARGEST_LLR = _LARGEST_INPUT / STEPS_PER_NAT
_LARGEST_MESSAGE = 63
CERTAIN = int(_LARGEST_INPUT)  # the steps of a bit known to be zero
_OFFSET = 2
_BYTES, _AVX2_BYTES = 64, 32
_FLOATS = 64
# Adding this to a small float32 rounds it to the nearest integer, and leaves that in its low bits.
_ROUNDER = 1.5 * 2**23


@inline
def _steps(llrs: Lanes) -> Lanes:
    value = maximum(minimum(llrs * STEPS_PER_NAT, _LARGEST_INPUT), -_LARGEST_INPUT)
    return convert(reinterpret(where(llrs == llrs, value + _ROUNDER, 0.0), np.int32), np.int8)


@inline
def to_steps(llrs: Floats, start: int, count: int, steps: Integers, to: int) -> None:
    """So many llrs, from flat index `start`, into steps from `to`."""
    for at in range(count if count < _FLOATS else 0):
        rolled()
        store(steps, to + at, _steps(load_lanes(llrs, start + at, 1)))
    for chunk in range(0, 0 if count < _FLOATS else count, _FLOATS):
        rolled()
        at = min(chunk, count - _FLOATS)
        store(steps, to + at, _steps(load_lanes(llrs, start + at, _FLOATS)))


@inline
def to_bits(steps: Integers, start: int, count: int, bits: Bits, to: int) -> None:
    """The hard decisions on so many steps from `start`, into bits from flat index `to`."""
    if count < _BYTES:
        for at in range(count):
            rolled()
            store(bits, to + at, convert(load_lanes(steps, start + at, 1) < 0, np.uint8))
        return
    for chunk in range(0, count, _BYTES):
        rolled()
        at = min(chunk, count - _BYTES)
        store(bits, to + at, convert(load_lanes(steps, start + at, _BYTES) < 0, np.uint8))


@inline
def to_llrs(steps: Integers, start: int, count: int, llrs: Floats, to: int) -> None:
    """The inverse of `to_steps`."""
    whole = count - count % LANES
    for at in range(0, whole, LANES):
        rolled()
        store(llrs, to + at, convert(load(steps, start + at), np.float32) * (1 / STEPS_PER_NAT))
    for at in range(whole, count):
        rolled()
        step = load_lanes(steps, start + at, 1)
        store(llrs, to + at, convert(step, np.float32) * (1 / STEPS_PER_NAT))


@inline
def magnitude(value: Lanes) -> Lanes:
    """Unsigned, so that -128 has one too."""
    return reinterpret(abs(value), np.uint8)


@intrinsic
def _flip(_: Any, value: Any, sign: Any) -> Any:
    """Negate the lanes whose sign is negative."""

    def emit(context: Any, builder: Any, typed: Any, args: Any) -> Any:
        zeros, ones = (value.llvm([each] * value.lanes) for each in (0, 1))
        if value.lanes == _AVX2_BYTES and target_has("avx2"):
            # Faster than a mask, but a sign of zero would give zero.
            odd = builder.or_(args[1], ones)
            return call_llvm(builder, "x86.avx2.psign.b", value.llvm, args[0], odd)
        negative = builder.icmp_signed("<", args[1], zeros)
        return builder.select(negative, builder.neg(args[0]), args[0])

    return value(value, sign), emit


@inline
def shrink(least: Lanes, parity: Lanes) -> Lanes:
    """A check's message to a positive belief, from a magnitude and the parity of all its beliefs.

    Min-sum overrates it; take off a little, and more from a large one.
    """
    shrunk = subtract_saturated(least - (least >> 4), _OFFSET)
    size = reinterpret(minimum(shrunk, _LARGEST_MESSAGE), np.int8)
    return _flip(size, parity)


@inline
def answer(belief: Lanes, least: Lanes, weak: Lanes, strong: Lanes) -> tuple[Lanes, Lanes]:
    """A bit's new belief, and the message to keep, from the belief that it sent to a check.

    least: of all magnitudes that the check was sent. weak, strong: the least two, shrunk.
    """
    message = where(magnitude(belief) == least, strong, weak)
    updated = add_saturated(belief, _flip(message, belief))
    # Keep what was really added. Taking back more, next time, would erode a saturated belief and
    # leave an error floor.
    return updated, updated - belief
