"""Counts that add up exactly, and the rates and intervals that follow from them.

Packets that share a frame, a fade or a combiner's state fail together, so a binomial interval
would be too narrow. Runs are independent. Every rate is a ratio of two sums over runs, and its
variance is measured between runs.
"""

import math
import operator
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from scipy.special import stdtrit

from harqcomb.simd import Integers

WORK = ("detections", "decodings", "iterations", "refinings", "refining_operations")
CHOICE = "choice "  # starts the name of each total of packets that link adaptation chose for


class RunCounts(NamedTuple):
    """A row for each run. The first three have a column for each round."""

    tried: Integers  # packets that entered the round undecoded
    failed: Integers  # and left it undecoded
    bit_errors: Integers  # in those that entered it
    transmissions: Integers
    slots: Integers  # transmissions, and frames in which the stream was blanked
    undetected: Integers


class Volume(NamedTuple):
    """Payload bits, since packets may differ in size. A row for each run."""

    tried: Integers  # in the packets of `RunCounts.tried`
    delivered: Integers
    uses: int  # of the channel, in a frame
    streams: int


class Errors(NamedTuple):
    """What is wrong before the decoder and after it. A row for each run."""

    residual: Integers  # payload bits of all packets, with a column for each round
    uncoded: Integers | None  # as `UncodedErrors.counts`
    bits_per_symbol: int


class Ratio(NamedTuple):
    """Sums over runs of a numerator a and a denominator b, and of their products."""

    a: int = 0
    b: int = 0
    aa: int = 0
    ab: int = 0
    bb: int = 0

    @classmethod
    def of(cls, numerators: Integers, denominators: Integers) -> "Ratio":
        """numerators, denominators: (runs,) counts."""
        a, b = numerators.astype(object), denominators.astype(object)
        return cls(a.sum(), b.sum(), a @ a, a @ b, b @ b)

    @property
    def value(self) -> float | None:
        return self.a / self.b if self.b else None

    def _variance(self, runs: int) -> float:
        scatter = self.aa * self.b**2 - 2 * self.ab * self.a * self.b + self.bb * self.a**2
        return scatter / self.b**4 * runs / (runs - 1)

    def share_interval(self, runs: int, clump: float) -> list[float] | None:
        """A 95% Wilson interval on the effective sample size, with Student's quantile.

        clump: how many of the things counted may fail as one. It stands in for the variance when
        none or all did.
        """
        if not self.b:
            return None
        if runs < 2:
            return [0.0, 1.0]
        share, variance = self.a / self.b, self._variance(runs)
        size = min(self.b, share * (1 - share) / variance) if variance else self.b / clump
        width = float(stdtrit(runs - 1, 0.975)) ** 2 / size
        half = math.sqrt(width * share * (1 - share) + width**2 / 4)
        low, high = ((share + width / 2 + side * half) / (1 + width) for side in (-1, 1))
        return [min(max(low, 0.0), share), max(min(high, 1.0), share)]

    def mean_interval(self, runs: int) -> list[float] | None:
        if runs < 2:
            return None
        half = float(stdtrit(runs - 1, 0.975)) * math.sqrt(self._variance(runs))
        return [self.a / self.b - half, self.a / self.b + half]


