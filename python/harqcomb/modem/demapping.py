"""Bit LLRs from what is known of each symbol on its own."""

from functools import cache

import numpy as np

from harqcomb.modem.constellation import levels
from harqcomb.observation import tile_count
from harqcomb.simd import (
    LANES,
    Floats,
    Kernel,
    Lanes,
    Mask,
    Pointer,
    aligned_zeros,
    inline,
    kernel,
    load,
    load_lanes,
    log_sum,
    maximum,
    scratch,
    store,
    transpose,
)


def new_likelihoods(layers: int, vectors: int) -> Floats:
    """Room for one Gaussian likelihood a symbol: (layers, 3, vectors and padding).

    The three rows are Re m, Im m and g in `log p(s) = 2 Re(conj(m) s) - g |s|^2`. So g is the
    symbol's SINR and m / g its unbiased estimate. The form stays finite where g is zero.
    """
    return aligned_zeros((layers, 3, (tile_count(vectors) + 1) * LANES))


@cache
def _demapper(bits_per_symbol: int, max_log: bool) -> Kernel:
    axes = min(bits_per_symbol, 2)
    bits, size = bits_per_symbol // axes, bits_per_symbol * LANES
    amplitudes = tuple(levels(bits_per_symbol))
    metric_size = len(amplitudes) * LANES

    @inline
    def join(first: Lanes, second: Lanes) -> Lanes:
        return maximum(first, second) if max_log else log_sum(first, second)

    @inline
    def demap_axis(matched: Lanes, gain: Lanes, planes: Pointer, axis: int) -> None:
        if bits == 1:
            store(planes, axis * LANES, matched * (4 * amplitudes[0]))
            return
        metrics = scratch(metric_size, np.float32)
        for label in range(1 << bits):
            level = amplitudes[label]
            store(metrics, label * LANES, (matched * 2 - gain * level) * level)
        # From the last bit to the first: read off its LLR, then sum it out of the metrics.
        for bit in range(bits - 1, -1, -1):
            half = (1 << bit) * LANES
            zero, one = load(metrics, 0), load(metrics, half)
            for at in range(LANES, half, LANES):
                zero = join(zero, load(metrics, at))
                one = join(one, load(metrics, half + at))
            store(planes, (bit * axes + axis) * LANES, zero - one)
            for at in range(0, half if bit else 0, LANES):
                store(metrics, at, join(load(metrics, at), load(metrics, half + at)))

    @kernel
    def demap(likelihoods: Floats, wanted: Mask, llrs: Floats) -> None:
        layers, _, row = likelihoods.shape
        blocks, streams, coded_bits = llrs.shape
        group = layers // streams
        length = coded_bits // (group * bits_per_symbol)
        planes = scratch(size, np.float32)
        for block in range(blocks):
            for layer in range(layers):
                if not wanted[block, layer // group]:
                    continue
                source = layer * 3 * row + block * length
                target = (block * layers + layer) * length * bits_per_symbol
                for chunk in range(0, length, LANES):
                    first = max(min(chunk, length - LANES), 0)
                    gain = load(likelihoods, source + 2 * row + first)
                    for axis in range(axes):
                        demap_axis(
                            load(likelihoods, source + axis * row + first), gain, planes, axis
                        )
                    in_order = transpose(load_lanes(planes, 0, size), bits_per_symbol)
                    if length >= LANES:
                        store(llrs, target + first * bits_per_symbol, in_order)
                        continue
                    store(planes, 0, in_order)
                    for at in range(length * bits_per_symbol):
                        llrs[
                            block, layer // group, layer % group * length * bits_per_symbol + at
                        ] = planes[at]

    return demap


def demap(
    likelihoods: Floats, bits_per_symbol: int, wanted: Mask, llrs: Floats, max_log: bool = False
) -> None:
    """Write the LLRs of the wanted blocks, positive for bit 0: log-sum-exp, unless `max_log`.

    likelihoods: from `new_likelihoods`. wanted: (blocks, streams). llrs: (blocks, streams, bits).
    A block takes a run of vectors. A stream takes neighbouring layers, and fills each in turn.
    """
    blocks, streams, coded_bits = llrs.shape
    layers, rows, room = likelihoods.shape
    length, rest = divmod(coded_bits * streams, layers * bits_per_symbol)
    fits = rows == 3 and not rest and not layers % streams and blocks * length + LANES <= room
    if not fits or wanted.shape != (blocks, streams):
        raise ValueError(f"{likelihoods.shape} likelihoods do not fit {llrs.shape} LLRs")
    _demapper(bits_per_symbol, max_log)(likelihoods, wanted, llrs)
