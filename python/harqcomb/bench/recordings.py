"""Recordings of the benchmark's link. They come from `loopback`, so every frame needs decoding."""

import zlib
from collections.abc import Iterator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from harqcomb.bench.results import BenchError
from harqcomb.bench.run import Run, once
from harqcomb.bench.timing import command, flags
from harqcomb.files.replay import RecordingReader
from harqcomb.settings import Settings
from harqcomb.settings.scenarios import preset_scenario
from harqcomb.simd import Complex

LINK: dict[str, Any] = {
    "antennas": "2x2",
    "modulation": "16qam",
    "code": "wimax:2304:1/2",
    "arq": "per-antenna",
    "combiner": "kalman",
    "channel": "veh-a",
}
CLEAN_SNR = 20.0
# The search for a third of transmissions failing: its start in dB, and the share that 1 dB saves.
_FIRST_SNR, _SLOPE = 9.5, 0.05
_TOLERANCE, _TRIES = 0.02, 8
_PIECE = 1 << 17


class Recording(NamedTuple):
    """A recording that a run has made for its rows.

    failed: the share of packet transmissions after which the packet was still undecoded.
    """

    path: Path
    settings: Settings
    failed: float

    def __str__(self) -> str:
        link = self.settings
        return (
            f"{link.antennas} {link.modulation}, {link.code}, {link.arq}, "
            f"{link.channel} at {link.snr:g} dB"
        )

    def pieces(self) -> Iterator[Complex]:
        """(rx, samples) arrays, each overwritten by the next."""
        rows = np.empty((self.settings.rx, _PIECE), np.complex64)
        with closing(RecordingReader(self.path)) as reader:
            while count := reader.read(list(rows)):
                yield rows[:, :count]

    def delete(self) -> None:
        with closing(RecordingReader(self.path)) as reader:
            for path in reader.paths:
                path.unlink()


def file_bytes(run: Run) -> int:
    """A recording takes about 60 to 90 times as much."""
    return run.size(8_000_000, 2_000_000)


def random_file(run: Run, size: int) -> Path:
    path = run.folder / "file"
    path.write_bytes(np.random.default_rng(0).bytes(size))
    return path


def record(
    run: Run,
    size: int,
    antennas: str = "2x2",
    snr: float = CLEAN_SNR,
    changes: Mapping[str, Any] | None = None,
) -> Recording:
    """changes: to the benchmark's link, by the names of flags."""
    link: dict[str, Any] = {**LINK, "antennas": antennas, "snr": snr, **(changes or {})}
    path = run.folder / f"{size}-{zlib.crc32(repr(link).encode()):08x}.sigmf-meta"
    words = [f"--{name}" for name, value in link.items() if value is True]
    words += flags({name: value for name, value in link.items() if value is not True})
    counters = command("loopback", "--send", random_file(run, size), "--record", path, *words)
    failed = counters["crc_errors"] / counters["transmissions"]
    return Recording(path, Settings.from_mapping(link), failed)


@once
def goodput(run: Run) -> Recording:
    """With the preset of that name, at 10 dB."""
    return record(run, file_bytes(run), snr=10.0, changes=preset_scenario("goodput"))


@once
def clean(run: Run) -> Recording:
    return record(run, file_bytes(run))


@once
def failing(run: Run) -> Recording:
    """At an SNR where a third of transmissions fail."""
    snr = _FIRST_SNR
    for _ in range(_TRIES):
        recording = record(run, file_bytes(run), snr=snr)
        excess = recording.failed - 1 / 3
        if abs(excess) <= _TOLERANCE:
            return recording
        recording.delete()
        snr = round(snr + excess / _SLOPE, 1)
    raise BenchError(f"{_TRIES} tries found no SNR at which a third of transmissions fail")
