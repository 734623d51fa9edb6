"""What every detector offers."""

from typing import Protocol

from harqcomb.combining.base import Belief
from harqcomb.simd import Floats, Mask


class Detector(Protocol):
    def detect(self, belief: Belief, wanted: Mask, llrs: Floats) -> None:
        """Write the LLRs of the wanted blocks, and leave the rest as they are.

        wanted: (blocks, streams). llrs: (blocks, streams, coded bits), laid out as for `demap`.
        """
