"""LLRs between the layout of code blocks and that of tiles, (tiles, layers, bits, LANES)."""

import numpy as np

from harqcomb.observation import tile_count
from harqcomb.simd import LANES, Floats, Mask, aligned_zeros, kernel


@kernel
def _move(planes: Floats, wanted: Mask, llrs: Floats, to_blocks: bool) -> None:
    _, layers, bits, _ = planes.shape
    blocks, streams, coded_bits = llrs.shape
    group = layers // streams
    length = coded_bits // (group * bits)
    tiled, in_order = planes.reshape(-1), llrs.reshape(-1)
    for block in range(blocks):
        for layer in range(layers):
            if not wanted[block, layer // group]:
                continue
            for i in range(length):
                vector = block * length + i
                place = (vector // LANES * layers + layer) * bits * LANES + vector % LANES
                sent = ((block * layers + layer) * length + i) * bits
                for bit in range(bits):
                    # Unsigned indices spare numba's test for negative ones.
                    if to_blocks:
                        in_order[np.uint64(sent + bit)] = tiled[np.uint64(place + bit * LANES)]
                    else:
                        tiled[np.uint64(place + bit * LANES)] = in_order[np.uint64(sent + bit)]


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
    _move(planes, np.ones(llrs.shape[:2], bool), np.ascontiguousarray(llrs, np.float32), False)
    return planes


def from_planes(planes: Floats, wanted: Mask, llrs: Floats) -> None:
    """The inverse of `to_planes`, for the wanted (blocks, streams) only."""
    tiles, layers, bits, _ = planes.shape
    vectors = len(llrs) * block_length(llrs, layers, bits)
    if vectors > tiles * LANES or wanted.shape != llrs.shape[:2]:
        raise ValueError(f"{planes.shape} planes do not fit {llrs.shape} LLRs")
    _move(planes, wanted, llrs, True)
