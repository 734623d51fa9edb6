"""The symbol-level memory of one HARQ process."""

import copy

import numpy as np

from harqcomb.combining.base import ZERO_FORCING_PRIOR, Belief
from harqcomb.combining.joint import JointBelief
from harqcomb.combining.kalman import KalmanBelief
from harqcomb.combining.plugin import PluginBelief
from harqcomb.combining.qr import QrBelief
from harqcomb.combining.stacked import StackedBelief
from harqcomb.combining.triangular import TriangularBelief
from harqcomb.harq.grant import NO_ROUND, History, Transmission
from harqcomb.harq.layout import Layout
from harqcomb.observation import Observation
from harqcomb.settings import Settings
from harqcomb.settings.groups.link import detects_jointly
from harqcomb.settings.plugins import Plugin
from harqcomb.simd import Bits, Integers, Mask


def combines_symbols(settings: Settings) -> bool:
    return settings.combiner not in ("none", "llr")


def llr_depth(settings: Settings, layout: Layout) -> int:
    """How many transmissions of a packet the decoder takes LLRs from."""
    if settings.combiner == "none" or (combines_symbols(settings) and layout.repeats.all()):
        return 1
    return settings.rounds


def new_belief(settings: Settings, layout: Layout) -> Belief:
    if detects_jointly(settings):
        return JointBelief(layout.vectors, layout.layers, settings.rounds, layout.shape)
    prior = ZERO_FORCING_PRIOR if settings.detector == "zf" else 1.0
    if isinstance(settings.combiner, Plugin):
        return PluginBelief(settings.combiner.target, layout.vectors, layout.layers, prior)
    if settings.combiner == "stacked":
        return StackedBelief(layout.vectors, layout.layers, prior, llr_depth(settings, layout))
    form = QrBelief if settings.combiner == "qr" else KalmanBelief
    return form(layout.vectors, layout.layers, prior)


class SymbolBuffer:
    """Feeds a belief. Without symbol-level combining, the belief holds one transmission only."""

    def __init__(self, settings: Settings, layout: Layout) -> None:
        self.belief = new_belief(settings, layout)
        self._layout, self._remembers = layout, combines_symbols(settings)
        self._history = History()
        self.rounds = np.full(layout.shape, NO_ROUND)
        #: Blocks whose symbols the belief has been told.
        self.known = np.zeros(layout.shape, bool)
        self._codewords: Bits | None = None

    def combine(self, transmission: Transmission, observation: Observation) -> Belief:
        """observation: as received, with the symbols wherever SSA and SSC put them."""
        return self.combine_slots(transmission, self._layout.in_slots(observation, transmission))

    def combine_slots(self, transmission: Transmission, observation: Observation) -> Belief:
        """observation: from `Layout.in_slots`."""
        earlier = self._history.follow(transmission)
        if not self._remembers:
            earlier[:] = NO_ROUND
        self.rounds = transmission.rounds
        if isinstance(self.belief, JointBelief):
            self.belief.advance(earlier, self.rounds)
        self.belief.update(self._layout.changes(earlier, self.rounds), observation)
        if np.count_nonzero(self.known):
            same = self._layout.repeats.all(axis=2)[earlier, self.rounds]
            self.known &= (earlier >= 0) & same
        if self._codewords is not None:
            # A joint belief has yet to be told the symbols that known bits make in this round.
            self._tell(self.belief, self.known, self._codewords, self.rounds)
        return self.belief

    def cancel(self, blocks: Mask, codewords: Bits) -> Mask:
        """Tell the belief the symbols of some blocks. Gives those that were news to it.

        blocks: (blocks, streams). codewords: (blocks, streams, n).
        """
        news = blocks & ~self.known & (self.rounds >= 0)
        if news.any():
            self._tell(self.belief, news, codewords, self.rounds)
            if isinstance(self.belief, JointBelief):
                for part, rounds in zip(self.belief.parts[1:], self.belief.rounds[1:], strict=True):
                    self._tell(part, news & (rounds >= 0), codewords, rounds)
                before = codewords if self._codewords is None else self._codewords
                self._codewords = np.where(news[..., None], codewords, before)
            self.known = self.known | news
        return news

    def _tell(self, belief: Belief, blocks: Mask, codewords: Bits, rounds: Integers) -> None:
        if blocks.any():
            symbols = self._layout.modulate(codewords, np.where(blocks, rounds, NO_ROUND))
            belief.condition(self._layout.symbol_mask(blocks), symbols)

    def fork(self) -> "SymbolBuffer":
        """A copy to cancel guesses from, which may be wrong and must not be remembered."""
        assert isinstance(self.belief, TriangularBelief | JointBelief | PluginBelief)
        twin = copy.copy(self)
        twin.belief, twin.known = self.belief.copy(), self.known.copy()
        return twin
