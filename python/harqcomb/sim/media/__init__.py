"""What lies between the simulated sender and the receiver: bare vectors, blocks or samples."""

import numpy as np

from harqcomb.settings import Settings
from harqcomb.sim.media.base import MOST_LINKS, Medium
from harqcomb.sim.media.blocks import BlockMedium
from harqcomb.sim.media.samples import SampleMedium
from harqcomb.sim.media.vectors import VectorMedium

__all__ = ["Medium", "make_medium"]


def make_medium(
    settings: Settings, seed: np.random.SeedSequence, most_links: int = MOST_LINKS
) -> Medium:
    if BlockMedium.suits(settings):
        return BlockMedium(settings, seed)
    if settings.waveform == "none":
        return VectorMedium(settings, seed, most_links)
    return SampleMedium(settings, seed)
