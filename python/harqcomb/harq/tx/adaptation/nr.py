"""Adaptation over NR codes and the set of streams, for any `retransmit` and any ACK groups.

The model: a packet passes once the SINRs of its rounds add up to a threshold. That threshold takes
the energy as spread evenly over all the different symbols sent so far, which covers Chase, IR and
any mix. What it leaves out, such as the detector, the outer loop learns from what decodes.
"""

from collections import deque

import numpy as np

from harqcomb.harq import cqi
from harqcomb.harq.layout import Layout
from harqcomb.harq.mcs import first_mcs
from harqcomb.harq.rank import RankReport, read_rank_report
from harqcomb.harq.transport import Transport
from harqcomb.harq.tx.adaptation.policy import JUMP, has_jumped, linear, persistence
from harqcomb.harq.tx.adaptation.streams import StreamPlan
from harqcomb.simd import Floats, Integers, Mask

_MEMORY = 32  # frames
_SAMPLES = 3  # packets of each frame that stand for its fading
_GAP_DB = 0.75  # of the codes from the capacity of their constellation, where half pass
_CANCELLING_DB = 0.8  # a first guess of what cancellation gains where there is no order
_WATERFALL_DB = 0.45  # the scale of the logistic curve from failing to passing
_STEP_DB = 0.5  # of the outer loop, if a whole frame goes against all expectation
_MARGINS_DB = -6.0, 20.0
# A packet that fails with a lower chance than this was more likely hit than misjudged.
_UNLIKELY, _WEIGHT_OF_A_HIT = 0.02, 0.25
_ROUND_COST = 0.02  # an exponent: of two choices that carry as much, the quicker is better
_HOLDING_UP = 0.2  # the same, for a stream whose failures keep later ones from their gain
_GOLDEN = (5**0.5 - 1) / 2
_TRIAL_PERIOD, _RIVAL_SHARE = 12, 0.8


def _thresholds(layout: Layout, combines: bool) -> Floats:
    """(rounds,) dB: the sum of SINRs at which half the packets should have passed."""
    counts = range(1, len(layout.positions) + 1)
    # How many rounds' worth of different bits have been sent.
    spread = np.array([np.count_nonzero(np.bincount(layout.positions[:n].ravel())) for n in counts])
    spread = spread / layout.coded_bits if combines else np.ones(len(counts))
    qpsk = cqi.snr_for(layout.code.k / layout.coded_bits / spread, 2) + _GAP_DB
    each_symbol = cqi.snr_for(cqi.information(qpsk, 2), layout.bits_per_symbol)
    return np.asarray(each_symbol + 10 * np.log10(spread if combines else counts))


def _failing(excess_db: Floats) -> Floats:
    return np.asarray(0.5 - 0.5 * np.tanh(excess_db / (2 * _WATERFALL_DB)))


