"""What every detector is given, and what it offers."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Protocol

from harqcomb.combining.base import Belief
from harqcomb.simd import Floats, Integers, Mask


class Priors(NamedTuple):
    """What the decoder says of each sent bit, as (blocks, streams, coded bits) LLRs.

    extrinsic: without what the detector last said of that bit. posterior: with it.
    """

    extrinsic: Floats
    posterior: Floats


class Part(NamedTuple):
    """The code blocks of one constellation. They start at vector 0, and may end before the belief.

    wanted: (blocks, streams), those to detect.
    llrs: (blocks, streams, coded bits), to write to, laid out as for `demap`.
    rounds: (blocks, streams); negative where the entry is silent or belongs to another part.
    """

    bits_per_symbol: int
    wanted: Mask
    llrs: Floats
    rounds: Integers
    priors: Priors | None = None

    def block_length(self, belief: Belief) -> int:
        """The vectors of one code block. Refuses a part that does not fit the belief."""
        blocks, streams, coded_bits = shape = self.llrs.shape
        length, rest = divmod(coded_bits * streams, belief.layers * self.bits_per_symbol)
        if rest or belief.layers % streams or not 0 < blocks * length <= belief.vectors:
            raise ValueError(
                f"{shape} LLRs of {self.bits_per_symbol} bits a symbol do not fit a belief of "
                f"{belief.vectors} vectors and {belief.layers} layers"
            )
        if not self.wanted.shape == self.rounds.shape == (blocks, streams):
            raise ValueError(f"the wanted blocks or the rounds do not fit {shape} LLRs")
        if self.priors and not self.priors.extrinsic.shape == self.priors.posterior.shape == shape:
            raise ValueError(f"the priors do not fit {shape} LLRs")
        return int(length)


class SoftDetector(Protocol):
    """Turns a belief about transmit vectors into the LLRs of their bits."""

    @abstractmethod
    def detect(self, belief: Belief, parts: Sequence[Part]) -> None:
        """Write the wanted blocks' LLRs, each without its own prior. Leave the rest as they are.

        parts: one for every constellation on the air, even if none of its blocks is wanted.
        Within a tile, a stream keeps to one constellation.
        """


def only_part(parts: Sequence[Part], detector: str) -> Part:
    """The one part that is on the air, for a detector that cannot take more."""
    on_air = [part for part in parts if (part.rounds >= 0).any()]
    if len(on_air) > 1:
        sizes = " and ".join(str(1 << part.bits_per_symbol) for part in on_air)
        raise ValueError(
            f"{detector} takes one constellation, but this frame mixes those of {sizes} points"
        )
    return (on_air or parts)[0]
