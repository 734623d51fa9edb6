"""LLRs between the layout of code blocks and that of tiles, (tiles, layers, bits, LANES)."""

from functools import cache

import numpy as np

from harqcomb.detection.tree.registers import address
from harqcomb.observation import tile_count
from harqcomb.simd import (
    LANES,
    Floats,
    Kernel,
    Mask,
    aligned_zeros,
    kernel,
    load_lanes,
    store,
    transpose,
)


@cache
def _mover(bits: int) -> Kernel:
    size = bits * LANES

    @kernel
    def move(planes: Floats, wanted: Mask, llrs: Floats, to_blocks: bool) -> None:
        layers, (blocks, streams, coded_bits) = planes.shape[1], llrs.shape
        group = layers // streams
        length = coded_bits // (group * bits)
        tiled, in_order = address(planes, 0), address(llrs, 0)
        for block in range(blocks):
            for layer in range(layers):
                i = 0 if wanted[block, layer // group] else length
                while i < length:
                    tile, lane = divmod(block * length + i, LANES)
                    place = (tile * layers + layer) * size + lane
                    sent = ((block * layers + layer) * length + i) * bits
                    if lane == 0 and i + LANES <= length:
                        if to_blocks:
                            store(llrs, sent, transpose(load_lanes(planes, place, size), bits))
                        else:
                            store(planes, place, transpose(load_lanes(llrs, sent, size), LANES))
                        i += LANES
                        continue
                    for bit in range(bits):
                        if to_blocks:
                            in_order[sent + bit] = tiled[place + bit * LANES]
                        else:
                            tiled[place + bit * LANES] = in_order[sent + bit]
                    i += 1

    return move


def block_length(llrs: Floats, layers: int, bits: int) -> int:
    """The vectors of one block. llrs: (blocks, streams, coded bits)."""
    _, streams, coded_bits = llrs.shape
    length, rest = divmod(coded_bits * streams, layers * bits)
    if rest or layers % streams:
        raise ValueError(f"{llrs.shape} LLRs do not fit {layers} layers of {bits} bits")
    return int(length)


def to_planes(llrs: Floats, layers: int, bits: int) -> Floats:
    """llrs: (blocks, streams, coded bits), laid out as for `demap`."""
    tiles = tile_count(len(llrs) * block_length(llrs, layers, bits))
    planes = aligned_zeros((tiles, layers, bits, LANES))
    _mover(bits)(
        planes, np.ones(llrs.shape[:2], bool), np.ascontiguousarray(llrs, np.float32), False
    )
    return planes


def from_planes(planes: Floats, wanted: Mask, llrs: Floats) -> None:
    """The inverse of `to_planes`, for the wanted (blocks, streams) only."""
    tiles, layers, bits, _ = planes.shape
    vectors = len(llrs) * block_length(llrs, layers, bits)
    planes = np.ascontiguousarray(planes, np.float32)
    if vectors > tiles * LANES or wanted.shape != llrs.shape[:2]:
        raise ValueError(f"{planes.shape} planes do not fit {llrs.shape} LLRs")
    _mover(bits)(planes, wanted, llrs, True)
