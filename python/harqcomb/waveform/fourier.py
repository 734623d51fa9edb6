"""Batches of FFTs between fixed buffers."""

import numpy as np
import pyfftw

from harqcomb.simd import aligned_zeros


class Transform:
    """`run()` transforms the last axis of `source` into `result`, unscaled, and keeps `source`.

    The plan is estimated, not timed: it is ready at once, and rounds alike in every run.
    """

    def __init__(self, *shape: int, inverse: bool = False) -> None:
        self.source = aligned_zeros(shape, np.complex64)
        self.result = aligned_zeros(shape, np.complex64)
        self.run = pyfftw.FFTW(
            self.source,
            self.result,
            direction="FFTW_BACKWARD" if inverse else "FFTW_FORWARD",
            flags=("FFTW_ESTIMATE",),
            threads=1,
        ).execute
