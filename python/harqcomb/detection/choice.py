"""Detectors by name."""

from harqcomb.detection.base import Detector
from harqcomb.detection.linear import LinearDetector
from harqcomb.settings import Settings


def make_detector(settings: Settings, vectors: int) -> Detector:
    return LinearDetector(vectors, settings.layers, settings.bits_per_symbol)
