"""Adaptation over the WiMAX rates, with Chase and one packet on each stream."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from harqcomb.harq import cqi
from harqcomb.harq.layout import Layout
from harqcomb.harq.mcs import MODULATIONS, WIMAX_RATES, first_mcs
from harqcomb.harq.transport import Transport
from harqcomb.harq.tx.adaptation.policy import JUMP, has_jumped, linear, persistence
from harqcomb.simd import Floats, Integers, Mask

_MODULATION = np.arange(len(MODULATIONS)).repeat(len(WIMAX_RATES))
_MEMORY = 64  # first rounds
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
        if has_jumped(pairs[:, 1, -1]):
            self._pairs, pairs = deque(list(self._pairs)[-JUMP:], _MEMORY), pairs[-JUMP:]
        before, after = pairs.swapaxes(0, 1)
        self.first = linear(after + persistence(before[:, -1], after[:, -1]) * (met - before))

    def add_later(self, before: Floats, after: Floats) -> None:
        gain = (linear(after) - linear(before)) / self.first.mean(axis=0)
        self._gains_seen = min(self._gains_seen + 1, _MEMORY // 2)
        self._gain += (gain.clip(0, _LARGEST_GAIN) - self._gain) / self._gains_seen

    def by_round(self, rounds: int) -> Floats:
        """(rounds, samples, modulations) in dB. Each round of a sample fades as another did."""
        count = len(self.first)
        added = self.first[(np.arange(count) + 7 * np.arange(rounds)[:, None]) % count]
        added[1:] *= self._gain
        return 10 * np.log10(added.cumsum(axis=0))


@dataclass
class _Packet:
    """One that is under way."""

    mcs: int
    known: Floats | None  # the latest first round when it was chosen
    reached: Floats | None = None  # its quality after the last round that was heard


class WimaxAdaptation:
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

    def usable(self, rounds: Integers) -> Mask:
        return np.ones(rounds.shape, bool)

    def choose(self, process: int, stream: int) -> int:
        forecast, mcs = self._forecasts[stream], self._first
        if forecast.latest is not None:
            met = forecast.by_round(self._rounds)[..., _MODULATION]
            left = _failing(met - self._thresholds - self.margins[stream]).mean(axis=1)
            mcs = int(np.argmax(self._sizes * (1 - left[-1]) / (1 + left[:-1].sum(axis=0))))
        self._undecoded[process, stream] = _Packet(mcs, forecast.latest)
        return mcs

    def learn(
        self, process: int, mcs: Integers, rounds: Integers, passed: Mask, report: bytes
    ) -> None:
        rounds, passed = rounds[0], passed[0]
        for stream, met in enumerate(cqi.read(report)):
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
