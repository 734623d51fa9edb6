"""Signals that are spoiled by other code than the emulator's, and their diagnosis."""

from functools import lru_cache

import numpy as np

from harqcomb.link.diagnosis import Monitor, diagnose
from harqcomb.link.framing import Framing
from harqcomb.link.receiver import LinkReceiver
from harqcomb.link.sender import Sender
from harqcomb.settings import Settings

BASE = {"frame_symbols": 12, "rounds": 1}
SIDE = np.array([[1.1], [0.88j]])  # how a foreign signal reaches two antennas


def link(**changes):
    return Settings(**BASE | changes)


def noise(shape, db, seed=0):
    parts = np.random.default_rng(seed).standard_normal((*shape, 2), np.float32)
    return parts.view(np.complex64)[..., 0] * 10 ** (db / 20) / 2**0.5


@lru_cache(maxsize=4)
def sent(frames=6, **changes):
    """(tx, n) samples of unit power, between silences."""
    framing = Framing(link(**changes))
    sender = Sender(framing, 7, open_loop=True)
    random = np.random.default_rng(1)
    sender.segmenter.draw_from(iter(lambda: random.bytes(1000), None))
    bursts = np.hstack([framing.modulate(sender.next_frame()) for _ in range(frames)])
    return np.pad(bursts / bursts[bursts != 0].std(), ((0, 0), (3000, 3000)))


def room(samples, snr=25, rx=2):
    """Two paths, well conditioned, with about unit power at each antenna."""
    tx = len(samples)
    direct = np.exp(2j * np.pi * np.outer(np.arange(rx), np.arange(tx)) / max(rx, tx))
    echo = 0.3 * np.exp(2j * np.pi * np.random.default_rng(2).random((rx, tx)))
    heard = (direct @ samples + echo @ np.roll(samples, 2, axis=1)) / (1.09 * tx) ** 0.5
    return heard + noise(heard.shape, -snr)


def tone(length, cycles, db):
    return 10 ** (db / 20) * np.exp(2j * np.pi * cycles * np.arange(length))


def findings(samples, failed=True, scale=0.1, **changes):
    """Those of a receiver with these settings."""
    settings = link(**changes)
    listener, monitor = LinkReceiver(Framing(settings)), Monitor(settings)
    samples = (scale * samples).astype(np.complex64)
    for first in range(0, samples.shape[1], 50_000):
        piece = samples[:, first : first + 50_000]
        for heard in listener.push(piece):
            monitor.add_burst(heard.slot.burst)
        monitor.add_samples(piece)
    listener.delivery.flush()
    found = diagnose(monitor, listener.counters(), failed=failed, mismatch=listener.finder.mismatch)
    return [each.to_mapping() for each in found]
