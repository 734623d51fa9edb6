"""A million packets through `loopback`, with faults on both paths.

The command runs in a child, between two pipes. This process writes a seeded stream into one, and
compares what leaves the other with it. Every fault is drawn from a seed too.
"""

import json
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from harqcomb.bench.results import BenchError, Result
from harqcomb.bench.run import Run
from harqcomb.bench.timing import flags, private_megabytes
from harqcomb.files.transfer import CHUNK_BYTES
from harqcomb.link.framing import Framing
from harqcomb.settings import Settings
from harqcomb.settings.link import flag

LINK: dict[str, Any] = {
    "antennas": "4x4",
    "modulation": "qpsk",
    "code": "wimax:576:1/2",
    "fft_size": 128,
    "frame_symbols": 4,
    "rounds": 2,
    "snr": -1,
    "doppler": 200,
}
FEEDBACK_FAULTS = "--feedback-loss 0.1 --feedback-delay 0.1 --feedback-doubling 0.1"
SEGMENT_OVERHEAD = 10  # bytes of a packet, at least
GROWTH_MEGABYTES = 10  # the most, once the buffers have filled
SHOWN = """packets_delivered transmissions retransmissions crc_errors packets_dropped frames
frames_missed frames_cut header_errors polls feedback_stale"""


def seeded_chunks(chunks: int) -> Iterator[bytes]:
    random = np.random.default_rng(0)
    return (random.bytes(CHUNK_BYTES) for _ in range(chunks))


def with_faults(run: Run, result: Result) -> None:
    packets = run.option("packets", 1_000_000, 2000)
    result.work = f"at least {packets} packets through loopback {FEEDBACK_FAULTS}"
    result.method = "what leaves one pipe is compared with the seeded stream that enters another"
    link = Settings(**(run.link.settings or LINK))
    room = Framing(link).packet_bytes - SEGMENT_OVERHEAD
    chunks = -(-packets * room // CHUNK_BYTES)
    (their_input, ours_to_write), (ours_to_read, their_output) = os.pipe(), os.pipe()
    words = f"loopback --json --send /dev/fd/{their_input} --receive /dev/fd/{their_output}".split()
    words += run.link.words or flags({flag(name): value for name, value in LINK.items()})
    line = [
        sys.executable,
        "-P",
        "-m",
        "harqcomb.bench.soak_process",
        *words,
        *FEEDBACK_FAULTS.split(),
    ]

    def feed() -> None:
        with suppress(BrokenPipeError), os.fdopen(ours_to_write, "wb") as pipe:
            pipe.writelines(seeded_chunks(chunks))

    fds, right, memory = (their_input, their_output), 0, []
    with (
        tempfile.TemporaryFile("w+") as output,
        subprocess.Popen(line, pass_fds=fds, stdout=output, text=True) as child,
    ):
        for descriptor in fds:
            os.close(descriptor)
        threading.Thread(target=feed, daemon=True).start()
        with os.fdopen(ours_to_read, "rb") as pipe:
            for expected in seeded_chunks(chunks):
                right += pipe.read(CHUNK_BYTES) == expected
                memory.append(private_megabytes(child))
            surplus = len(pipe.read())
        child.wait()
        output.seek(0)
        report, _, injected = output.read().strip().rpartition("\n")
    if not report:
        raise BenchError(f"loopback ended with status {child.returncode}")
    counters = json.loads(report)
    # The command would write a doubled PDU only once, so the count of them is checked too.
    doubled = counters.get("pdus_delivered", 0) - (chunks + 1)
    tenths = [round(float(np.median(part)), 1) for part in np.array_split(memory, min(10, chunks))]
    result.add("PDUs", chunks, "", wrong_or_out_of_place=chunks - right, doubled=doubled)
    faults = json.loads(injected)
    result.add("faults in the samples", sum(faults.values()), "", **faults)
    for name in SHOWN.split():
        result.add(name.replace("_", " "), counters.get(name, 0), "")
    by_tenth = {f"tenth_{number}": each for number, each in enumerate(tenths, 1)}
    result.add("private memory", max(tenths), "MB", **by_tenth)
    if child.returncode or right != chunks or surplus or doubled:
        raise BenchError("what arrived is not what was sent")
    if (growth := max(tenths) - tenths[len(tenths) // 5]) >= GROWTH_MEGABYTES:
        raise BenchError(f"memory grew by {growth:.0f} MB")
