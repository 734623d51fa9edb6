"""The transmitter and the channel emulator, as blocks between null or repeating ends."""

import io
from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any

import numpy as np

from gnuradio import blocks, gr, harqcomb
from harqcomb.bench import receiver, recordings
from harqcomb.bench.peers import stock
from harqcomb.bench.results import Result
from harqcomb.bench.run import Run
from harqcomb.bench.timing import time_graph
from harqcomb.files.transfer import Chunks
from harqcomb.settings import Settings

_BUFFER = 1 << 18


def _discard(graph: gr.top_block, outputs: list[Any]) -> None:
    for output in outputs:
        graph.connect(output, blocks.null_sink(gr.sizeof_gr_complex))


def _beside_receiver(run: Run, result: Result, *measures: Callable[[], float]) -> list[float]:
    """measures: ours, then any peers. Gives their rates."""
    recording, result.method = recordings.clean(run), run.method
    turns = run.in_turns(*measures, lambda: receiver.speed(recording).rate)
    *rates, receiving = map(median, turns)
    result.add("harqcomb", rates[0] / 1e6, "MS/s")
    result.add("harqcomb rx", receiving / 1e6, "MS/s")
    result.at_least("ratio to the receiver", rates[0] / receiving, 1)
    return rates


def _transmit(data: bytes) -> float:
    graph, chunks = gr.top_block(), Chunks(io.BytesIO(data), 0)
    block = harqcomb.HarqTransmitter(open_loop=True, source=chunks, rounds=1, **recordings.LINK)
    _discard(graph, [(block, 0), (block, 1)])
    seconds = time_graph(graph)
    return block.counters()["samples"] / seconds


def transmitter(run: Run, result: Result) -> None:
    result.work = "the HARQ Transmitter block on the link of rx, with new packets in every frame"
    data = np.random.default_rng(0).bytes(2 * recordings.file_bytes(run))
    _beside_receiver(run, result, partial(_transmit, data))


def _sources(graph: gr.top_block, antennas: int, samples: int) -> list[Any]:
    rng, heads = np.random.default_rng(0), []
    for _ in range(antennas):
        signal = 0.1 * rng.standard_normal(1 << 14, np.float32).view(np.complex64)
        heads.append(blocks.head(gr.sizeof_gr_complex, samples))
        heads[-1].set_min_output_buffer(0, _BUFFER)
        graph.connect(blocks.vector_source_c(signal, True), heads[-1])
    return heads


def _emulate(settings: Settings, samples: int) -> float:
    graph, block = gr.top_block(), harqcomb.MimoChannel(settings)
    for port, source in enumerate(_sources(graph, settings.tx, samples)):
        graph.connect(source, (block, port))
    _discard(graph, [(block, port) for port in range(settings.rx)])
    seconds = time_graph(graph)
    return block.counters()["samples_out"] / seconds


def _emulate_stock(settings: Settings, samples: int) -> float:
    graph = gr.top_block()
    _discard(graph, stock.fading(graph, _sources(graph, settings.tx, samples), settings))
    return samples / time_graph(graph)


def emulator(run: Run, result: Result) -> None:
    settings = Settings(**recordings.LINK)
    result.work = (
        f"the MIMO Channel block: {settings.antennas} {settings.channel} at "
        f"{settings.sample_rate / 1e6:g} MS/s with noise. The peer has the same paths and no noise"
    )
    rate, theirs = _beside_receiver(
        run,
        result,
        partial(_emulate, settings, run.size(40_000_000, 10_000_000)),
        partial(_emulate_stock, settings, run.size(200_000, 100_000)),
    )
    result.add("four stock selective fading blocks", theirs / 1e6, "MS/s")
    result.at_least("ratio to the stock blocks", rate / theirs, 50)