@dataclass(frozen=True)
class Tally:
    """The counts of batches 0 to `batches` - 1 of one point, or of one batch."""

    batches: int = 0
    runs: int = 0
    packet_bits: int = 0
    ratios: dict[str, Ratio] = field(default_factory=dict)
    totals: Counter[str] = field(default_factory=Counter)

    @classmethod
    def of_runs(
        cls,
        counts: RunCounts,
        packet_bits: int,
        work: dict[str, int],
        volume: Volume | None = None,
        errors: Errors | None = None,
    ) -> "Tally":
        """packet_bits: of the largest packet. Without `volume` there is no goodput."""
        bits = volume.tried if volume else counts.tried * packet_bits
        packets = counts.tried[:, 0]
        delivered = packets - counts.failed[:, -1] - counts.undetected
        ratios = {
            "throughput": Ratio.of(delivered, counts.transmissions),
            "occupancy": Ratio.of(delivered, counts.slots),
            "mean_rounds": Ratio.of(counts.transmissions, packets),
        }
        for index, (tried, failed) in enumerate(zip(counts.tried.T, counts.failed.T, strict=True)):
            ratios[f"undecoded {index + 1}"] = Ratio.of(failed, packets)
            ratios[f"bler {index + 1}"] = Ratio.of(failed, tried)
            ratios[f"ber {index + 1}"] = Ratio.of(counts.bit_errors[:, index], bits[:, index])
        if volume:
            # Every stream has a slot in each frame.
            ratios["goodput"] = Ratio.of(
                volume.delivered * volume.streams, counts.slots * volume.uses
            )
        if errors:
            for index, wrong in enumerate(errors.residual.T):
                ratios[f"residual_ber {index + 1}"] = Ratio.of(wrong, bits[:, 0])
        if errors and errors.uncoded is not None:
            wrong_bits, wrong_symbols, symbols = errors.uncoded.T
            ratios["uncoded_ber"] = Ratio.of(wrong_bits, symbols * errors.bits_per_symbol)
            ratios["uncoded_ser"] = Ratio.of(wrong_symbols, symbols)
        totals = Counter(work | {"undetected": int(counts.undetected.sum())})
        return cls(1, len(packets), packet_bits, ratios, totals)

    def __add__(self, other: "Tally") -> "Tally":
        ratios = {
            name: Ratio(*map(operator.add, self.ratios.get(name, Ratio()), ratio))
            for name, ratio in other.ratios.items()
            # A file of an earlier release lacks some, and a ratio must be of all the runs.
            if name in self.ratios or not self.batches
        }
        sizes = self.batches + other.batches, self.runs + other.runs, other.packet_bits
        return Tally(*sizes, ratios, self.totals + other.totals)

    @property
    def packets(self) -> int:
        return self.ratios.get("mean_rounds", Ratio()).b

    def undecoded(self, after_round: int) -> int:
        return self.ratios.get(f"undecoded {after_round}", Ratio()).a

    def measures(self, rounds: int, streams: int, fade: float = 1) -> dict[str, Any]:
        """The documented keys of a point. A rate with nothing to count is None.

        fade: the frames that one fade lasts.
        """
        together = streams * min(fade, self.totals["frames"] / self.runs)
        result: dict[str, Any] = {"packets": self.packets}
        clumps = {"undecoded": together, "bler": together, "ber": together * self.packet_bits}
        if "residual_ber 1" in self.ratios:
            clumps["residual_ber"] = clumps["ber"]
        for name, clump in clumps.items():
            ratios = [self.ratios[f"{name} {index + 1}"] for index in range(rounds)]
            result[name] = [ratio.value for ratio in ratios]
            result[f"{name}_ci"] = [ratio.share_interval(self.runs, clump) for ratio in ratios]
        for name in ("uncoded_ber", "uncoded_ser"):
            if ratio := self.ratios.get(name):
                result[name] = ratio.value
                clump = together * ratio.b / self.packets
                result[f"{name}_ci"] = ratio.share_interval(self.runs, clump)
        throughput, mean_rounds = self.ratios["throughput"], self.ratios["mean_rounds"]
        occupancy, frames = self.ratios["occupancy"], self.totals["frames"]
        fed_back = self.totals["feedback_cost_bits"] / frames
        delivered = streams * occupancy.a / occupancy.b
        if goodput := self.ratios.get("goodput"):
            interval = goodput.mean_interval(self.runs)
            result["goodput"] = goodput.value
            result["goodput_ci"] = interval and [max(interval[0], 0.0), interval[1]]
        if chosen := sorted(name for name in self.totals if name.startswith(CHOICE)):
            result["choices"] = {
                name.removeprefix(CHOICE): self.totals[name] / self.packets for name in chosen
            }
        return result | {
            "per": result["undecoded"][-1],
            "per_ci": result["undecoded_ci"][-1],
            "throughput": throughput.value,
            "throughput_ci": throughput.share_interval(self.runs, together),
            "packets_per_frame": delivered,
            "mean_rounds": mean_rounds.value,
            "mean_rounds_ci": mean_rounds.mean_interval(self.runs),
            "undetected": self.totals["undetected"],
            "short_runs": self.totals["short_runs"],
            "frames": frames,
            "frames_missed": self.totals["frames_missed"],
            "feedback_cost_bits": fed_back,
            "feedback_cost_ratio": fed_back / (delivered * self.packet_bits) if delivered else None,
            "work": {name: self.totals[name] / frames for name in WORK},
        }

    def to_json(self) -> dict[str, Any]:
        ratios = {name: list(ratio) for name, ratio in self.ratios.items()}
        return vars(self) | {"ratios": ratios, "totals": dict(self.totals)}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Tally":
        ratios = {name: Ratio(*map(int, sums)) for name, sums in stored["ratios"].items()}
        totals = Counter({name: int(count) for name, count in stored["totals"].items()})
        sizes = (int(stored[name]) for name in ("batches", "runs", "packet_bits"))
        tally = cls(next(sizes), next(sizes), next(sizes), ratios, totals)
        if not 0 < tally.batches <= tally.runs:
            raise ValueError("every batch has a run")
        return tally
