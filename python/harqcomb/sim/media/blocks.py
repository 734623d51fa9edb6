"""Single-carrier blocks, without the rest of their burst."""

from functools import lru_cache

import numpy as np

from harqcomb.channel.matrices import draw_rayleigh
from harqcomb.channel.noise import Gaussian, branch
from harqcomb.channel.profiles import paths
from harqcomb.harq.grant import Frame, Slot
from harqcomb.harq.transport import Transport
from harqcomb.link.framing import Framing
from harqcomb.observation import from_tiles, tile_count
from harqcomb.settings import Settings
from harqcomb.settings.groups.channel import k_factor
from harqcomb.sim.media.base import Hops, Medium, channel_uses, side_by_side
from harqcomb.simd import LANES, aligned_zeros
from harqcomb.waveform.single_carrier.blocks import new_observation, observe, pass_through
from harqcomb.waveform.single_carrier.layout import GUARD


@lru_cache(maxsize=4)
def _fill_lanes(settings: Settings) -> tuple[int, Transport, int]:
    """Enough links for two tiles, the transport of a frame of each, and a frame's channel uses."""
    framing = Framing(settings)
    links = max(2 * LANES // framing.transport.vectors, 1)
    return (
        links,
        Transport(settings, links * framing.transport.vectors, links),
        channel_uses(framing),
    )


class BlockMedium(Medium):
    """Single-carrier blocks through a known channel that is drawn for each frame, and that the
    training sequence covers. Nothing else in a burst then matters, so only the blocks are sent."""

    def __init__(self, settings: Settings, seed: np.random.SeedSequence) -> None:
        self.links, self.transport, self.uses = _fill_lanes(settings)
        rx, tx = settings.rx, settings.tx
        self._settings, self._amplitudes = settings, paths(settings)[1]
        self._fading, self._noise = Gaussian(branch(seed, 0)), Gaussian(branch(seed, 1))
        draws = self.links * len(self._amplitudes)
        self._gains = aligned_zeros((tile_count(draws), rx, tx, 2, LANES))
        self._observation = new_observation(self.transport.vectors, rx, tx)
        self._hops = Hops(self.transport, self.links)

    @staticmethod
    def suits(settings: Settings) -> bool:
        return (
            (settings.waveform, settings.csi) == ("single-carrier", "perfect")
            and settings.channel.partition(":")[0] in ("block", "uniform")
            and len(paths(settings)[0]) <= GUARD + 1
            and not (settings.antenna_delay or settings.antenna_phase or settings.clip)
            and not (k_factor(settings) or settings.adapt or settings.ack_groups > 1)
        )

    def carry(self, frame: Frame) -> Slot:
        settings, count = self._settings, len(self._amplitudes)
        draw_rayleigh(self._gains, self._fading, settings, 10 ** (settings.snr / 20))
        gains = from_tiles(self._gains, self.links * count).reshape(
            -1, count, settings.rx, settings.tx
        )
        taps = (np.moveaxis(gains, 1, 3) * self._amplitudes).astype(np.complex64)
        taps = taps.repeat(self.transport.vectors // self.links, axis=0)
        transmission = side_by_side(self.transport, frame.grant)
        self._hops.advance(frame.grant)
        symbols = self._hops.apply(self.transport.encode(transmission, frame.payloads))
        clean = pass_through(symbols, taps)
        received = np.ascontiguousarray(clean, np.complex64)
        self._noise.add(received.view(np.float32), 0.5**0.5)
        observe(received, taps, 0, np.ones(1), self._observation)
        return Slot(frame.grant, transmission, self._hops.undo(self._observation))
