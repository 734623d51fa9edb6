"""Whether a code block has been told enough to be decoded at all.

With IR many first rounds are meant to fail, and a decoder takes longest over those.
"""

import numpy as np

from harqcomb.simd import Floats, Integers, Mask, kernel

_SAMPLES = 512  # of a round's LLRs. They give its information to within 2%
_STEPS = 8  # of the table, for each unit of an LLR
_ERRORS = 1 / (1 + np.exp((np.arange(12 * _STEPS) + 0.5) / _STEPS))
_INFORMATION = np.float32(1) + (
    _ERRORS * np.log2(_ERRORS) + (1 - _ERRORS) * np.log2(1 - _ERRORS)
).astype(np.float32)


def within_reach(
    llrs: Floats, newest: int, ages: Integers, coded_bits: int, message_bits: int
) -> Mask:
    """(blocks, streams): those whose LLRs hold as many bits of information as the message has.

    No code does with less, and the NR codes need some 8% more.
    llrs: (depth, blocks, streams, at least coded bits), a ring that starts at `newest`.
    ages: (blocks, streams), how many of each block's rounds to count.
    """
    if ages.shape != llrs.shape[1:3] or coded_bits > llrs.shape[3]:
        raise ValueError(f"{ages.shape} ages do not fit {llrs.shape} LLRs")
    # A stride that shares no factor with a symbol's bits meets all of their places alike.
    stride = max(coded_bits // _SAMPLES, 1)
    while stride % 2 == 0 or stride % 3 == 0:
        stride -= 1
    return np.asarray(
        _information(llrs, newest, ages, coded_bits, stride, _INFORMATION) >= message_bits
    )


@kernel
def _information(
    llrs: Floats, newest: int, ages: Integers, count: int, stride: int, table: Floats
) -> Floats:
    depth, blocks, streams, _ = llrs.shape
    bits, last = np.zeros((blocks, streams), np.float32), np.float32(len(table) - 1)
    for block in range(blocks):
        for stream in range(streams):
            for age in range(min(ages[block, stream], depth)):
                values, total = llrs[(newest + age) % depth, block, stream], np.float32(0)
                for i in range(0, count, stride):
                    scaled = abs(values[i]) * np.float32(_STEPS)
                    total += table[np.uint32(scaled if scaled < last else last)]
                bits[block, stream] += total * stride
    return bits
