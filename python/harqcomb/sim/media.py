"""What lies between the simulated sender and the receiver: bare vectors, or a waveform."""

from typing import Protocol

import numpy as np

from harqcomb.channel.emulator import Emulator
from harqcomb.channel.vectors import VectorChannel
from harqcomb.harq.framing import Frame, Framing
from harqcomb.harq.header import Header
from harqcomb.harq.layout import Layout, vectors_per_block
from harqcomb.harq.listener import FrameFinder
from harqcomb.harq.transmission import Transmission
from harqcomb.observation import Observation
from harqcomb.settings import Settings
from harqcomb.simd import Bytes, Complex, Floats, Integers

Carried = tuple[Transmission, Observation] | None


class Medium(Protocol):
    """`links` independent links side by side, which share the layout's blocks equally."""

    layout: Layout
    links: int
    processes: int

    def carry(self, process: int, packets: Integers, rounds: Integers, payloads: Bytes) -> Carried:
        """What the receiver gets of one transmission, or None if it missed the frame.

        packets: (links, streams), the number of the frame that first carried each packet.
        rounds: (links, streams). payloads: (blocks, streams, bytes).
        """


class BareMedium:
    """Vectors straight through the channel. A packet is one code block.

    Rounds fade independently, so one process is as good as many.
    """

    processes = 1

    def __init__(self, settings: Settings, seed: np.random.SeedSequence) -> None:
        length = vectors_per_block(settings)
        entries = length * settings.tx * settings.rx
        # Enough links to hide Python's overhead, and few enough to stay in cache.
        self.links = 1 if entries > 1 << 20 else min(max((1 << 17) // entries, 4), 64)
        self.layout = Layout(settings, self.links)
        self._channel = VectorChannel(settings, self.links, length, seed)
        self._places = np.arange(self.links * settings.streams).reshape(self.layout.shape)

    def carry(self, process: int, packets: Integers, rounds: Integers, payloads: Bytes) -> Carried:
        transmission = Transmission((packets << 32 | self._places).view(np.uint64), rounds)
        return transmission, self._channel.transmit(self.layout.encode(payloads, transmission))


class WaveformMedium:
    """One link as `loopback` runs it, without GNU Radio. Its processes take turns on the air."""

    links = 1

    def __init__(self, settings: Settings, seed: np.random.SeedSequence) -> None:
        self._framing = framing = Framing(settings)
        self.layout, self.processes = framing.layout, settings.processes
        power, period = framing.waveform.reference_power, framing.waveform.samples
        self._emulator = Emulator(settings, reference_power=power, period=period, seed=seed)
        self._finder, self._frames = FrameFinder(framing), 0

    def carry(self, process: int, packets: Integers, rounds: Integers, payloads: Bytes) -> Carried:
        numbers = tuple(packets[0].tolist()), tuple(rounds[0].tolist())
        header = Header(0, self._frames, process, *numbers)
        samples = self._emulator.process(self._framing.modulate(Frame(header, payloads)))
        self._frames += 1
        if self._framing.settings.csi == "perfect":
            return header.transmission(self._framing.blocks), self._observe_known(samples)
        carried = None
        for heard, observation, _ in self._finder.push(samples):
            if heard.frame != header.frame:
                raise RuntimeError(f"frame {heard.frame} came out during frame {header.frame}")
            carried = heard.transmission(self._framing.blocks), observation
        return carried

    def _observe_known(self, samples: Complex) -> Observation:
        waveform, emulator = self._framing.waveform, self._emulator
        start = (self._frames - 1) * waveform.samples

        def response(times: Floats, frequencies: Floats) -> Complex:
            return emulator.response(start + np.asarray(times, float), frequencies)

        noise = waveform.reference_power * 10 ** (-emulator.snr / 10)
        observation = waveform.observe_known(samples, emulator.delay, response, noise)
        return observation.head(self.layout.vectors)


def make_medium(settings: Settings, seed: np.random.SeedSequence) -> Medium:
    return (BareMedium if settings.waveform == "none" else WaveformMedium)(settings, seed)
