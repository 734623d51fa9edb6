"""Layers of different constellations in one tree.

Sorted QR gives each lane its own order, so one position may hold several constellations. The
kernels therefore search the largest only. A smaller one with c levels on an axis is levels c to
2c - 1 of the largest, scaled and shifted: there Gray labels end in exactly its own bits. The scale
and shift go into R and z, and the other levels get a cost that rules them out.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from harqcomb.detection.search.tree.branches import MOST_LEVELS, axis_bits
from harqcomb.detection.search.tree.factor import Tree, entry
from harqcomb.modem.constellation import levels
from harqcomb.settings.groups.link import BITS_PER_SYMBOL
from harqcomb.simd import (
    LANES,
    Complex,
    Floats,
    Integers,
    as_complex,
    gather,
    inline,
    kernel,
    load,
    load_split,
    splat,
    store_split,
)


class _Maps(NamedTuple):
    """By the bits of a symbol, how it is `scale * point + shift` for a point of the largest.

    scales, shifts: (bits + 1,). energies: as in `Tree`.
    """

    scales: Floats
    shifts: Complex
    energies: Floats


@inline
def child_levels(number: int, own: int, bits: int) -> tuple[int, int]:
    """The real and imaginary level, among those of `bits`, of a symbol that has `own` bits."""
    across, last = 1 << axis_bits(own), (1 << axis_bits(bits)) - 1
    up = across if own > 1 else 1
    return (number & across - 1) + (across & last), (number >> axis_bits(own)) + (up & last)


@cache
def _maps(widest: int) -> _Maps:
    scales, shifts = np.zeros(widest + 1, np.float32), np.zeros((widest + 1, 2), np.float32)
    energies = np.full((widest + 1, 2, MOST_LEVELS), -1, np.float32)
    host = np.sort(levels(widest))[::-1].astype(float)
    for bits in (each for each in BITS_PER_SYMBOL.values() if each <= widest):
        across = np.sort(levels(bits))[::-1].astype(float)
        scales[bits] = scale = across[len(across) // 2] / host[len(host) // 2]
        for axis, own in enumerate([across, across if bits > 1 else np.zeros(1)]):
            first = len(own) % len(host)
            shifts[bits, axis] = own[0] - scale * host[first]
            energies[bits, axis, first : first + len(own)] = own**2
    return _Maps(scales, shifts.view(np.complex64).ravel(), energies)


@kernel
def _substitute(tree: Tree, scales: Floats, shifts: Complex) -> None:
    n = tree.order.shape[1]
    for tile in range(len(tree.order)):
        columns = tree.columns[tile]
        for j in range(n):
            scale = gather(scales, 0, tree.bits, (tile * n + j) * LANES)
            shift = gather(shifts, 0, tree.bits, (tile * n + j) * LANES)
            root = as_complex(load(columns, entry(j, j)), splat(0, np.float32, LANES))
            for i in range(j + 1):
                weight = load_split(columns, entry(i, j)) if i < j else root
                store_split(columns, entry(i, n), load_split(columns, entry(i, n)) - weight * shift)
                store_split(columns, entry(i, j), weight * scale)


def embed(tree: Tree, bits: Integers, widest: int) -> Tree:
    """The tree for a search of `widest` bits. It takes over the arrays of the one given.

    bits: (tiles, layers) int32, of each layer's own symbols.
    """
    maps = _maps(widest)
    by_position = np.take_along_axis(bits[:, :, None], tree.order, axis=1)
    tree = tree._replace(bits=np.ascontiguousarray(by_position), energies=maps.energies)
    _substitute(tree, maps.scales, maps.shifts)
    return tree
