"""The symbol-level memory of one HARQ process."""

import copy

import numpy as np

from harqcomb.combining.base import ZERO_FORCING_PRIOR, Belief
from harqcomb.combining.joint import JointBelief
from harqcomb.combining.kalman import KalmanBelief
from harqcomb.combining.plugin import PluginBelief
from harqcomb.combining.qr import QrBelief
from harqcomb.combining.stacked import StackedBelief
from harqcomb.harq.format import Codewords, TransportFormat
from harqcomb.harq.grant import NO_ROUND, Transmission
from harqcomb.observation import Observation
from harqcomb.settings import Settings
from harqcomb.settings.groups.link import detects_jointly
from harqcomb.settings.plugins import Plugin
from harqcomb.simd import Bits, Integers, Mask


def combines_symbols(settings: Settings) -> bool:
    return settings.combiner not in ("none", "llr")


def llr_depth(transport: TransportFormat) -> int:
    """How many transmissions of a packet the decoder takes LLRs from."""
    settings = transport.settings
    if settings.combiner == "none" or (combines_symbols(settings) and transport.always_repeats):
        return 1
    return settings.rounds


def new_belief(transport: TransportFormat) -> Belief:
    settings, sizes = transport.settings, (transport.vectors, transport.settings.layers)
    prior = ZERO_FORCING_PRIOR if settings.detector == "zf" else 1.0
    if isinstance(settings.combiner, Plugin):
        return PluginBelief(settings.combiner.target, *sizes, prior)
    if settings.combiner == "stacked":
        return StackedBelief(*sizes, prior, llr_depth(transport))
    return (QrBelief if settings.combiner == "qr" else KalmanBelief)(*sizes, prior)


class SymbolBuffer:
    """A belief, and which code blocks it has been told for certain.

    Without symbol-level combining, the belief holds one transmission only.
    transmission: the last that was combined. known: (blocks, streams).
    """

    transmission: Transmission

    def __init__(self, transport: TransportFormat) -> None:
        settings = transport.settings
        self._transport, self._remembers = transport, combines_symbols(settings)
        self._joint: JointBelief | None = None
        if detects_jointly(settings):
            sizes = transport.vectors, settings.layers, settings.rounds, transport.shape
            self._joint = JointBelief(*sizes)
        self.belief = self._joint or new_belief(transport)
        self.known = np.zeros(transport.shape, bool)
        self._codewords: Bits | None = None  # of the known blocks, for a joint belief

    def combine(self, transmission: Transmission, earlier: Integers, seen: Observation) -> None:
        """earlier: (blocks, streams), from the process's `History`. seen: with symbols in slots."""
        transport, self.transmission = self._transport, transmission
        if not self._remembers:
            earlier = np.full_like(earlier, NO_ROUND)
        if self._joint:
            self._joint.advance(earlier, transmission.rounds)
        self.belief.update(transport.changes(transmission, earlier), seen)
        if np.count_nonzero(self.known):
            self.known = self.known & transport.is_repeated(transmission, earlier)
        if self._codewords is not None:
            # A joint belief has yet to be told the symbols that known bits make in this round.
            self._tell(self.belief, transmission, self.known, {0: self._codewords})

    def cancel(self, blocks: Mask, codewords: Codewords) -> None:
        """Tell the belief the symbols of (blocks, streams) that it does not yet know."""
        self._tell(self.belief, self.transmission, blocks, codewords)
        if self._joint:
            for part, rounds in zip(self._joint.parts[1:], self._joint.rounds[1:], strict=True):
                then = self.transmission._replace(rounds=rounds)
                self._tell(part, then, blocks & then.active, codewords)
            before = codewords[0] if self._codewords is None else self._codewords
            self._codewords = np.where(blocks[..., None], codewords[0], before)
        self.known = self.known | blocks

    def _tell(self, belief: Belief, sent: Transmission, blocks: Mask, codewords: Codewords) -> None:
        if blocks.any():
            symbols = self._transport.modulate(sent, codewords, blocks)
            belief.condition(self._transport.symbol_mask(sent, blocks), symbols)

    def fork(self) -> "SymbolBuffer":
        """A copy to cancel guesses from, which may be wrong and must not be remembered."""
        twin = copy.copy(self)
        if self._joint:
            twin.belief = twin._joint = self._joint.copy()
        else:
            twin.belief = self.belief.copy()
        return twin
