"""Detectors by name."""

from harqcomb.detection.base import Detector
from harqcomb.detection.linear import LinearDetector
from harqcomb.detection.tree.detector import TreeDetector
from harqcomb.detection.tree.exhaustive import MAX_BITS, is_feasible
from harqcomb.settings import Settings, SettingsError


def make_detector(settings: Settings, vectors: int) -> Detector:
    layers, bits = settings.layers, settings.bits_per_symbol
    if settings.detector == "ml" and not is_feasible(layers, bits):
        raise SettingsError(
            f"detector = ml would try 2^{layers * bits} vectors for {layers} layers of "
            f"{settings.modulation}, and stops at 2^{MAX_BITS + bits}. Use detector = qrm."
        )
    if settings.detector in ("ml", "qrm"):
        return TreeDetector(settings)
    return LinearDetector(vectors, layers, bits)
