"""From raw samples to clean blocks: no DC, unit power, no carrier offset, nothing infinite."""

import numpy as np

from harqcomb.simd import (
    LANES,
    Complex,
    Floats,
    Lanes,
    as_complex,
    inline,
    kernel,
    load,
    power,
    rint,
    splat,
    store,
    total,
    where,
)

RAMP = np.arange(LANES, dtype=np.float32)
# Less variance than this share of the power is the rounding error of a constant.
LEAST_VARIANCE = 1e-5
_PIECE = 512
_LARGEST_POWER = 1e6


@inline
def phasor(turns: Lanes) -> Lanes:
    """exp(2 pi j turns), to 1e-5: Taylor series for half the angle, then a square."""
    x = (turns - rint(turns)) * np.pi
    xx = x * x
    cos = 1 - xx * (1 / 2 - xx * (1 / 24 - xx * (1 / 720 - xx * (1 / 40320 - xx * (1 / 3628800)))))
    sin = x * (1 - xx * (1 / 6 - xx * (1 / 120 - xx * (1 / 5040 - xx * (1 / 362880)))))
    return as_complex(cos * cos - sin * sin, 2 * cos * sin)


@inline
def turn(turns: float) -> complex:
    return complex(np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns))


@inline
def turns_of(value: complex) -> float:
    return np.arctan2(value.imag, value.real) / (2 * np.pi)


@inline
def squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@kernel
def measure_levels(samples: Complex, first: int, count: int, dc: Complex, gain: Floats) -> None:
    """As `Conditioner.measure`. samples: (rx, n). dc, gain: (rx,)."""
    for antenna in range(len(samples)):
        mean, energy, used = 0j, 0.0, 1e-9
        begin = antenna * samples.shape[1] + first
        for piece in range(begin, begin + count - _PIECE + 1, _PIECE):
            sums, squares = splat(0, np.complex64, LANES), splat(0, np.float32, LANES)
            for at in range(0, _PIECE, LANES):
                value = load(samples, piece + at)
                sums += value
                squares += power(value)
            if total(squares) < np.inf:
                mean, energy, used = mean + total(sums), energy + total(squares), used + _PIECE
        dc[antenna] = mean / used
        variance = energy / used - squared(mean / used)
        gain[antenna] = variance**-0.5 if variance > LEAST_VARIANCE * energy / used else 0


@inline
def cut_block(
    samples: Complex,
    first: int,
    ramp: Lanes,
    turns: tuple[complex, complex],
    levels: tuple[Complex, Floats],
    blocks: Complex,
    target: int,
) -> None:
    """Fill one block on each antenna of (rx, ..., size), from a column of (rx, n) samples on.

    ramp: the phasors of its first LANES samples, from the first. turns: that of the first, and the
    step from each LANES to the next. levels: DC and gain, (rx,) each.
    target: the block's flat index on antenna 0.
    """
    (start, step), (dc, gain) = turns, levels
    for antenna in range(len(blocks)):
        source, place = antenna * samples.shape[1] + first, antenna * blocks[0].size + target
        offset, rotation = dc[antenna], ramp * (start * gain[antenna])
        for at in range(0, blocks.shape[-1], LANES):
            value = (load(samples, source + at) - offset) * rotation
            store(blocks, place + at, where(power(value) < _LARGEST_POWER, value, 0))
            rotation *= step


@kernel
def cut_blocks(
    samples: Complex,
    first: int,
    stride: int,
    frequency: float,
    dc: Complex,
    gain: Floats,
    blocks: Complex,
) -> None:
    """As `Conditioner.cut`. samples: (rx, n). dc, gain: (rx,). blocks: (rx, count, size)."""
    _, count, size = blocks.shape
    ramp, step = phasor(load(RAMP, 0) * -frequency), turn(-frequency * LANES)
    start, jump = 1 + 0j, turn(-frequency * stride)
    for block in range(count):
        cut_block(
            samples, first + block * stride, ramp, (start, step), (dc, gain), blocks, block * size
        )
        start *= jump


class Conditioner:
    """Holds each antenna's `dc`, and the `gain` that gives it unit power: 0 if it is silent."""

    def __init__(self, rx: int) -> None:
        self.dc, self.gain = np.zeros(rx, np.complex64), np.zeros(rx, np.float32)

    def measure(self, samples: Complex, first: int, count: int) -> None:
        """Set DC and gain from `count` columns of the (rx, n) samples."""
        self.check(samples, first, count)
        measure_levels(samples, first, count, self.dc, self.gain)

    def cut(self, samples: Complex, first: int, stride: int, cfo: float, blocks: Complex) -> None:
        """Fill (rx, count, size) blocks from every `stride` samples. cfo: cycles a sample.

        samples: (rx, n).
        """
        self.check(samples, first, (blocks.shape[1] - 1) * stride + blocks.shape[2])
        cut_blocks(samples, first, stride, cfo, self.dc, self.gain, blocks)

    def cut_run(self, samples: Complex, first: int, cfo: float, run: Complex, count: int) -> None:
        """Fill `count` columns of (rx, n), a multiple of LANES, from column `first` on.

        samples: (rx, n).
        """
        self.check(samples, first, count)
        if len(run) != len(samples) or not 0 <= count <= run.shape[1] or count % LANES:
            raise IndexError(f"{count} samples do not fit {run.shape}")
        for r, row in enumerate(run):
            own = slice(r, r + 1)
            block = row[None, None, :count]
            cut_blocks(samples[own], first, 0, cfo, self.dc[own], self.gain[own], block)

    def check(self, samples: Complex, first: int, count: int) -> None:
        """Refuse (rx, n) samples that lack these columns, before a kernel reads them."""
        if len(samples) != len(self.dc) or not 0 <= first <= samples.shape[1] - count:
            raise IndexError(f"{count} samples from {first} on are not within {samples.shape}")
