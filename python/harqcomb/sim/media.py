"""What lies between the simulated sender and the receiver: bare vectors, or a waveform."""

from dataclasses import replace
from functools import lru_cache
from typing import Protocol

import numpy as np

from harqcomb.channel.emulator import Emulator
from harqcomb.channel.matrices import draw_rayleigh
from harqcomb.channel.noise import Gaussian, branch
from harqcomb.channel.profiles import paths
from harqcomb.channel.vectors import VectorChannel
from harqcomb.harq.grant import Transmission
from harqcomb.harq.layout import Layout, vectors_per_block
from harqcomb.link.framing import Frame, Framing
from harqcomb.link.header import Header
from harqcomb.link.receiver import FrameFinder
from harqcomb.modem.hopping import Hop, Hopper
from harqcomb.observation import Observation, from_tiles, tile_count
from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.groups.channel import k_factor
from harqcomb.settings.pairings import hop_kinds
from harqcomb.simd import LANES, Bytes, Complex, Floats, Integers, aligned_zeros
from harqcomb.waveform.single_carrier.blocks import new_observation, observe, pass_through
from harqcomb.waveform.single_carrier.layout import GUARD

_MOST_CHANNEL_BYTES = 1 << 30
Carried = tuple[Transmission, Observation] | None


class Medium(Protocol):
    """`links` independent links side by side, which share the layout's blocks equally.

    uses: of the channel, by one link in one transmission, whether or not blocks fill them all.
    """

    layout: Layout
    links: int
    processes: int
    uses: int

    def carry(self, process: int, packets: Integers, rounds: Integers, payloads: Bytes) -> Carried:
        """What the receiver gets of one transmission, or None if it missed the frame.

        packets: (links, streams), the number of the frame that first carried each packet.
        rounds: (links, streams). payloads: (blocks, streams, bytes).
        """


