"""What every detector offers."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from harqcomb.combining.base import Belief
from harqcomb.simd import LANES, Floats, Integers, Mask


def tiles_of(blocks: Mask, belief: Belief) -> Mask:
    """The tiles that hold any vector of the chosen blocks."""
    vectors = np.zeros(belief.grid[1], bool)
    vectors[: belief.vectors] = blocks.repeat(belief.vectors // len(blocks))
    return np.asarray(vectors.reshape(-1, LANES).any(axis=1))


class Priors(NamedTuple):
    """What the decoder says of each sent bit, as LLRs laid out like the detector's own.

    extrinsic: without what the detector last said of that bit. posterior: with it.
    """

    extrinsic: Floats
    posterior: Floats


class Part(NamedTuple):
    """The code blocks of one constellation. They start at vector 0, and may end before the belief.

    wanted: (blocks, streams), those to detect. llrs: (blocks, streams, coded bits), to write to.
    rounds: (blocks, streams); negative where the entry is silent or belongs to another part.
    """

    bits_per_symbol: int
    wanted: Mask
    llrs: Floats
    rounds: Integers
    priors: Priors | None = None


class OneConstellation(Protocol):
    def detect(
        self,
        belief: Belief,
        wanted: Mask,
        llrs: Floats,
        rounds: Integers,
        priors: Priors | None = None,
    ) -> None:
        """Write the wanted blocks' LLRs, each without its own prior. Leave the rest as they are.

        wanted, rounds: (blocks, streams); a round below 0 is a silent stream.
        llrs: (blocks, streams, coded bits), laid out as for `demap`.
        """


class Detector(OneConstellation, Protocol):
    def detect_parts(self, belief: Belief, parts: Sequence[Part]) -> None:
        """As `detect`, with a part for every constellation on the air."""
