"""A million packets through `loopback`, with faults on both paths.

The command runs in a child, between two pipes. This process writes a seeded stream into one, and
compares what leaves the other with it. Every fault is drawn from a seed too.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from harqcomb.files.transfer import CHUNK_BYTES
from harqcomb.link.framing import Framing
from harqcomb.settings import Settings

LINK = {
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
SAMPLE_FAULTS = "tagged gap", "untagged gap", "silence", "junk"
FRAMES_BETWEEN_FAULTS, LONGEST_FAULT_FRAMES = 100, 3
SEGMENT_OVERHEAD = 10  # bytes of a packet, at least
GROWTH_MEGABYTES = 10  # the most, once the buffers have filled
SHOWN = """packets_delivered transmissions retransmissions crc_errors packets_dropped frames
frames_missed frames_cut header_errors polls feedback_stale"""

Samples = NDArray[np.complex64]


def run_loopback(words: list[str]) -> int:
    """In the child: the command as it is, but for faults behind its channel."""
    from gnuradio import harqcomb
    from gnuradio.harqcomb.blocks.gaps import mark_gap
    from harqcomb.cli.main import main

    frame, random = Framing(Settings(**LINK)).waveform.samples, np.random.default_rng(1)
    injected: Counter[str] = Counter()

    class FaultyChannel(harqcomb.MimoChannel):
        def __init__(self, settings: Settings) -> None:
            super().__init__(settings)
            self._clean, self._emulator.process = self._emulator.process, self._spoil
            self._kind, self._left = "", FRAMES_BETWEEN_FAULTS * frame

        def _spoil(self, rows: Sequence[Samples]) -> Samples:
            rest = self._clean(rows)
            pieces = [rest[:, :0]]
            while rest.size:
                if not self._left:
                    self._draw(self._produced + sum(piece.shape[1] for piece in pieces))
                piece, rest = rest[:, : self._left], rest[:, self._left :]
                self._left -= piece.shape[1]
                if self._kind == "silence":
                    piece[:] = 0
                elif self._kind == "junk":
                    piece[:] = random.uniform(-1, 1, (*piece.shape[::-1], 2)).dot([1, 1j]).T
                if "gap" not in self._kind:
                    pieces.append(piece)
            return np.concatenate(pieces, axis=1)

        def _draw(self, offset: int) -> None:
            self._kind = "" if self._kind else str(random.choice(SAMPLE_FAULTS))
            frames = LONGEST_FAULT_FRAMES if self._kind else 2 * FRAMES_BETWEEN_FAULTS
            self._left = int(random.integers(1, frames * frame))
            injected[self._kind] += 1
            if self._kind == "tagged gap":
                mark_gap(self, offset, self._left)

    harqcomb.MimoChannel = FaultyChannel
    status = main(words)
    print(json.dumps({kind: injected[kind] for kind in SAMPLE_FAULTS}))
    return status


def stream(chunks: int) -> Iterator[bytes]:
    random = np.random.default_rng(0)
    return (random.bytes(CHUNK_BYTES) for _ in range(chunks))


def private_megabytes(child: subprocess.Popen[str]) -> float:
    """Resident memory, without libraries."""
    lines = Path(f"/proc/{child.pid}/status").read_text().splitlines()
    return sum(int(line.split()[1]) for line in lines if line.startswith("RssAnon")) / 1024


def soak(packets: int) -> dict[str, Any]:
    room = Framing(Settings(**LINK)).packet_bytes - SEGMENT_OVERHEAD
    chunks = -(-packets * room // CHUNK_BYTES)
    (their_input, ours_to_write), (ours_to_read, their_output) = os.pipe(), os.pipe()
    words = f"loopback --json --send /dev/fd/{their_input} --receive /dev/fd/{their_output}".split()
    words += [f"--{name.replace('_', '-')}={value}" for name, value in LINK.items()]
    line = [sys.executable, __file__, *words, *FEEDBACK_FAULTS.split()]

    def feed() -> None:
        with os.fdopen(ours_to_write, "wb") as pipe:
            pipe.writelines(stream(chunks))

    fds, start, right, memory = (their_input, their_output), time.monotonic(), 0, []
    with (
        tempfile.TemporaryFile("w+") as output,
        subprocess.Popen(line, pass_fds=fds, stdout=output, text=True) as child,
    ):
        for descriptor in fds:
            os.close(descriptor)
        threading.Thread(target=feed, daemon=True).start()
        with os.fdopen(ours_to_read, "rb") as pipe:
            for expected in stream(chunks):
                right += pipe.read(CHUNK_BYTES) == expected
                memory.append(private_megabytes(child))
            surplus = len(pipe.read())
        child.wait()
        output.seek(0)
        report, _, injected = output.read().strip().rpartition("\n")
    if not report:
        sys.exit(f"loopback ended with status {child.returncode}")
    counters = json.loads(report)
    # The command would write a doubled PDU only once, so the count of them is checked too.
    doubled = counters.get("pdus_delivered", 0) - (chunks + 1)
    tenths = [round(float(np.median(part)), 1) for part in np.array_split(memory, min(10, chunks))]
    sound = not child.returncode and right == chunks and not surplus and not doubled
    return {
        "passed": sound and max(tenths) - tenths[len(tenths) // 5] < GROWTH_MEGABYTES,
        "pdus": chunks,
        "pdus_wrong_or_out_of_place": chunks - right,
        "pdus_doubled": doubled,
        "megabytes_by_tenth": tenths,
        "sample_faults": json.loads(injected),
        **{name: counters.get(name) for name in SHOWN.split()},
        "seconds": round(time.monotonic() - start),
    }


def main() -> int:
    if sys.argv[1:2] == ["loopback"]:
        return run_loopback(sys.argv[1:])
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--packets", type=int, default=1_000_000, help="at least this many")
    result = soak(max(parser.parse_args().packets, 1))
    print(json.dumps(result, indent=2))
    return 0 if result["passed"] else 1


if __name__ == "__main__":
    sys.exit(main())
