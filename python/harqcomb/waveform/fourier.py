"""Batches of FFTs between fixed buffers."""

from math import prod

import numpy as np
import pyfftw

from harqcomb.simd import Complex, aligned_zeros


class Transform:
    """`run()` transforms the last axis of `source` into `result`, unscaled, and keeps `source`.

    The plan is estimated, not timed: it is ready at once, and rounds alike in every run.
    """

    def __init__(self, *shape: int, inverse: bool = False) -> None:
        self._plan(aligned_zeros(shape, np.complex64), aligned_zeros(shape, np.complex64), inverse)

    @classmethod
    def between(cls, source: Complex, result: Complex, inverse: bool = False) -> "Transform":
        """One that shares the buffers of another. source, result: of one shape."""
        transform = cls.__new__(cls)
        transform._plan(source, result, inverse)
        return transform

    def within(self, *shape: int, inverse: bool = False) -> "Transform":
        """One of no more elements, which uses the start of this one's buffers."""
        source, result = (
            each.reshape(-1)[: prod(shape)].reshape(shape) for each in (self.source, self.result)
        )
        return self.between(source, result, inverse)

    def _plan(self, source: Complex, result: Complex, inverse: bool) -> None:
        self.source, self.result = source, result
        self.run = pyfftw.FFTW(
            self.source,
            self.result,
            direction="FFTW_BACKWARD" if inverse else "FFTW_FORWARD",
            flags=("FFTW_ESTIMATE",),
            threads=1,
        ).execute
