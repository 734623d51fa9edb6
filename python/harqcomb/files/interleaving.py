"""Between an array for each antenna and the (samples, antennas) order of files and sockets."""

from collections.abc import Sequence

import numpy as np

from harqcomb.settings.pairings import MAX_ANTENNAS_ON_AIR
from harqcomb.simd import Complex, Integers, kernel

#: Samples to handle at a time, so that they stay in cache between the two steps.
PIECE = 1 << 15
_DEALT_AT_ONCE = 512
SAMPLE = np.dtype("<c8")


def interleave(rows: Sequence[Complex]) -> Complex:
    """Up to PIECE samples from the start of each row, as (samples, antennas).

    rows: a (samples,) array for each antenna.
    """
    return np.stack([row[:PIECE] for row in rows], axis=1).astype(SAMPLE, copy=False)


def deinterleave(samples: Complex, rows: Sequence[Complex], at: int = 0) -> None:
    """Copy samples: (samples, antennas) into rows: a (room,) array each, from index `at`.

    With fewer rows, the last antennas are left out.
    """
    targets = tuple(row[at : at + len(samples)] for row in rows)
    if samples.shape[1] < len(rows) or any(len(each) != len(samples) for each in targets):
        raise ValueError(f"{samples.shape} samples do not fit {len(rows)} rows from {at} on")
    plain = all(each.dtype == np.complex64 and each.flags.carray for each in (samples, *targets))
    if plain and 1 < len(rows) == samples.shape[1] <= MAX_ANTENNAS_ON_AIR:
        _deal(samples.view(np.uint64).reshape(-1), tuple(each.view(np.uint64) for each in targets))
    else:
        for antenna, target in enumerate(targets):
            target[:] = samples[:, antenna]


@kernel
def _deal(words: Integers, rows: tuple[Integers, ...]) -> None:
    """words: (samples * antennas,). rows: (samples,) each. Their number is a constant to the
    compiler, which makes this faster than NumPy's strided copy."""
    for first in range(0, len(rows[0]), _DEALT_AT_ONCE):
        for antenna in range(len(rows)):
            row = rows[antenna][first : first + _DEALT_AT_ONCE]
            source = words[first * len(rows) + antenna :]
            for i in range(len(row)):
                row[i] = source[i * len(rows)]
