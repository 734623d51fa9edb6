"""A user's own detector, behind the interface that the receiver uses."""

from collections.abc import Callable
from typing import Any

import numpy as np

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
        found = np.asarray(self._function(r, z, points(self._bits).copy()), np.float32)
        if found.shape != (*z.shape, self._bits) or np.isnan(found).any():
            raise ValueError(
                f"a detector must give {(*z.shape, self._bits)} LLRs without NaN, not {found.shape}"
            )
        by_block = found.reshape(blocks.sum(), -1, belief.layers, self._bits).transpose(0, 2, 1, 3)
        # Infinities of both signs would add up to NaN in the LLR buffer.
        llrs[wanted] = by_block.reshape(-1, *llrs.shape[1:])[wanted[blocks]].clip(-1e6, 1e6)