class NrAdaptation:
    """Chooses the streams and each one's MCS anew after the feedback on every frame.

    margins: (streams, 2, rows) dB that the outer loop adds to the thresholds of first rounds, and
    of later ones. streams: (streams,), those in use.
    """

    def __init__(self, transport: Transport, prefix_bytes: int) -> None:
        """prefix_bytes: those of a packet that carry no user data."""
        settings, rows = transport.settings, np.arange(len(transport.table))
        self._shape, self._lag = (transport.groups, settings.streams), settings.processes
        combines = settings.combiner != "none"
        self._thresholds = np.stack([_thresholds(each, combines) for each in transport.layouts], 1)
        self._later = np.minimum(np.arange(settings.rounds), 1)
        self._sizes = np.maximum(np.array(transport.packet_bytes) - prefix_bytes, 1)
        top, self._cancels = transport.layouts[-1], settings.cancellation not in ("none", "decoded")
        most_bits = top.code.k / top.length / settings.layers_per_packet
        self._plan = StreamPlan(settings.streams, most_bits, cancels=self._cancels)
        # What one row's packets show holds in part for all rows, and most for its neighbours.
        self._likeness = 0.2 + 0.8 * np.exp(-(((rows[:, None] - rows) / 4) ** 2))
        self._started = [0] * settings.streams
        # For each stream, the best row and its rival.
        self._rows = [(first_mcs(settings),) * 2] * settings.streams
        # For each recent frame: (sets, streams) dB, and (_SAMPLES, streams) dB about that.
        self._frames: deque[tuple[Floats, Floats]] = deque(maxlen=_MEMORY)
        # For each process's packets: the rounds that were heard, and the sum of their SINRs.
        self._heard = np.zeros((settings.processes, *self._shape), np.int64)
        self._summed = np.zeros(self._heard.shape)
        self.margins = np.zeros((settings.streams, 2, len(rows)))

    @property
    def streams(self) -> Mask:
        return self._plan.streams

    @property
    def _unplanned_gain(self) -> float:
        return _CANCELLING_DB * (self._cancels and self.streams.sum() > 1 and not self._plan.order)

    def usable(self, rounds: Integers) -> Mask:
        """A stream that is no longer wanted first ends its packet, and has its group to itself."""
        clear = ~((rounds >= 0) & ~self.streams).any(axis=1, keepdims=True)
        return np.asarray(self.streams & clear)

    def choose(self, process: int, stream: int) -> int:
        """Now and then it tries the rival, whose margins would otherwise never be learnt."""
        self._started[stream] += 1
        return self._rows[stream][self._started[stream] % _TRIAL_PERIOD == 0]

    def learn(
        self, process: int, mcs: Integers, rounds: Integers, passed: Mask, report: bytes
    ) -> None:
        measured = read_rank_report(report, self._shape)
        heard, summed = self._heard[process], self._summed[process]
        going_on = (heard > 0) & (rounds >= heard)
        heard[:] = heard * going_on + 1
        gained = self._plan.gained(passed | (rounds < 0)) + self._unplanned_gain
        summed[:] = summed * going_on + linear(measured.packets + gained)
        # A packet with a round that was missed would teach the wrong threshold.
        self._correct(mcs, rounds, ~passed, summed, heard == rounds + 1)
        heard[passed | (rounds < 0)] = 0
        self._remember(measured, rounds >= 0)
        levels, spreads = map(np.array, zip(*self._frames, strict=True))
        self._plan.update(levels[-2 * JUMP :] - _GAP_DB, spreads[-2 * JUMP :])
        self._choose_rows(levels[:, self._plan.number], spreads)

    def _choose_rows(self, levels: Floats, spreads: Floats) -> None:
        """levels: (frames, streams) dB, oldest first. spreads: (frames, _SAMPLES, streams)."""
        plan, cleared = self._plan, 1.0
        for stream in plan.order or np.flatnonzero(plan.streams).tolist():
            # The share of transmissions in which all earlier streams pass gets the gain.
            lucky = np.arange(spreads[..., 0].size).reshape(-1, _SAMPLES) * _GOLDEN % 1 < cleared
            offsets = spreads[..., stream] + plan.gains[stream] * lucky + self._unplanned_gain
            cost = _HOLDING_UP if stream in plan.order[:-1] else _ROUND_COST
            self._rows[stream], rounds = self._best(stream, levels[:, stream], offsets, cost)
            cleared /= rounds

    def _correct(
        self, mcs: Integers, rounds: Integers, failed: Mask, summed: Floats, usable: Mask
    ) -> None:
        """The outer loop. Later rounds count too, or an MCS whose first round is meant to fail
        would never be found wrong."""
        stream, row, sent = np.nonzero(usable)[1], mcs[usable], rounds[usable]
        where = stream, self._later[sent], row
        excess = 10 * np.log10(summed[usable]) - self._thresholds[sent, row] - self.margins[where]
        expected = _failing(excess)
        surprise = failed[usable] - np.maximum(expected, _UNLIKELY / 2)
        surprise[failed[usable] & (expected < _UNLIKELY)] *= _WEIGHT_OF_A_HIT
        sums, counts = np.zeros((2, *self.margins.shape))
        np.add.at(sums, where, surprise)
        np.add.at(counts, where, 1)
        steps = _STEP_DB * sums / np.maximum(counts, 3)
        self.margins += (steps + 0.2 * steps[:, ::-1]) @ self._likeness
        np.clip(self.margins, *_MARGINS_DB, out=self.margins)

    def _remember(self, report: RankReport, active: Mask) -> None:
        spread = np.zeros((_SAMPLES, self._shape[1]))
        for stream, (met, sent) in enumerate(zip(report.packets.T, active.T, strict=True)):
            if len(own := met[sent]):
                quantiles = (2 * np.arange(_SAMPLES) + 1) * len(own) // (2 * _SAMPLES)
                spread[:, stream] = np.sort(own)[quantiles] - own.mean()
        self._frames.append((report.sets, spread))
        if has_jumped(np.array([levels.max() for levels, _ in self._frames])):
            self._frames = deque(list(self._frames)[-JUMP:], _MEMORY)

    def _best(
        self, stream: int, levels: Floats, spreads: Floats, round_cost: float
    ) -> tuple[tuple[int, int], float]:
        """The best row, and the best of those that would take fewer rounds if that comes close.
        Also gives the mean rounds of the best.

        levels: (frames,) dB, oldest first. spreads: (frames, _SAMPLES) dB about them.
        """
        lag = self._lag
        if len(levels) > lag + JUMP:
            levels = levels + persistence(levels[:-lag], levels[lag:]) * (levels[-1] - levels)
        samples, rounds = linear(levels[:, None] + spreads).ravel(), len(self._later)
        # Each later round of a sample fades as a sample of another frame did.
        others = np.arange(len(samples)) + (5 * _SAMPLES + 1) * np.arange(rounds)[:, None]
        summed = 10 * np.log10(samples.take(others, mode="wrap").cumsum(axis=0))
        needed = self._thresholds + self.margins[stream, self._later]
        excess = summed.astype(np.float32)[:, None] - needed.astype(np.float32)[..., None]
        left = np.minimum.accumulate(_failing(excess).mean(axis=2))
        transmissions = 1 + left[:-1].sum(axis=0)
        # Where nothing is likely to pass, the most robust row is the best guess.
        delivered = np.where(left[-1] < 0.95, self._sizes * (1 - left[-1]), 0)
        goodput = delivered / transmissions ** (1 + round_cost)
        best = int(goodput.argmax())
        quicker = goodput * (transmissions < transmissions[best] - 0.5)
        rival = int(quicker.argmax()) if quicker.max() > _RIVAL_SHARE * goodput[best] else best
        return (best, rival), float(transmissions[best])
