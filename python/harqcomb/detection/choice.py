"""Detectors by name."""

from harqcomb.detection.base import SoftDetector
from harqcomb.detection.linear import LinearDetector
from harqcomb.detection.plugin import PluginDetector
from harqcomb.detection.search.joint.detectors import AcrossRounds, JointMl, Mcmc, ParallelQrm
from harqcomb.detection.search.joint.enumeration import MAX_GROUP_BITS
from harqcomb.detection.search.tree.detector import Ml, Qrm
from harqcomb.detection.search.tree.exhaustive import MAX_BITS, is_feasible
from harqcomb.modem.rearrangement import group_span
from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.groups.link import BITS_PER_SYMBOL, detects_jointly
from harqcomb.settings.plugins import Plugin

_EP_REFITS = 3


def make_detector(settings: Settings, vectors: int) -> SoftDetector:
    """The settings' detector, for beliefs of so many vectors."""
    if detects_jointly(settings) and settings.detector in ("ml", "qrm"):
        together = _joint_ml(settings) if settings.detector == "ml" else ParallelQrm(settings)
        return AcrossRounds(_single_round(settings, vectors), together)
    return _single_round(settings, vectors)


def _single_round(settings: Settings, vectors: int) -> SoftDetector:
    """A Markov chain also takes several rounds as they are."""
    if isinstance(settings.detector, Plugin):
        return PluginDetector(settings.detector.target)
    if settings.detector == "ml":
        return _ml(settings)
    if settings.detector == "qrm":
        return Qrm(settings)
    if settings.detector == "qrmc":
        return Mcmc(settings, Qrm(settings))
    if settings.detector == "mcmc":
        from_mmse = settings.mcmc_start == "mmse"
        return Mcmc(settings, LinearDetector(vectors, settings.layers) if from_mmse else None)
    refits = _EP_REFITS if settings.detector == "ep" else 0
    return LinearDetector(vectors, settings.layers, refits, settings.llrs == "max-log")


def _ml(settings: Settings) -> Ml:
    modulation = "256qam" if settings.adapt else settings.modulation
    layers, bits = settings.layers, BITS_PER_SYMBOL[modulation]
    if not is_feasible(layers, bits):
        cause = ", which adapt may choose" if settings.adapt else ""
        raise SettingsError(
            f"detector = ml would try 2^{layers * bits} vectors for {layers} layers of "
            f"{modulation}{cause}, and stops at 2^{MAX_BITS + bits}. Use detector = qrm."
        )
    return Ml(settings)


def _joint_ml(settings: Settings) -> JointMl:
    bits = group_span(settings) * settings.layers * settings.bits_per_symbol
    if bits > MAX_GROUP_BITS:
        raise SettingsError(
            f"detector = ml would try 2^{bits} values of the bits that rearranged rounds share, "
            f"and stops at 2^{MAX_GROUP_BITS}. Use detector = qrmc."
        )
    return JointMl(settings)
