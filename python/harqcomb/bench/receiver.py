"""`harqcomb rx` on a recording, beside GNU Radio's stock OFDM receiver."""

from typing import NamedTuple

from harqcomb.bench import recordings
from harqcomb.bench.peers import stock
from harqcomb.bench.recordings import Recording
from harqcomb.bench.results import Result
from harqcomb.bench.run import Run, once
from harqcomb.bench.timing import command

MOST_MEGABYTES = 500


class Speed(NamedTuple):
    """rate: samples a second on each antenna. failed: share of packet transmissions."""

    rate: float
    seconds: float
    megabytes: float
    failed: float
    bits_per_sample: float


@once
def speed(run: Run, recording: Recording, *flags: str) -> Speed:
    """`rx` checks the file's checksum, and a transfer that is not whole is an error here."""
    runs = [command("rx", "--radio", recording.path, *flags) for _ in range(run.repeats)]
    best = min(runs, key=lambda each: each["seconds"])
    return Speed(
        best["samples"] / best["seconds"],
        best["seconds"],
        # The first run may have compiled.
        max(each["megabytes"] for each in runs[1:]),
        best["crc_errors"] / best["transmissions"],
        8 * best["bytes_delivered"] / best["samples"],
    )


@once
def speed_at_4x4(run: Run) -> tuple[Recording, Speed]:
    """The recording is deleted to save room, and `speed` remembers its result."""
    recording = recordings.record(run, recordings.file_bytes(run), "4x4")
    measured = speed(run, recording)
    recording.delete()
    return recording, measured


def _compare(run: Run, result: Result, recording: Recording, target: float, *flags: str) -> Speed:
    result.work = (
        f"{' '.join(('rx', *flags))} on a recording: {recording}. "
        f"The peer has one antenna, uncoded QPSK and no fading, at {recordings.CLEAN_SNR:g} dB"
    )
    result.method = f"samples on each antenna by the clock, on all cores, best of {run.repeats}"
    ours = speed(run, recording, *flags)
    details = {"transmissions_failed": ours.failed, "payload_bits_per_sample": ours.bits_per_sample}
    result.add("harqcomb", ours.rate / 1e6, "MS/s", **details)
    rate, lost = stock.ofdm_speed(run, recordings.CLEAN_SNR)
    result.add("stock ofdm_rx", rate / 1e6, "MS/s", packets_lost=lost)
    result.at_least("ratio to stock ofdm_rx", ours.rate / rate, target)
    result.at_most("peak memory in MB", ours.megabytes, MOST_MEGABYTES)
    return ours


def clean(run: Run, result: Result) -> None:
    ours = _compare(run, result, recordings.clean(run), 4)
    result.at_least("payload bits per sample", ours.bits_per_sample, 2)


def failing(run: Run, result: Result) -> None:
    _compare(run, result, recordings.failing(run), 3)


def with_qr(run: Run, result: Result) -> None:
    _compare(run, result, recordings.clean(run), 3, "--combiner=qr")


def four_antennas(run: Run, result: Result) -> None:
    _compare(run, result, speed_at_4x4(run)[0], 1.5)


def from_stages(run: Run, result: Result) -> None:
    _compare(run, result, recordings.clean(run), 1, "--stages")
