"""The sender's choice of MCS for each new packet.

A fixed target for first-round errors wastes what HARQ offers: on a MIMO channel a second round
can more than double what gets through. So the MCS is the one with the most expected goodput
over all rounds, and the outer loop keeps the errors at what that expectation assumes.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from harqcomb.harq import cqi
from harqcomb.harq.layout import Layout
from harqcomb.harq.mcs import MODULATIONS, WIMAX_RATES, first_mcs
from harqcomb.harq.transport import Transport
from harqcomb.simd import Floats, Integers, Mask

_MODULATION = np.arange(len(MODULATIONS)).repeat(len(WIMAX_RATES))
_MEMORY = 64  # first rounds
_JUMP = 4  # so many first rounds in a row, all far to one side, mean a new channel
_WATERFALL_DB = 1.0  # from all packets failing to all passing
_STEP_DB = 0.25  # of the outer loop, for an error that was not expected at all
# Expecting a few errors where there are none lets the margin come down again on a steady channel.
_FEWEST_ERRORS = 0.02
_MARGINS_DB = -3.0, 20.0
_LARGEST_GAIN = 16.0


def _threshold(layout: Layout) -> float:
    """The quality at which half the packets should pass. The outer loop corrects it.

    With QPSK the WiMAX codes work about 1.4 dB from capacity at 2304 bits, and 2.1 dB at 576.
    With other modulations they need the same mutual information.
    """
    code = layout.code
    snr = cqi.snr_for(code.k / code.n, 2) + 0.7 + 0.7 * (2304 / code.n) ** 0.5
    return float(cqi.snr_for(cqi.information(snr, 2), layout.bits_per_symbol))


def _failing(excess_db: Floats) -> Floats:
    return np.clip(0.5 - excess_db / _WATERFALL_DB, 0, 1)


def _linear(decibels: Floats) -> Floats:
    return 10 ** (decibels / 10)


class _Forecast:
    """The qualities that a stream's next packet may meet. Their last axis is the modulation.

    latest: the newest first round, in dB. first: (samples, modulations), as power ratios.
    """

    def __init__(self) -> None:
        # Of recent first rounds: what was the latest when they were chosen, and what they met.
        self._pairs: deque[tuple[Floats, Floats]] = deque(maxlen=_MEMORY)
        self.latest: Floats | None = None
        self.first = np.ones((1, len(MODULATIONS)))
        # What a later round adds, over a first round's mean: 1 for MRC, and more where the
        # rounds together also part the layers.
        self._gain, self._gains_seen = np.ones(len(MODULATIONS)), 1

    def add_first(self, known: Floats | None, met: Floats) -> None:
        if known is None:
            known = self._pairs[0][0] if self._pairs else met
        self._pairs.append((known, met))
        self.latest = met
        pairs = np.array(self._pairs)
        if _has_jumped(pairs[:, 1, -1]):
            self._pairs, pairs = deque(list(self._pairs)[-_JUMP:], _MEMORY), pairs[-_JUMP:]
        before, after = pairs.swapaxes(0, 1)
        self.first = _linear(after + _persistence(before[:, -1], after[:, -1]) * (met - before))

    def add_later(self, before: Floats, after: Floats) -> None:
        gain = (_linear(after) - _linear(before)) / self.first.mean(axis=0)
        self._gains_seen = min(self._gains_seen + 1, _MEMORY // 2)
        self._gain += (gain.clip(0, _LARGEST_GAIN) - self._gain) / self._gains_seen

    def by_round(self, rounds: int) -> Floats:
        """(rounds, samples, modulations) in dB. Each round of a sample fades as another did."""
        count = len(self.first)
        added = self.first[(np.arange(count) + 7 * np.arange(rounds)[:, None]) % count]
        added[1:] *= self._gain
        return 10 * np.log10(added.cumsum(axis=0))


def _has_jumped(decibels: Floats) -> bool:
    earlier, recent = decibels[:-_JUMP], decibels[-_JUMP:]
    if len(earlier) < _JUMP:
        return False
    offsets = (recent - earlier.mean()) / (2.5 * earlier.std() + 1)
    return bool(offsets.min() > 1 or offsets.max() < -1)


def _persistence(before: Floats, after: Floats) -> float:
    """How much of a change in quality outlasts the round trip: the slope of a regression, or 0
    if that could be chance. It is near 1 in slow fading, and 0 in fast."""
    x, y = before - before.mean(), after - after.mean()
    xx, xy, yy = float(x @ x), float(x @ y), float(y @ y)
    return min(xy / xx, 1) if xy > 2.5 * (xx * yy / len(x)) ** 0.5 else 0.0


@dataclass
class _Packet:
    """One that is under way."""

    mcs: int
    known: Floats | None  # the latest first round when it was chosen
    reached: Floats | None = None  # its quality after the last round that was heard


class LinkAdaptation:
    """Chooses each new packet's MCS, for the most expected goodput over all rounds.

    margins: (streams,) dB that the outer loop adds to every threshold.
    """

    def __init__(self, transport: Transport) -> None:
        self._rounds, self._first = transport.settings.rounds, first_mcs(transport.settings)
        self._sizes = np.array(transport.packet_bytes)
        self._thresholds = np.array([_threshold(layout) for layout in transport.layouts])
        self._forecasts = [_Forecast() for _ in range(transport.settings.streams)]
        self._undecoded: dict[tuple[int, int], _Packet] = {}
        self.margins = np.zeros(transport.settings.streams)

    def choose(self, process: int, stream: int) -> int:
        """Start a packet. Gives its MCS."""
        forecast, mcs = self._forecasts[stream], self._first
        if forecast.latest is not None:
            met = forecast.by_round(self._rounds)[..., _MODULATION]
            left = _failing(met - self._thresholds - self.margins[stream]).mean(axis=1)
            mcs = int(np.argmax(self._sizes * (1 - left[-1]) / (1 + left[:-1].sum(axis=0))))
        self._undecoded[process, stream] = _Packet(mcs, forecast.latest)
        return mcs

    def learn(self, process: int, rounds: Integers, passed: Mask, qualities: bytes) -> None:
        """Take the feedback on a frame that was heard. rounds, passed: (1, streams)."""
        rounds, passed = rounds[0], passed[0]
        for stream, met in enumerate(cqi.read(qualities)):
            packet = self._undecoded.get((process, stream))
            if packet is None or rounds[stream] < 0:
                continue
            if packet.reached is None:
                self._forecasts[stream].add_first(packet.known, met)
            else:
                self._forecasts[stream].add_later(packet.reached, met)
            packet.reached = met
            self._correct(stream, packet.mcs, met, failed=not passed[stream])
            if passed[stream]:
                del self._undecoded[process, stream]

    def _correct(self, stream: int, mcs: int, met: Floats, *, failed: bool) -> None:
        """The outer loop. Later rounds count too, or an MCS whose first round is meant to fail
        would never be found wrong."""
        margin = self.margins[stream]
        expected = _failing(met[_MODULATION[mcs]] - self._thresholds[mcs] - margin)
        surprise = failed - max(float(expected), _FEWEST_ERRORS)
        self.margins[stream] = np.clip(margin + _STEP_DB * surprise, *_MARGINS_DB)
