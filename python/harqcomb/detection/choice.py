"""Detectors by name."""

from collections.abc import Sequence
from dataclasses import replace

from harqcomb.combining.base import Belief
from harqcomb.detection.base import Detector, OneConstellation, Part
from harqcomb.detection.joint.detectors import AcrossRounds, JointMl, Mcmc, ParallelQrm
from harqcomb.detection.joint.exhaustive import MAX_GROUP_BITS
from harqcomb.detection.linear import LinearDetector
from harqcomb.detection.plugin import PluginDetector
from harqcomb.detection.tree.detector import TreeDetector
from harqcomb.detection.tree.exhaustive import MAX_BITS, is_feasible
from harqcomb.modem.rearrangement import group_span
from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.groups.link import detects_jointly
from harqcomb.settings.plugins import Plugin

_EP_REFITS = 3


class _ByConstellation:
    def __init__(self, settings: Settings, vectors: int) -> None:
        self._settings, self._vectors = settings, vectors
        self._each = {settings.bits_per_symbol: _for_one(settings, vectors)}
        self.detect = self._each[settings.bits_per_symbol].detect

    def detect_parts(self, belief: Belief, parts: Sequence[Part]) -> None:
        linear = self._settings.detector in ("lmmse", "zf")
        if len(parts) > 1 and (not linear or any(part.priors for part in parts)):
            raise ValueError("only lmmse and zf, without priors, take mixed constellations")
        for bits, *rest in parts:
            if bits not in self._each:
                name = {1: "bpsk", 2: "qpsk"}.get(bits, f"{1 << bits}qam")
                self._each[bits] = _for_one(replace(self._settings, modulation=name), self._vectors)
            self._each[bits].detect(belief, *rest)


def make_detector(settings: Settings, vectors: int) -> Detector:
    return _ByConstellation(settings, vectors)


def _for_one(settings: Settings, vectors: int) -> OneConstellation:
    if not detects_jointly(settings):
        return _single_round(settings, vectors)
    bits = group_span(settings) * settings.layers * settings.bits_per_symbol
    if settings.detector == "ml" and bits > MAX_GROUP_BITS:
        raise SettingsError(
            f"detector = ml would try 2^{bits} values of the bits that rearranged rounds share, "
            f"and stops at 2^{MAX_GROUP_BITS}. Use detector = qrmc."
        )
    alone = _single_round(settings, vectors)
    if settings.detector in ("ml", "qrm"):
        return AcrossRounds(
            alone, (JointMl if settings.detector == "ml" else ParallelQrm)(settings)
        )
    return alone


def _single_round(settings: Settings, vectors: int) -> OneConstellation:
    """A Markov chain also takes several rounds as they are."""
    layers, bits = settings.layers, settings.bits_per_symbol
    if isinstance(settings.detector, Plugin):
        return PluginDetector(settings.detector.target, bits)
    if settings.detector == "ml" and not is_feasible(layers, bits):
        raise SettingsError(
            f"detector = ml would try 2^{layers * bits} vectors for {layers} layers of "
            f"{settings.modulation}, and stops at 2^{MAX_BITS + bits}. Use detector = qrm."
        )
    if settings.detector in ("ml", "qrm"):
        return TreeDetector(settings)
    if settings.detector == "qrmc":
        return Mcmc(settings, TreeDetector(settings))
    refits = _EP_REFITS if settings.detector == "ep" else 0
    max_log = settings.llrs == "max-log" and settings.detector != "mcmc"
    linear = LinearDetector(vectors, layers, bits, refits, max_log)
    if settings.detector == "mcmc":
        return Mcmc(settings, linear if settings.mcmc_start == "mmse" else None)
    return linear
