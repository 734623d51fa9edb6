"""The arithmetic that the fixed decoders share: offset min-sum on saturating int8."""

import numpy as np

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
    rint,
    store,
    subtract_saturated,
    where,
)

STEPS_PER_NAT = 5.0
# One check must be able to outvote the channel, or confident errors cause a floor.
_LARGEST_INPUT = 55.0
LARGEST_LLR = _LARGEST_INPUT / STEPS_PER_NAT
_LARGEST_MESSAGE = 63
_OFFSET = 2
_BYTES = 64


@inline
def to_steps(llrs: Floats, start: int, n: int, steps: Integers) -> None:
    """One codeword of llrs: (count, n), from flat index `start`, into steps: (at least n,)."""
    for chunk in range(0, n, LANES):
        at = min(chunk, n - LANES)
        value = load(llrs, start + at) * STEPS_PER_NAT
        value = where(value == value, value, 0.0)
        value = rint(maximum(minimum(value, _LARGEST_INPUT), -_LARGEST_INPUT))
        store(steps, at, convert(convert(value, np.int32), np.int8))


@inline
def write_out(steps: Integers, start: int, n: int, bits: Bits, posterior: Floats) -> None:
    """A codeword's hard decisions, and its LLRs unless `posterior` is empty.

    steps: (at least n,). bits, posterior: (count, n), written from flat index `start`.
    """
    whole = n - n % _BYTES
    for at in range(0, whole, _BYTES):
        store(bits, start + at, reinterpret(load_lanes(steps, at, _BYTES), np.uint8) >> 7)
    for chunk in range(whole, n, LANES):
        at = min(chunk, n - LANES)
        store(bits, start + at, reinterpret(load(steps, at), np.uint8) >> 7)
    for chunk in range(0, n if len(posterior) else 0, LANES):
        at = min(chunk, n - LANES)
        store(posterior, start + at, convert(load(steps, at), np.float32) * (1 / STEPS_PER_NAT))


@inline
def magnitude(value: Lanes) -> Lanes:
    """Unsigned, so that -128 has one too."""
    return reinterpret(abs(value), np.uint8)


@inline
def shrink(least: Lanes, parity: Lanes) -> Lanes:
    """A check's message to a positive belief, from a magnitude and the parity of all its beliefs.

    Min-sum overrates it; take off a little, and more from a large one.
    """
    shrunk = subtract_saturated(least - (least >> 4), _OFFSET)
    size = reinterpret(minimum(shrunk, _LARGEST_MESSAGE), np.int8)
    return where(parity < 0, -size, size)


@inline
def answer(belief: Lanes, least: Lanes, weak: Lanes, strong: Lanes) -> tuple[Lanes, Lanes]:
    """A bit's new belief, and the message to keep, from the belief that it sent to a check.

    least: of all magnitudes that the check was sent. weak, strong: the least two, shrunk.
    """
    message = where(magnitude(belief) == least, strong, weak)
    updated = add_saturated(belief, where(belief < 0, -message, message))
    # Keep what was really added. Taking back more, next time, would erode a saturated belief and
    # leave an error floor.
    return updated, updated - belief
