"""GNU Radio's own OFDM receiver and fading blocks."""

from math import ceil
from pathlib import Path
from typing import Any

import numpy as np

from gnuradio import blocks, channels, digital, gr
from harqcomb.bench.run import Run, once
from harqcomb.bench.timing import time_graph
from harqcomb.channel.profiles import paths
from harqcomb.settings import Settings

_PACKET_BYTES = 500
_OFDM = {"fft_len": 64, "cp_len": 16, "packet_length_tag_key": "length", "bps_payload": 2}
_SINUSOIDS = 8  # as the block's manual advises


def _record(path: Path, packets: int, snr: float) -> int:
    """Gives the number of samples."""
    rng, graph = np.random.default_rng(0), gr.top_block()
    source = blocks.vector_source_b(list(rng.bytes(_PACKET_BYTES * packets)))
    tagger = blocks.stream_to_tagged_stream(1, 1, _PACKET_BYTES, "length")
    modulator, sink = digital.ofdm_tx(**_OFDM), blocks.file_sink(gr.sizeof_gr_complex, str(path))
    graph.connect(source, tagger, modulator, sink)
    time_graph(graph)
    sink.close()
    samples = np.fromfile(path, np.complex64)
    noise = rng.standard_normal(2 * len(samples), np.float32).view(np.complex64)
    samples += noise * np.float32(samples.std() * 10 ** (-snr / 20) / np.sqrt(2))
    samples.tofile(path)
    return len(samples)


def _receive(path: Path) -> tuple[float, int]:
    """The seconds, and the bytes of packets that passed their CRC."""
    graph, receiver, sink = gr.top_block(), digital.ofdm_rx(**_OFDM), blocks.null_sink(1)
    graph.connect(blocks.file_source(gr.sizeof_gr_complex, str(path)), receiver, sink)
    return time_graph(graph), sink.nitems_read(0)


@once
def _recording(run: Run, snr: float) -> tuple[Path, int, int]:
    path, packets = run.folder / "stock", run.size(3000, 1000)
    return path, packets, _record(path, packets, snr)


def ofdm_speed(run: Run, snr: float) -> tuple[float, float]:
    """Samples a second of `ofdm_rx` in one run, and the share of packets that it lost."""
    path, packets, samples = _recording(run, snr)
    seconds, delivered = _receive(path)
    return samples / seconds, 1 - delivered / (_PACKET_BYTES * packets)


def fading(graph: gr.top_block, sources: list[Any], settings: Settings) -> list[Any]:
    """A selective fading block for each pair of antennas. Gives each receive antenna's sum.

    Their cost grows with their taps, so they get no more than reach the last path.
    """
    delays, amplitudes = (each.tolist() for each in paths(settings))
    doppler, taps = settings.doppler / settings.sample_rate, ceil(max(delays)) + 1
    sums = [blocks.add_cc() for _ in range(settings.rx)]
    for seed, (rx, tx) in enumerate(np.ndindex(settings.rx, settings.tx)):
        block = channels.selective_fading_model(
            _SINUSOIDS, doppler, False, 0, 100 * seed, delays, amplitudes, taps
        )
        graph.connect(sources[tx], block, (sums[rx], tx))
    return sums
