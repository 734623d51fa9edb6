"""Uniform quantisation of I and Q to 1 to 8 bits each, packed with no gaps, low bit first."""

import numpy as np

from harqcomb.simd import Complex, Floats, Integers, kernel

# For 1 to 8 bits, the step with the least squared error on a unit Gaussian.
_STEPS = (1.596, 0.9957, 0.5860, 0.3352, 0.1881, 0.1041, 0.05687, 0.03076)


def best_steps(power: Floats, bits: int) -> Floats:
    """The step for complex Gaussian values of a given power."""
    return _STEPS[bits - 1] * np.sqrt(power / 2)


@kernel
def _quantise(values: Complex, places: Integers, steps: Floats, bits: int, words: Integers) -> None:
    half, word, held, at = np.float32(1 << bits - 1), 0, 0, 0
    top, mask = np.float32(2 * half - 1), (1 << bits) - 1
    for layer in range(len(values)):
        row, where, own = values[layer], places[layer // len(steps)], steps[layer % len(steps)]
        for v in range(len(row)):
            step = own[where[v]]
            if step == 0:
                continue
            real = int(min(max(row[v].real / step + half, np.float32(0)), top)) & mask
            imag = int(min(max(row[v].imag / step + half, np.float32(0)), top)) & mask
            row[v] -= complex((real - half + 0.5) * step, (imag - half + 0.5) * step)
            word |= (real | imag << bits) << held
            words[at] = word & 0xFFFF
            held += 2 * bits
            at, word, held = at + (held >> 4), word >> (held & 16), held & 15
    words[at] = word


@kernel
def _add_levels(words: Integers, places: Integers, steps: Floats, bits: int, out: Complex) -> None:
    middle, mask, at = (1 << bits - 1) - 0.5, (1 << bits) - 1, 0
    for layer in range(len(out)):
        row, where, own = out[layer], places[layer // len(steps)], steps[layer % len(steps)]
        for v in range(len(row)):
            step = own[where[v]]
            if step == 0:
                continue
            word = (np.int64(words[at >> 4]) | np.int64(words[(at >> 4) + 1]) << 16) >> (at & 15)
            real, imag = (word & mask) - middle, (word >> bits & mask) - middle
            row[v] += complex(real * step, imag * step)
            at += 2 * bits


def _room(values: Complex, places: Integers, steps: Floats) -> Integers:
    """Words enough for every value at 8 bits, so that no kernel can run past the end."""
    if values.shape != (len(places) * len(steps), places.shape[1]):
        raise ValueError(f"{values.shape} values do not fit {places.shape} places")
    if places.max() >= steps.shape[1]:
        raise ValueError("every place needs a step")
    return np.zeros(values.size + 2, "<u2")


def packed_size(count: int, bits: int) -> int:
    """Bytes that so many complex values take."""
    return -(-2 * bits * count // 8)


def quantise(values: Complex, places: Integers, steps: Floats, bits: int, count: int) -> bytes:
    """Pack the `count` values whose step is not zero, and leave the quantisation error in them.

    values: (groups * size, width). places: (groups, width) uint32. steps: (size, places) float32.
    """
    words = _room(values, places, steps)
    _quantise(values, places, steps, bits, words)
    return words.view(np.uint8)[: packed_size(count, bits)].tobytes()


def add_levels(packed: bytes, places: Integers, steps: Floats, bits: int, out: Complex) -> None:
    """Add to `out` the values that `quantise` packed."""
    words = _room(out, places, steps)
    words.view(np.uint8)[: len(packed)] = np.frombuffer(packed, np.uint8)
    _add_levels(words, places, steps, bits, out)
