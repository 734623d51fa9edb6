"""Speed and memory of `harqcomb rx` on a recording, beside GNU Radio's stock OFDM receiver.

    .venv/bin/python benchmarks/receiver_speed.py [--megabytes 3] [--repeats 3] [FLAGS OF RX]

The recordings come from `loopback --record`, so every frame carries packets that need decoding.
They take about 60 bytes of temporary disk for each byte of the larger file.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

LINK = "--antennas 2x2 --modulation 16qam --code wimax:2304:1/2 --arq per-antenna --combiner kalman"
SNR_DB = 20
STOCK_PACKET_BYTES, STOCK_PACKETS = 500, 4000


def harqcomb(*words: object) -> dict[str, Any]:
    """A command's JSON, with its peak resident memory in MB."""
    line = [sys.executable, "-m", "harqcomb", *map(str, words), "--json"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as child:
        assert child.stdout
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(line)}")
    return dict(json.loads(output), peak_mb=usage.ru_maxrss / 1024)


def record(directory: Path, size: int) -> Path:
    file, recording = directory / "file", directory / f"air{size}"
    random = np.random.default_rng(0)
    with file.open("wb") as output:
        for start in range(0, size, 1 << 20):
            output.write(random.bytes(min(size - start, 1 << 20)))
    harqcomb("loopback", "--send", file, "--record", recording, "--snr", SNR_DB, *LINK.split())
    return recording


def record_stock(path: Path) -> None:
    """One antenna, uncoded QPSK, FFT 64, with noise at the same SNR."""
    from gnuradio import blocks, digital, gr

    random, graph = np.random.default_rng(0), gr.top_block()
    source = blocks.vector_source_b(list(random.bytes(STOCK_PACKET_BYTES * STOCK_PACKETS)))
    tagger = blocks.stream_to_tagged_stream(1, 1, STOCK_PACKET_BYTES, "length")
    modulator = digital.ofdm_tx(64, 16, packet_length_tag_key="length", bps_payload=2)
    sink = blocks.file_sink(gr.sizeof_gr_complex, str(path))
    graph.connect(source, tagger, modulator, sink)
    graph.run()
    sink.close()
    samples = np.fromfile(path, np.complex64)
    noise = random.standard_normal(2 * len(samples), np.float32).view(np.complex64)
    samples += noise * np.float32(samples.std() * 10 ** (-SNR_DB / 20) / np.sqrt(2))
    samples.tofile(path)


def time_stock(path: Path) -> tuple[float, float]:
    """Samples a second, and the share of its packets that it delivered."""
    from gnuradio import blocks, digital, gr

    graph, sink = gr.top_block(), blocks.null_sink(1)
    receiver = digital.ofdm_rx(64, 16, packet_length_tag_key="length", bps_payload=2)
    graph.connect(blocks.file_source(gr.sizeof_gr_complex, str(path)), receiver, sink)
    start = time.perf_counter()
    graph.run()
    rate = path.stat().st_size / gr.sizeof_gr_complex / (time.perf_counter() - start)
    return rate, sink.nitems_read(0) / (STOCK_PACKET_BYTES * STOCK_PACKETS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--megabytes", type=float, default=3, help="size of the smaller file")
    parser.add_argument("--repeats", type=int, default=3)
    args, flags = parser.parse_known_args()
    size = int(args.megabytes * 1e6)
    with tempfile.TemporaryDirectory() as name, ProcessPoolExecutor(1) as peer:
        # In a process of its own, since a child's peak memory starts from that of its parent.
        stock = Path(name) / "stock"
        peer.submit(record_stock, stock).result()
        small, large = record(Path(name), size), record(Path(name), 10 * size)
        harqcomb("rx", "--radio", small, *flags)  # so that nothing below compiles
        first, ours, theirs = harqcomb("rx", "--radio", small, *flags), [], []
        for _ in range(args.repeats):
            ours.append(harqcomb("rx", "--radio", large, "--receive", f"{name}/copy", *flags))
            theirs.append(peer.submit(time_stock, stock).result())

    rate = statistics.median(each["samples"] / each["seconds"] for each in ours)
    stock_rate, last = statistics.median(each[0] for each in theirs), ours[-1]
    print(f"harqcomb rx    {rate / 1e6:.1f} MS/s on each antenna (median of {args.repeats})")
    print(f"stock ofdm_rx  {stock_rate / 1e6:.1f} MS/s, delivering {theirs[-1][1]:.1%} of packets")
    print(f"ratio          {rate / stock_rate:.2f}")
    print(f"payload        {8 * last['bytes_delivered'] / last['samples']:.2f} bits a sample")
    print(f"failed CRC     {last['crc_errors']} of {last['transmissions']} transmissions")
    peak = max(each["peak_mb"] for each in ours)
    print(f"peak memory    {first['peak_mb']:.0f} MB; {peak:.0f} MB for ten times the file")


if __name__ == "__main__":
    main()