def side_by_side(layout: Layout, packets: Integers, rounds: Integers) -> Transmission:
    """The blocks of links that send no header. packets, rounds: (links, streams)."""
    blocks, streams = layout.shape
    packets, rounds = (each.repeat(blocks // len(each), axis=0) for each in (packets, rounds))
    places = np.arange(blocks * streams).reshape(layout.shape)
    return Transmission((packets << 32 | places).view(np.uint64), rounds)


class Hops:
    """The hops of links side by side, one transmission after another."""

    def __init__(self, settings: Settings, layout: Layout, links: int) -> None:
        self._hops = (Hop(hop_kinds(settings)),) * links
        self._hopper = Hopper(settings.tx, settings.layers, layout.vectors // links)

    def apply(self, symbols: Complex, rounds: Integers) -> Complex:
        """The next transmission's (layers, vectors) symbols. rounds: (links, streams)."""
        if self._hops[0].kinds:
            self._hops = tuple(map(Hop.next, self._hops, (rounds > 0).any(axis=1).tolist()))
        return self._hopper.apply(symbols, self._hops)

    def undo(self, seen: Observation) -> Observation:
        return self._hopper.undo(seen, self._hops)


class BareMedium:
    """Vectors straight through the channel. A packet is one code block.

    The channel moves on once a round, so one process is as good as many.
    """

    processes = 1

    def __init__(
        self, settings: Settings, seed: np.random.SeedSequence, most_links: int = 64
    ) -> None:
        self.uses = length = vectors_per_block(settings)
        entries = length * settings.tx * settings.rx
        if (needed := 8 * entries) > _MOST_CHANNEL_BYTES:
            raise SettingsError(
                f"the channel matrices of one packet would take {needed >> 20} MiB, and the limit "
                f"is {_MOST_CHANNEL_BYTES >> 20} MiB. Use fewer antennas or coded-bits."
            )
        # Enough links to hide Python's overhead, and few enough to stay in cache.
        self.links = 1 if entries > 1 << 20 else min(max((1 << 17) // entries, 4), 64)
        self.links = min(self.links, most_links)
        self.layout = Layout(settings, self.links)
        self._channel = VectorChannel(settings, self.links, length, seed)
        self._hops = Hops(settings, self.layout, self.links)

    def carry(self, process: int, packets: Integers, rounds: Integers, payloads: Bytes) -> Carried:
        transmission = side_by_side(self.layout, packets, rounds)
        symbols = self._hops.apply(self.layout.encode(payloads, transmission), rounds)
        return transmission, self._hops.undo(self._channel.transmit(symbols))


@lru_cache(maxsize=4)
def _fill_lanes(settings: Settings) -> tuple[int, Layout, int]:
    """Enough links for two tiles, the layout of a frame of each, and a frame's channel uses."""
    framing = Framing(settings)
    links = max(2 * LANES // framing.layout.vectors, 1)
    return links, Layout(settings, links * framing.blocks), _uses(framing)


def _uses(framing: Framing) -> int:
    """A single-carrier vector is a block of symbols from each antenna."""
    return framing.waveform.vectors * framing.settings.layers // framing.settings.rank


class BlockMedium:
    """Single-carrier blocks through a known channel that is drawn for each frame, and that the
    training sequence covers. Nothing else in a burst then matters, so only the blocks are sent."""

    processes = 1

    def __init__(self, settings: Settings, seed: np.random.SeedSequence) -> None:
        self.links, self.layout, self.uses = _fill_lanes(settings)
        rx, tx = settings.rx, settings.tx
        self._settings, self._amplitudes = settings, paths(settings)[1]
        self._fading, self._noise = Gaussian(branch(seed, 0)), Gaussian(branch(seed, 1))
        draws = self.links * len(self._amplitudes)
        self._gains = aligned_zeros((tile_count(draws), rx, tx, 2, LANES))
        self._observation = new_observation(self.layout.vectors, rx, tx)
        self._hops = Hops(settings, self.layout, self.links)

    @staticmethod
    def suits(settings: Settings) -> bool:
        return (
            (settings.waveform, settings.csi) == ("single-carrier", "perfect")
            and settings.channel.partition(":")[0] in ("block", "uniform")
            and len(paths(settings)[0]) <= GUARD + 1
            and not (settings.antenna_delay or settings.antenna_phase or settings.clip)
            and not k_factor(settings)
        )

    def carry(self, process: int, packets: Integers, rounds: Integers, payloads: Bytes) -> Carried:
        settings, count = self._settings, len(self._amplitudes)
        draw_rayleigh(self._gains, self._fading, settings, 10 ** (settings.snr / 20))
        gains = from_tiles(self._gains, self.links * count).reshape(
            -1, count, settings.rx, settings.tx
        )
        taps = (np.moveaxis(gains, 1, 3) * self._amplitudes).astype(np.complex64)
        taps = taps.repeat(self.layout.vectors // self.links, axis=0)
        transmission = side_by_side(self.layout, packets, rounds)
        symbols = self._hops.apply(self.layout.encode(payloads, transmission), rounds)
        clean = pass_through(symbols, taps)
        received = np.ascontiguousarray(clean, np.complex64)
        self._noise.add(received.view(np.float32), 0.5**0.5)
        observe(received, taps, 0, np.ones(1), self._observation)
        return transmission, self._hops.undo(self._observation)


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


class WaveformMedium:
    """One link as `loopback` runs it, without GNU Radio. Its processes take turns on the air."""

    links = 1

    def __init__(self, settings: Settings, seed: np.random.SeedSequence) -> None:
        self._framing = framing = Framing(settings)
        self.layout, self.processes, self.uses = framing.layout, settings.processes, _uses(framing)
        power, period = framing.waveform.reference_power, framing.waveform.samples
        # With perfect knowledge the clipping is done here, where its harm can be measured.
        self._clip = settings.clip if settings.csi == "perfect" else 0
        air = replace(settings, clip=0) if self._clip else settings
        self._emulator = Emulator(air, reference_power=power, period=period, seed=seed)
        self._finder, self._frames = FrameFinder(framing), 0
        self._hops, self._hopper = [framing.first_hop] * self.processes, framing.hopper()

    def carry(self, process: int, packets: Integers, rounds: Integers, payloads: Bytes) -> Carried:
        numbers = tuple(packets[0].tolist()), tuple(rounds[0].tolist())
        return self._send(Frame(Header(0, self._frames, process, *numbers), payloads))

    def _send(self, frame: Frame) -> Carried:
        heard = self.hear(frame)
        return heard and (heard[0].transmission(self._framing.blocks), heard[1])

    def hear(self, frame: Frame) -> tuple[Header, Observation] | None:
        """The next frame as the receiver finds it, if it does."""
        process = frame.header.process
        hop = self._hops[process] = self._hops[process].next(repeats=max(frame.header.rounds) > 0)
        header = frame.header._replace(hop=hop)
        samples = self._emulator.process(self._framing.modulate(frame._replace(header=header)))
        self._frames += 1
        if self._framing.settings.csi == "perfect":
            seen = self._hopper.undo(self._observe_known(samples), (hop,))
            return header, seen.head(self.layout.vectors)
        carried = None
        for heard, observation, _ in self._finder.push(samples):
            if heard.frame != header.frame:
                raise SettingsError(
                    "the channel delays a frame into the next, which sim cannot follow. "
                    "Lower antenna-delay, clock-offset or sample-rate, or raise prefix."
                )
            carried = heard, observation
        return carried

    def _observe_known(self, samples: Complex) -> Observation:
        waveform, emulator = self._framing.waveform, self._emulator
        start = (self._frames - 1) * waveform.samples
        noise = waveform.reference_power * 10 ** (-emulator.snr / 10)
        gains = np.ones((len(samples), 1), np.float32)
        if self._clip:
            samples, gains = _clip_known(samples, self._clip, noise)

        def response(times: Floats, frequencies: Floats) -> Complex:
            return emulator.response(start + np.asarray(times, float), frequencies) * gains

        return waveform.observe_known(samples, emulator.delay, response, noise)


def make_medium(settings: Settings, seed: np.random.SeedSequence, most_links: int = 64) -> Medium:
    if BlockMedium.suits(settings):
        return BlockMedium(settings, seed)
    if settings.waveform == "none":
        return BareMedium(settings, seed, most_links)
    return WaveformMedium(settings, seed)
