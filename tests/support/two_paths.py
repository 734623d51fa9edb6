"""What a lab does to a signal, written without the emulator. Signals have unit power."""

import numpy as np
from scipy import signal

from harqcomb import Settings
from harqcomb.link.finder import SlotFinder
from harqcomb.link.framing import Framing
from harqcomb.link.receiver import LinkReceiver
from harqcomb.link.sender import Sender
from support.linear_algebra import gaussian

QUIET = 3000  # samples before the first burst and after the last


class Lab:
    """An open-loop link through two paths. `heard` is (rx, n), with noise and nothing else."""

    def __init__(self, frames=6, snr=25, seed=0, wiring=None, **settings):
        settings = {"rounds": 1, "processes": 1} | settings
        self.framing = framing = Framing(Settings(**settings))
        self.rng, self.frames = np.random.default_rng(seed), frames
        sender = Sender(framing, 1, open_loop=True)
        sender.segmenter.draw_from(self.rng.bytes(1000) for _ in range(10**6))
        bursts, self.symbols = [], []
        for _ in range(frames):
            frame = sender.next_frame()
            bursts.append(framing.modulate(frame))
            transmission = framing.transport.transmission(frame.grant)
            self.symbols.append(framing.transport.encode(transmission, frame.payloads))
        sent = np.hstack(bursts)
        self.sent = np.pad(sent / sent[sent != 0].std(), ((0, 0), (QUIET, QUIET)))
        self.packets = sender.counters.transmissions // framing.settings.rounds
        self.rx, tx = framing.settings.rx, framing.settings.tx
        self.length, self.times = self.sent.shape[1], np.arange(self.sent.shape[1])
        direct = np.linalg.qr(gaussian(self.rng, 4, 4))[0][: self.rx, :tx]
        if self.rx >= tx:
            direct = np.exp(2j * np.pi * np.outer(range(self.rx), range(tx)) / self.rx) / tx**0.5
        echo = 0.3 * np.exp(2j * np.pi * self.rng.random((self.rx, tx))) / tx**0.5
        self.clean = direct @ self.sent + echo @ np.roll(self.sent, 2, axis=1)
        self.noise = 10 ** (-snr / 10)
        self.heard = self.clean + self.noise**0.5 * gaussian(self.rng, self.rx, self.length)

    def towards(self, source, level, angle=2.0, echo=0.0):
        """A source of unit power from one direction, `level` dB above the signal."""
        steering = np.exp(1j * angle * np.arange(self.rx))
        late = echo * np.outer(steering.conj() * 1j, np.roll(source, 2))
        return 10 ** (level / 20) * (np.outer(steering, source) + late)

    def tone(self, subcarrier):
        return np.exp(2j * np.pi * subcarrier / 512 * self.times)

    def band(self, subcarrier=0, width=512):
        """Noise over so many subcarriers of 512."""
        noise = gaussian(self.rng, self.length)
        if width < 512:
            noise = signal.fftconvolve(noise, signal.firwin(1025, width / 512), "same")
        return noise / noise.std() * self.tone(subcarrier)

    def bursts(self, length, period):
        """1 in a stretch at a random place in each period, and 0 elsewhere."""
        starts = self.rng.integers(period - length, size=self.length // period + 1)
        offsets = self.times % period - starts[self.times // period]
        return (offsets >= 0) & (offsets < length)

    def during(self, first, length):
        """1 in the same part of every burst."""
        return (self.times - QUIET - first) % self.framing.waveform.samples < length

    def observations(self, samples):
        """Received and channel of each frame heard."""
        arrivals = SlotFinder(self.framing).push((0.1 * samples).astype(np.complex64))
        return [arrival.observation.arrays() for arrival in arrivals]

    def receive(self, samples, piece=None):
        """The share of packets delivered. Leaves, for each frame heard: `found`, its burst;
        `passed`, its blocks; and `errors`, (vectors,) the power of y - Hx, which should be 1."""
        listener, piece = LinkReceiver(self.framing), piece or self.length
        samples = (0.1 * samples).astype(np.complex64)
        self.found, self.passed, self.errors = [], [], []
        for at in range(0, samples.shape[1], piece):
            for (grant, _, seen, burst), verdict, _ in listener.push(samples[:, at : at + piece]):
                received, channel = seen.arrays()
                expected = np.einsum("vrt,tv->vr", channel, self.symbols[grant.frame])
                self.errors.append(np.mean(abs(received - expected) ** 2, axis=1))
                self.found.append(burst)
                self.passed.append(verdict.passed)
        self.counters = listener.counters()
        return self.counters["packets_delivered"] / self.packets
