"""Whole bursts, through the channel emulator."""

from dataclasses import replace

import numpy as np

from harqcomb.channel.emulator import Emulator
from harqcomb.harq.grant import Frame, Slot
from harqcomb.link.finder import SlotFinder
from harqcomb.link.framing import Framing
from harqcomb.observation import Observation
from harqcomb.settings import Settings, SettingsError
from harqcomb.sim.media.base import Medium, channel_uses
from harqcomb.simd import Complex, Floats


def _clip_known(samples: Complex, limit: float, noise: float) -> tuple[Complex, Floats]:
    """Clip (rx, n) samples, and scale each row so that noise and distortion add up to `noise`.

    Also gives the (rx, 1) gain that the signal has then met (Bussgang's decomposition).
    """
    clipped = np.clip(samples.view(np.float32), -limit, limit).view(np.complex64)
    gains = (clipped * samples.conj()).real.sum(axis=1) / (samples * samples.conj()).real.sum(
        axis=1
    )
    distortion = np.mean(abs(clipped - gains[:, None] * samples) ** 2, axis=1, dtype=float)
    scales = ((gains**2 + distortion / noise) ** -0.5).astype(np.float32)
    return clipped * scales[:, None], (gains * scales)[:, None]


class SampleMedium(Medium):
    """One link as `loopback` runs it, without GNU Radio. Its processes take turns on the air."""

    links = 1

    def __init__(self, settings: Settings, seed: np.random.SeedSequence) -> None:
        self._framing = framing = Framing(settings)
        self.transport, self.reports = framing.transport, framing.reports
        self.processes, self.uses = settings.processes, channel_uses(framing)
        power, period = framing.waveform.reference_power, framing.waveform.samples
        # With perfect knowledge the clipping is done here, where its harm can be measured.
        self._clip = settings.clip if settings.csi == "perfect" else 0
        air = replace(settings, clip=0) if self._clip else settings
        self._emulator = Emulator(air, reference_power=power, period=period, seed=seed)
        # Phase noise and the like can pass for interference, and released rates must not move.
        self._finder = SlotFinder(framing, robust=bool(settings.interferer))
        self._placer = framing.placer()
        self._sent = 0  # samples

    def carry(self, frame: Frame) -> Slot | None:
        burst = self._framing.modulate(frame)
        samples, start = self._emulator.process(burst), self._sent
        self._sent += burst.shape[1]
        if self._framing.settings.csi == "perfect":
            seen = self._placer.undo(frame.grant, self._observe_known(frame, samples, start))
            if frame.shaped:
                seen.channel[:] *= frame.shaped.gain
            transmission = self.transport.transmission(frame.grant)
            return Slot(frame.grant, transmission, seen)
        found = None
        for slot in self._finder.push(samples):
            if slot.grant.frame != frame.grant.frame:
                raise SettingsError(
                    "the channel delays a frame into the next, which sim cannot follow. "
                    "Lower antenna-delay, clock-offset or sample-rate, or raise prefix."
                )
            found = slot
        return found

    def _observe_known(self, frame: Frame, samples: Complex, start: int) -> Observation:
        waveform, emulator = self._framing.waveform, self._emulator
        noise = waveform.reference_power * 10 ** (-emulator.snr / 10)
        gains = np.ones((len(samples), 1), np.float32)
        if self._clip:
            samples, gains = _clip_known(samples, self._clip, noise)

        def response(times: Floats, frequencies: Floats) -> Complex:
            return emulator.response(start + np.asarray(times, float), frequencies) * gains

        vectors, overhead = (
            self._placer.vectors(frame.grant),
            0 if self._framing.is_elastic else None,
        )
        return waveform.observe_known(samples, emulator.delay, response, noise, vectors, overhead)
