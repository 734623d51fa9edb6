"""Finding the SNR at which a receiver reaches a throughput, from as few points as will do."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from harqcomb.experiments.claims import NOT_REACHED, Reading
from harqcomb.experiments.lab import Lab
from harqcomb.settings import Settings

_TYPICAL_SLOPE = 0.06  # throughput a dB. It only steers the search.
_LONGEST_STRIDE = 4.0
_MOST_STEPS = 12


class Curve:
    """One receiver's throughput at whole decibels, measured only where it is asked for.

    name: of the results file, which the receivers of one link share.
    """

    def __init__(
        self, lab: Lab, name: str, label: str, settings: Mapping[str, Any], packets: int
    ) -> None:
        self._lab, self._name, self._label, self._packets = lab, name, label, packets
        self.settings = Settings.from_mapping(settings, simulation=True)
        self._points: dict[float, dict[str, Any]] = {}

    def reach(self, level: float, start: float) -> Reading:
        """Interpolates between the two neighbours on either side of a level. start: a guess."""
        guess = start
        for _ in range(_MOST_STEPS):
            if self._points:
                guess = self._guess(level)
            low = math.floor(guess)
            if missing := {low, low + 1} - set(self._points):
                self._measure(missing)
                continue
            ends = self._points[low], self._points[low + 1]
            slope = ends[1]["throughput"] - ends[0]["throughput"]
            widths = [np.ptp(point["throughput_ci"]) / 2 for point in ends]
            return Reading(
                guess, math.hypot(*widths * np.array([low + 1 - guess, guess - low])) / slope
            )
        return NOT_REACHED

    def value_at(self, measure: str, snr: float) -> float:
        snrs = sorted(self._points)
        return float(np.interp(snr, snrs, [self._points[each][measure] or 0 for each in snrs]))

    def at(self, snr: float) -> Settings:
        return replace(self.settings, snr=snr)

    def _guess(self, level: float) -> float:
        snrs = np.array(sorted(self._points))
        values = np.array([self._points[snr]["throughput"] for snr in snrs])
        for i in np.flatnonzero((values[:-1] <= level) & (level < values[1:])):
            return float(np.interp(level, values[i : i + 2], snrs[i : i + 2]))
        end = 0 if values[0] > level else -1
        stride = (level - values[end]) / _TYPICAL_SLOPE
        return float(snrs[end] + np.clip(stride, -_LONGEST_STRIDE, _LONGEST_STRIDE))

    def _measure(self, snrs: set[int]) -> None:
        given = {name: value for name, value in self.settings.to_mapping().items() if name != "snr"}
        results = self._lab.sweep(
            self._name, sorted(snrs), {self._label: given}, packets=self._packets
        )
        for point in results.points:
            # A resumed file may hold more, and must not lead the search another way.
            if point["receiver"] == self._label and point["snr_db"] in snrs:
                self._points[point["snr_db"]] = point
