"""What every detector offers."""

from typing import NamedTuple, Protocol

from harqcomb.combining.base import Belief
from harqcomb.simd import Floats, Integers, Mask


class Priors(NamedTuple):
    """What the decoder says of each sent bit, as LLRs laid out like the detector's own.

    extrinsic: without what the detector last said of that bit. posterior: with it.
    """

    extrinsic: Floats
    posterior: Floats


class Detector(Protocol):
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
