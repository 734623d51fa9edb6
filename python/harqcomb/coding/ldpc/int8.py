"""The arithmetic that the fixed decoders share: offset min-sum on saturating int8."""

import numpy as np

from harqcomb.simd import (
    LANES,
    Floats,
    Integers,
    Lanes,
    add_saturated,
    convert,
    inline,
    load,
    maximum,
    minimum,
    reinterpret,
    rint,
    store,
    subtract_saturated,
    where,
)

STEPS_PER_NAT = 5.0
# One check must be able to outvote the channel, or confident errors cause a floor.
_LARGEST_INPUT = 55.0
_LARGEST_MESSAGE = 63
_OFFSET = 2


@inline
def quantise(llrs: Floats, start: int, n: int, steps: Integers) -> None:
    for chunk in range(0, n, LANES):
        at = min(chunk, n - LANES)
        value = load(llrs, start + at) * STEPS_PER_NAT
        value = where(value == value, value, 0.0)
        value = rint(maximum(minimum(value, _LARGEST_INPUT), -_LARGEST_INPUT))
        store(steps, at, convert(convert(value, np.int32), np.int8))


@inline
def magnitude(value: Lanes) -> Lanes:
    """Unsigned, so that -128 has one too."""
    return reinterpret(abs(value), np.uint8)


@inline
def shrink(least: Lanes) -> Lanes:
    """Min-sum overrates a check's message; take off a little, and more from a large one."""
    shrunk = subtract_saturated(least - (least >> 4), _OFFSET)
    return reinterpret(minimum(shrunk, _LARGEST_MESSAGE), np.int8)


@inline
def answer(
    belief: Lanes, least: Lanes, weak: Lanes, strong: Lanes, parity: Lanes
) -> tuple[Lanes, Lanes]:
    """A bit's new belief, and the message to keep, from the belief that it sent to a check.

    least, parity: of all that the check was sent. weak, strong: the least two magnitudes, shrunk.
    """
    size = where(magnitude(belief) == least, strong, weak)
    updated = add_saturated(belief, where(parity ^ belief < 0, -size, size))
    # Keep what was really added. Taking back more, next time, would erode a saturated belief and
    # leave an error floor.
    return updated, updated - belief
