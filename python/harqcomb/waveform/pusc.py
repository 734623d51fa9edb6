"""The subcarriers of IEEE 802.16e downlink PUSC with an FFT of 1024 (8.4.6.1.2.1).

This is the single-antenna layout of the first zone, with a permutation base of 0. The numbers were
taken from implementations, not from the standard's text.
"""

from itertools import pairwise

import numpy as np

from harqcomb.simd import Integers

DATA, PILOTS = 720, 120
_CLUSTER, _SUBCHANNEL = 14, 24
_PILOT_OFFSETS = ((4, 8), (0, 12))  # within a cluster, in even and in odd symbols
# The logical number of each physical cluster.
_RENUMBERING = (
    *(6, 48, 37, 21, 31, 40, 42, 56, 32, 47, 30, 33, 54, 18, 10, 15, 50, 51, 58, 46),
    *(23, 45, 16, 57, 39, 35, 7, 55, 25, 59, 53, 11, 22, 38, 28, 19, 17, 3, 27, 12),
    *(29, 26, 5, 41, 49, 44, 9, 8, 1, 13, 36, 14, 43, 2, 20, 24, 52, 4, 34, 0),
)
_GROUP_EDGES = (0, 12, 20, 32, 40, 52, 60)  # in logical clusters
_BASES = {6: (3, 2, 0, 4, 5, 1), 4: (3, 0, 2, 1)}  # by the subchannels of a group


def subcarriers(symbol: int) -> Integers:
    """Those of a symbol, numbered from DC: the 30 subchannels in turn, and then the pilots."""
    edge = (DATA + PILOTS) // 2
    clusters = np.r_[-edge:0, 1 : edge + 1].reshape(-1, _CLUSTER)
    offsets = list(_PILOT_OFFSETS[symbol % 2])
    logical = np.delete(clusters, offsets, axis=1)[np.argsort(_RENUMBERING)]
    subchannels = []
    for first, end in pairwise(_GROUP_EDGES):
        group = logical[first:end].ravel()
        count = len(group) // _SUBCHANNEL
        for number in range(count):
            turn = (np.arange(_SUBCHANNEL) + 13 * number) % _SUBCHANNEL
            subchannels.append(
                group[count * turn + np.take(_BASES[count], (turn + number) % count)]
            )
    return np.concatenate([*subchannels, clusters[:, offsets].ravel()])
