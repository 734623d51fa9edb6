"""The symbol-level memory of one HARQ process."""

import copy

import numpy as np

from harqcomb.combining.base import ZERO_FORCING_PRIOR, Belief
from harqcomb.combining.kalman import KalmanBelief
from harqcomb.combining.qr import QrBelief
from harqcomb.combining.stacked import StackedBelief
from harqcomb.combining.triangular import TriangularBelief
from harqcomb.harq.layout import Layout
from harqcomb.harq.transmission import NO_ROUND, History, Transmission
from harqcomb.observation import Observation
from harqcomb.settings import Settings
from harqcomb.simd import Bits, Mask


def combines_symbols(settings: Settings) -> bool:
    return settings.combiner not in ("none", "llr")


def llr_depth(settings: Settings, layout: Layout) -> int:
    """How many transmissions of a packet the decoder takes LLRs from."""
    if settings.combiner == "none" or (combines_symbols(settings) and layout.repeats.all()):
        return 1
    return settings.rounds


def new_belief(settings: Settings, layout: Layout) -> Belief:
    prior = ZERO_FORCING_PRIOR if settings.detector == "zf" else 1.0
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

    def combine(self, transmission: Transmission, observation: Observation) -> Belief:
        earlier = self._history.follow(transmission)
        if not self._remembers:
            earlier[:] = NO_ROUND
        self.rounds = transmission.rounds
        self.belief.update(self._layout.changes(earlier, self.rounds), observation)
        if self.known.any():
            same = self._layout.repeats.all(axis=2)[earlier, self.rounds]
            self.known &= (earlier >= 0) & same
        return self.belief

    def cancel(self, blocks: Mask, codewords: Bits) -> Mask:
        """Tell the belief the symbols of some blocks. Gives those that were news to it.

        blocks: (blocks, streams). codewords: (blocks, streams, n).
        """
        news = blocks & ~self.known & (self.rounds >= 0)
        if news.any():
            symbols = self._layout.modulate(codewords, np.where(news, self.rounds, NO_ROUND))
            self.belief.condition(self._layout.symbol_mask(news), symbols)
            self.known = self.known | news
        return news

    def fork(self) -> "SymbolBuffer":
        """A copy to cancel guesses from, which may be wrong and must not be remembered."""
        assert isinstance(self.belief, TriangularBelief)
        twin = copy.copy(self)
        twin.belief, twin.known = self.belief.copy(), self.known.copy()
        return twin
