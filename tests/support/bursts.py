"""Random frames through the emulator, and a measure of how well they were observed."""

import numpy as np

from harqcomb.channel.emulator import Emulator
from harqcomb.settings import Settings
from harqcomb.waveform import make_waveform


class Air:
    """Frame i has the header bytes([i % 256] * header_bytes), and the same symbols as any other."""

    def __init__(self, **settings):
        self.settings = Settings(**settings)
        self.waveform = waveform = make_waveform(self.settings)
        self.emulator = Emulator(
            self.settings, reference_power=waveform.reference_power, period=waveform.samples
        )
        self.noise = waveform.reference_power * 10 ** (-self.settings.snr / 10)
        turns = np.random.default_rng(0).random((self.settings.tx, waveform.vectors))
        self.symbols = np.exp(2j * np.pi * turns).astype(np.complex64)

    def send(self, number, gap=0):
        header = bytes([number % 256] * self.waveform.header_bytes)
        burst = self.waveform.modulate(header, self.symbols)
        return self.emulator.process(np.pad(burst, ((0, 0), (gap, 0))))

    def stream(self, count):
        return np.hstack([self.send(number) for number in range(count)])

    def error(self, observation):
        """(rx,) power of y - Hx, which is 1 if the observation is honest about its noise."""
        received, channel = observation.arrays()
        return np.mean(abs(received - np.einsum("vrt,tv->vr", channel, self.symbols)) ** 2, axis=0)

    def loss(self, burst):
        """dB by which y - Hx exceeds the channel's own noise."""
        return decibels(np.mean(self.error(burst.observation) * burst.noise) / self.noise)


def decibels(ratio):
    return 10 * np.log10(ratio)
