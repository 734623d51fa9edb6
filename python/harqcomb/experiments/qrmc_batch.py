"""The QRMC paper's link in the frequency domain, where every packet can have a fade of its own.

In the time domain a frame's hundreds of code blocks share one slow fade, and so tell little more
than one. This is eq. (1) of the paper, with no interference between subcarriers, and with the
channel held still over a code block.
"""

import numpy as np
from scipy.special import j0

from harqcomb.channel.profiles import paths
from harqcomb.harq.grant import Grant, Slot, Transmission
from harqcomb.harq.layout import Layout, vectors_per_block
from harqcomb.harq.rx.process import HarqProcess
from harqcomb.harq.rx.workspace import Workspace
from harqcomb.harq.transport import Transport
from harqcomb.observation import Observation, to_tiles
from harqcomb.settings import Settings
from harqcomb.sim.batch import batch_seed
from harqcomb.sim.tally import RunCounts, Tally
from harqcomb.simd import Complex
from harqcomb.waveform import make_waveform, pusc

PACKETS = 120


def round_interval(settings: Settings) -> float:
    """Seconds from one round of a packet to the next, with the processes taking turns."""
    return settings.processes * make_waveform(settings).samples / settings.sample_rate


def _gaussian(rng: np.random.Generator, *shape: int) -> Complex:
    return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] * 0.5**0.5


def draw_channels(settings: Settings, layout: Layout, rng: np.random.Generator) -> Complex:
    """(rounds, vectors, rx, tx). Each block's rounds sample a Jakes process of its own."""
    blocks, rounds, (delays, amplitudes) = layout.shape[0], settings.rounds, paths(settings)
    times = np.arange(rounds) * round_interval(settings)
    values, vectors = np.linalg.eigh(j0(2 * np.pi * settings.doppler * (times[:, None] - times)))
    mixing = (vectors * np.sqrt(np.maximum(values, 0))).astype(np.float32)
    draws = _gaussian(rng, rounds, blocks, len(delays), settings.rx * settings.tx)
    gains = np.einsum("ij,j...->i...", mixing, draws)
    carriers = np.resize(
        [pusc.subcarriers(i)[: pusc.DATA] for i in (0, 1)], (blocks, layout.length)
    )
    steering = amplitudes * np.exp(-2j * np.pi * carriers[..., None] * delays / settings.fft_size)
    channels = steering.astype(np.complex64) @ gains
    return channels.reshape(rounds, -1, settings.rx, settings.tx)


def run_packets(settings: Settings, number: int) -> Tally:
    """A `Batch` of independent packets, each one code block over all antennas."""
    rng = np.random.default_rng(batch_seed(settings, number))
    transport = Transport(settings, PACKETS * vectors_per_block(settings), PACKETS)
    layout, process, workspace = transport.widest, HarqProcess(transport), Workspace(transport)
    payloads = rng.integers(0, 256, (*layout.shape, layout.payload_size), np.uint8)
    keys = np.arange(PACKETS, dtype=np.uint64)[:, None]
    tried, failed, errors = np.zeros((3, PACKETS, settings.rounds), np.int64)
    going, wrong = np.ones(PACKETS, bool), np.zeros(PACKETS, np.int64)
    channels = draw_channels(settings, layout, rng) * np.float32(10 ** (settings.snr / 20))
    for index, channel in enumerate(channels):
        if not going.any():
            break
        transmission = Transmission(keys, np.full(layout.shape, index))
        received = np.einsum("vrt,tv->vr", channel, transport.encode(transmission, payloads))
        received += _gaussian(rng, *received.shape)
        seen = Observation(to_tiles(received), to_tiles(channel), layout.vectors)
        grant = Grant(0, index, 0, (0,) * PACKETS, (index,) * PACKETS)
        blocks = process.receive(Slot(grant, transmission, seen), workspace)
        assert blocks
        wrong = np.unpackbits(blocks.payloads ^ payloads, axis=2).sum(axis=(1, 2), dtype=np.int64)
        tried[:, index], errors[:, index] = going, going * wrong
        failed[:, index] = going = ~blocks.passed[:, 0]
    sent = tried.sum(axis=1)
    counts = RunCounts(tried, failed, errors, sent, sent, ~going * np.sign(wrong))
    work = dict(workspace.work) | {"frames": int(sent.sum())}
    return Tally.of_runs(counts, 8 * layout.payload_size, work)
