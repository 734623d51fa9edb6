"""Which streams a sender uses, and in which order it expects them to be decoded."""

import numpy as np

from harqcomb.harq.rank import stream_sets
from harqcomb.harq.tx.adaptation.policy import linear
from harqcomb.simd import Floats, Mask

_STREAM_COST = 0.15  # bits a symbol that a stream must add, to be worth its place
_HYSTERESIS = 0.07  # bits a symbol, in favour of the streams in use
# Of what ideal cancellation would add to a set of streams, the share that is counted on.
_SHARE_IF_STEADY, _SHARE_IF_FADING = 0.8, 0.4
_STEADY_DB = 1.2  # the most that SINRs may scatter, for an order to be planned


class StreamPlan:
    """The set of streams with the most capacity and, on a steady channel, an order among them.

    A stream that is decoded after others have been cancelled meets a higher SINR, and can carry
    more. In fast fading any stream may pass first, so there is no order.

    number: of the set, among `stream_sets`. order: its streams, first to last, or empty.
    gains: (streams,) dB that each gains once those before it are cancelled.
    """

    def __init__(self, streams: int, most_bits: float, *, cancels: bool) -> None:
        """most_bits: that a symbol can carry. cancels: the receiver cancels what has passed."""
        self._sets, self._most_bits = stream_sets(streams), most_bits
        self._numbers = {each.tobytes(): number for number, each in enumerate(self._sets)}
        self._orders = cancels and len(self._sets) == 2**streams - 1
        self.number, self.gains = 0, np.zeros(streams)
        self.order: list[int] = []

    @property
    def streams(self) -> Mask:
        """(streams,): those in use."""
        return np.asarray(self._sets[self.number])

    def update(self, levels: Floats, spreads: Floats) -> None:
        """levels: (frames, sets, streams) dB, less the codes' gap from capacity.

        spreads: (frames, samples, streams) dB, of single packets about them.
        """
        bits = np.minimum(np.log2(1 + linear(levels)), self._most_bits).mean(axis=0)
        scatter = (levels[:, :, None] + spreads[:, None]).std(axis=(0, 2))
        steady = (scatter * self._sets).max(axis=1) < _STEADY_DB * (1.3 if self.order else 1)
        worth = ((bits - _STREAM_COST) * self._sets).sum(axis=1)
        if self._orders:
            more = self._bits_in_turn(bits) - (bits * self._sets).sum(axis=1)
            worth += more * np.where(steady, _SHARE_IF_STEADY, _SHARE_IF_FADING)
        worth[self.number] += _HYSTERESIS
        self.number = int(worth.argmax())
        if self._orders and self.streams.sum() > 1 and steady[self.number]:
            self._put_in_order(levels.mean(axis=0))
        else:
            self.order, self.gains = [], np.zeros_like(self.gains)

    def _bits_in_turn(self, bits: Floats) -> Floats:
        """(sets,): what each carries if every stream is cancelled before the next is detected.

        bits: (sets, streams), with nothing cancelled.
        """
        totals = np.zeros(len(self._sets))
        for number, streams in enumerate(self._sets):
            left = streams.copy()
            for stream in np.flatnonzero(streams).tolist():
                totals[number] += bits[self._numbers[left.tobytes()], stream]
                left[stream] = False
        return totals

    def _put_in_order(self, levels: Floats) -> None:
        """The strongest first. levels: (sets, streams) dB."""
        together, left = levels[self.number], self.streams.copy()
        # Streams that are nearly level keep their places.
        strength = together.copy()
        strength[self.order] -= np.arange(len(self.order))
        self.order = sorted(np.flatnonzero(left).tolist(), key=lambda stream: -strength[stream])
        self.gains = np.zeros_like(self.gains)
        for stream in self.order:
            self.gains[stream] = levels[self._numbers[left.tobytes()], stream] - together[stream]
            left[stream] = False

    def gained(self, passed: Mask) -> Floats:
        """(groups, streams) dB that cancellation gave, from which packets have passed."""
        gained, cleared = np.zeros(passed.shape), np.ones(len(passed), bool)
        for stream in self.order:
            gained[:, stream] = self.gains[stream] * cleared
            cleared &= passed[:, stream]
        return gained
