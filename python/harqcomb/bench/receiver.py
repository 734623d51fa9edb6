"""`harqcomb rx` on a recording, beside GNU Radio's stock OFDM receiver."""

from collections.abc import Iterable
from statistics import median
from typing import NamedTuple

from harqcomb.bench import recordings
from harqcomb.bench.peers import stock
from harqcomb.bench.recordings import Recording
from harqcomb.bench.results import Result
from harqcomb.bench.run import Run
from harqcomb.bench.timing import command, shared_megabytes

MOST_MEGABYTES = 500


class Speed(NamedTuple):
    """How fast a receiver ran.

    rate: samples a second on each antenna. failed: share of packet transmissions.
    """

    rate: float
    seconds: float
    failed: float
    bits_per_sample: float


def speed(recording: Recording, *flags: str) -> Speed:
    """`rx` checks the file's checksum, and a transfer that is not whole is an error here."""
    ran = command("rx", "--radio", recording.path, *flags)
    return Speed(
        ran["samples"] / ran["seconds"],
        ran["seconds"],
        ran["crc_errors"] / ran["transmissions"],
        8 * ran["bytes_delivered"] / ran["samples"],
    )


def megabytes(recording: Recording, *flags: str) -> float:
    """The peak memory of `rx` and its workers."""
    return shared_megabytes("rx", "--radio", recording.path, *flags)


def medians(speeds: Iterable[Speed]) -> Speed:
    return Speed(*map(median, zip(*speeds, strict=True)))


def _compare(run: Run, result: Result, recording: Recording, target: float, *flags: str) -> Speed:
    result.work = (
        f"{' '.join(('rx', *flags))} on a recording: {recording}. "
        f"The peer has one antenna, uncoded QPSK and no fading, at {recordings.CLEAN_SNR:g} dB"
    )
    result.method = run.method
    others = [] if "--stages" in flags else [lambda: speed(recording, *flags, "--workers=0")]
    speeds, *alone, theirs = run.in_turns(
        lambda: speed(recording, *flags),
        *others,
        lambda: stock.ofdm_speed(run, recordings.CLEAN_SNR),
    )
    rates, lost = zip(*theirs, strict=True)
    ours, fastest = medians(speeds), max(each.rate for each in speeds) / 1e6
    details = {"transmissions_failed": ours.failed, "payload_bits_per_sample": ours.bits_per_sample}
    result.add("harqcomb", ours.rate / 1e6, "MS/s", fastest=fastest, **details)
    for rate in (medians(turns).rate for turns in alone):
        result.add("with --workers 0", rate / 1e6, "MS/s", ratio_to_stock=rate / median(rates))
    details = {"fastest": max(rates) / 1e6, "packets_lost": median(lost)}
    result.add("stock ofdm_rx", median(rates) / 1e6, "MS/s", **details)
    result.at_least("ratio to stock ofdm_rx", ours.rate / median(rates), target)
    peak = megabytes(recording, *flags)
    result.at_most("peak memory in MB, with the workers'", peak, MOST_MEGABYTES)
    return ours


def on_clean_link(run: Run, result: Result) -> None:
    ours = _compare(run, result, recordings.clean(run), 10)
    result.at_least("payload bits per sample", ours.bits_per_sample, 2)


def on_failing_link(run: Run, result: Result) -> None:
    _compare(run, result, recordings.failing(run), 7)


def with_qr(run: Run, result: Result) -> None:
    _compare(run, result, recordings.clean(run), 3, "--combiner=qr")


def four_antennas(run: Run, result: Result) -> None:
    recording = recordings.record(run, recordings.file_bytes(run), "4x4")
    _compare(run, result, recording, 4)
    recording.delete()


def from_stages(run: Run, result: Result) -> None:
    _compare(run, result, recordings.clean(run), 2.5, "--stages")


def with_most_goodput(run: Run, result: Result) -> None:
    _compare(run, result, recordings.goodput(run), 2.5)
    result.work = f"with --preset goodput: {result.work}"


def on_short_frames(run: Run, result: Result) -> None:
    usual = recordings.clean(run)
    short = recordings.record(run, recordings.file_bytes(run) // 2, changes={"frame-symbols": 6})
    result.work, result.method = f"rx on a recording with frame-symbols = 6: {short}", run.method
    ours, others = map(medians, run.in_turns(lambda: speed(short), lambda: speed(usual)))
    result.add("frame-symbols = 6", ours.rate / 1e6, "MS/s")
    result.add("the default frame", others.rate / 1e6, "MS/s")
    result.at_least("ratio to the default frame", ours.rate / others.rate, 0.5)
    short.delete()
