"""A user's own detector, behind the interface that the receiver uses."""

from collections.abc import Callable
from typing import Any

import numpy as np

from harqcomb.arrays import checked_array
from harqcomb.combining.base import Belief
from harqcomb.detection.base import Priors
from harqcomb.modem.constellation import points
from harqcomb.simd import Floats, Integers, Mask


class PluginDetector:
    """function: from R, z and the constellation to (vectors, layers, bits) LLRs."""

    def __init__(self, function: Callable[..., Any], bits_per_symbol: int) -> None:
        self._function, self._bits = function, bits_per_symbol

    def detect(
        self,
        belief: Belief,
        wanted: Mask,
        llrs: Floats,
        rounds: Integers,
        priors: Priors | None = None,
    ) -> None:
        blocks = wanted.any(axis=1)
        z, r = (
            each[blocks.repeat(belief.vectors // len(blocks))]
            for each in belief.triangular().arrays()
        )
        given = self._function(r, z, points(self._bits).copy())
        found = checked_array("your detector's LLRs", given, "real numbers")
        if found.shape != (*z.shape, self._bits):
            raise ValueError(
                f"your detector must give LLRs of shape {(*z.shape, self._bits)}, not {found.shape}"
            )
        if np.isnan(found).any():
            raise ValueError("your detector's LLRs must not be NaN")
        # Infinities of both signs would add up to NaN in the LLR buffer.
        found = found.astype(float).clip(-1e6, 1e6)
        by_block = found.reshape(blocks.sum(), -1, belief.layers, self._bits).transpose(0, 2, 1, 3)
        llrs[wanted] = by_block.reshape(-1, *llrs.shape[1:])[wanted[blocks]]
