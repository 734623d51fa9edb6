"""Fading, noise and radio impairments: on bare vectors for `sim`, and on a stream of samples."""

from harqcomb.channel.emulator import Emulator
from harqcomb.channel.noise import Gaussian
from harqcomb.channel.vectors import VectorChannel

__all__ = ["Emulator", "Gaussian", "VectorChannel"]
