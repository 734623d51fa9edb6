"""A user's own detector, behind the interface that the receiver uses."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from harqcomb.arrays import LARGEST, checked_llrs
from harqcomb.combining.base import Belief
from harqcomb.detection.base import Part, SoftDetector, only_part
from harqcomb.modem.constellation import points
from harqcomb.simd import Floats


class PluginDetector(SoftDetector):
    """Hands the wanted vectors to a user's function, which takes one constellation at a time.

    function: from R, z, the constellation and perhaps priors to (vectors, layers, bits) LLRs.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        try:
            self._priors = inspect.signature(function).parameters.get("priors")
        except (TypeError, ValueError):  # a compiled function may have no signature
            self._priors = None

    def detect(self, belief: Belief, parts: Sequence[Part]) -> None:
        bits, wanted, llrs, _, priors = part = only_part(parts, "your detector")
        blocks = wanted.any(axis=1)
        vectors = np.flatnonzero(blocks.repeat(part.block_length(belief)))
        if not len(vectors):
            return
        z, r = (each[vectors] for each in belief.triangular().arrays())
        shape = *z.shape, bits
        keywords = self._keywords(None if priors is None else priors.extrinsic[blocks], shape)
        given = self._function(r, z, points(bits).copy(), **keywords)
        found = checked_llrs("your detector's LLRs", given, LARGEST)
        if found.shape != shape:
            raise ValueError(f"your detector must give LLRs of shape {shape}, not {found.shape}")
        by_block = found.reshape(blocks.sum(), -1, belief.layers, bits).transpose(0, 2, 1, 3)
        llrs[wanted] = by_block.reshape(-1, *llrs.shape[1:])[wanted[blocks]]

    def _keywords(self, priors: Floats | None, shape: tuple[int, ...]) -> dict[str, Floats]:
        """While there are no priors, the function's own default stands. Without one they are 0.

        priors: (blocks, streams, coded bits). shape: (vectors, layers, bits).
        """
        if priors is None:
            required = self._priors is not None and self._priors.default is inspect.Parameter.empty
            return {"priors": np.zeros(shape, np.float32)} if required else {}
        if self._priors is None:
            raise ValueError("your detector needs a fourth argument, named priors, to take any")
        by_layer = priors.reshape(len(priors), shape[1], -1, shape[2])
        return {"priors": by_layer.swapaxes(1, 2).reshape(shape)}
