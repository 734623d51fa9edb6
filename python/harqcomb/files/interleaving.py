"""Between an array for each antenna and the (samples, antennas) order of files and sockets."""

from collections.abc import Sequence

import numpy as np

from harqcomb.simd import Complex

#: Samples to handle at a time, so that they stay in cache between the two steps.
PIECE = 1 << 15
SAMPLE = np.dtype("<c8")


def interleave(rows: Sequence[Complex]) -> Complex:
    """Up to PIECE samples from the start of each row, as (samples, antennas).

    rows: a (samples,) array for each antenna.
    """
    return np.stack([row[:PIECE] for row in rows], axis=1).astype(SAMPLE, copy=False)


def deinterleave(samples: Complex, rows: Sequence[Complex], at: int = 0) -> None:
    """Copy samples: (samples, antennas) into rows: a (room,) array each, from index `at`."""
    for antenna, row in enumerate(rows):
        row[at : at + len(samples)] = samples[:, antenna]
