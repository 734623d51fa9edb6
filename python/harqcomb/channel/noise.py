"""Normal random numbers, a vector at a time.

Each lane runs its own xoshiro128++ generator (Blackman and Vigna), and the Box-Muller transform
turns two words into two normals.
"""

import numpy as np

from harqcomb.channel.phasor import fixed_point_phasor
from harqcomb.simd import (
    LANES,
    Floats,
    Integers,
    Lanes,
    convert,
    inline,
    kernel,
    load,
    load_split,
    log,
    minimum,
    reinterpret,
    sqrt,
    store,
    store_split,
)

_BATCH = 2 * LANES


def branch(seed: np.random.SeedSequence, number: int) -> np.random.SeedSequence:
    """An independent seed. Unlike `spawn`, it leaves its parent as it was."""
    return np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, number))


@inline
def _rotate(word: Lanes, bits: int) -> Lanes:
    return (word << bits) | (word >> (32 - bits))


@inline
def _xoshiro(state: tuple[Lanes, ...]) -> tuple[Lanes, tuple[Lanes, ...]]:
    """A random word in each lane, and the next state."""
    a, b, c, d = state
    word = _rotate(a + d, 7) + a
    c, d = c ^ a, d ^ b
    return word, (a ^ d, b ^ c, c ^ (b << 9), _rotate(d, 11))


@inline
def _box_muller(first: Lanes, second: Lanes) -> Lanes:
    """Complex normals with unit variance in each part."""
    # The angle spares 8 bits. They refine the smallest uniforms, taking the tail to 7.4 sigma.
    coarse = convert(reinterpret(first >> 1, np.int32), np.float32)
    fine = convert(reinterpret(second & 255, np.int32), np.float32)
    uniform = minimum(coarse * 2.0**-31 + (fine * 2.0**-39 + 2.0**-40), 1 - 2.0**-24)
    return fixed_point_phasor(reinterpret(second & 0xFFFFFF00, np.int32)) * sqrt(
        log(uniform) * -2.0
    )


@inline
def _batch(state: tuple[Lanes, ...]) -> tuple[Lanes, tuple[Lanes, ...]]:
    first, state = _xoshiro(state)
    second, state = _xoshiro(state)
    return _box_muller(first, second), state


@kernel
def _draw(
    words: Integers, spare: Floats, used: int, out: Floats, deviation: float, add: bool
) -> int:
    """`spare` holds the last batch, of which `used` are gone. Returns the new value of `used`."""
    scale, zero = np.float32(deviation), np.float32(0)
    state = load(words, 0), load(words, LANES), load(words, 2 * LANES), load(words, 3 * LANES)
    head = min(_BATCH - used, out.size)
    tail = out.size - (out.size - head) % _BATCH
    for index in range(head):
        out[index] = spare[used + index] * scale + (out[index] if add else zero)
    used += head
    for index in range(head, tail, _BATCH):
        normals, state = _batch(state)
        normals *= scale
        store_split(out, index, normals + load_split(out, index) if add else normals)
    if tail < out.size:
        normals, state = _batch(state)
        store_split(spare, 0, normals)
        used = out.size - tail
        for index in range(used):
            out[tail + index] = spare[index] * scale + (out[tail + index] if add else zero)
    for index in range(4):
        store(words, index * LANES, state[index])
    return used


class Gaussian:
    """A stream of independent normal numbers. How it is cut into calls does not change it."""

    def __init__(self, seed: np.random.SeedSequence) -> None:
        self._words = seed.generate_state(4 * LANES, np.uint32)
        self._spare = np.zeros(_BATCH, np.float32)
        self._used = _BATCH

    def fill(self, out: Floats, deviation: float) -> None:
        """Overwrite a contiguous float32 array of any shape with the next numbers."""
        self._draw(out, deviation, add=False)

    def add(self, out: Floats, deviation: float) -> None:
        """As `fill`, but on top of what the array, of any shape, holds."""
        self._draw(out, deviation, add=True)

    def _draw(self, out: Floats, deviation: float, add: bool) -> None:
        if out.dtype != np.float32 or not (out.flags.c_contiguous and out.flags.writeable):
            raise ValueError("normal numbers need a contiguous, writable float32 array")
        flat = out.reshape(-1)
        self._used = _draw(self._words, self._spare, self._used, flat, float(deviation), add)
