"""A long run of one receiver with two senders, interferers, and faults on both paths.

The flowgraph is in `soak_process`. This process watches it for stalls and for growing memory.
"""

import json
import os
import pickle
import select
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from harqcomb.bench.results import BenchError, Result
from harqcomb.bench.run import Run
from harqcomb.bench.timing import flags, private_megabytes
from harqcomb.settings.link import flag

#: Short packets on a weak link, of which many need a second round and some run out of rounds.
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
SENDERS = 2
FEEDBACK_FAULT_SHARE = 0.1  # each of loss, delay and doubling
STALL_SECONDS = 60.0
GROWTH_MEGABYTES = 10
#: Memory is judged only after so many frames, and a fifth of the run: buffers fill until then.
FILLING_FRAMES = 5000
_FEWEST_READINGS = 20
_PROGRESS_SECONDS, _PATIENCE_SECONDS, _TICK_SECONDS = 30.0, 10.0, 0.5
_SHOWN = {
    "senders": "frames frames_missed polls transmissions retransmissions packets_dropped",
    "receiver": "crc_errors header_errors frames_cut",
}


class SoakPlan(NamedTuple):
    """What the flowgraph is to do.

    settings: keywords of `Settings`. workers: as for the HARQ Receiver block.
    """

    settings: dict[str, Any]
    packets: int
    workers: int | None


class Watch:
    """What is known of a run so far. Its times count from the flowgraph's first status.

    status: the latest. longest_wait: for a sender's next PDU. processes: the most at once.
    memory: the frames sent, and the megabytes of all processes, at each reading.
    """

    def __init__(self) -> None:
        self.status: dict[str, Any] = {}
        self.seconds = self.longest_wait = 0.0
        self.memory: list[tuple[int, float]] = []
        self.processes, self.interrupted = 0, False
        self._last_arrivals = [0.0] * SENDERS

    @property
    def packets(self) -> int:
        return int(self.status["receiver"]["packets_delivered"])

    @property
    def is_stalled(self) -> bool:
        return self.longest_wait >= STALL_SECONDS

    def take(self, status: dict[str, Any]) -> None:
        if "error" in status:
            raise BenchError(status["error"])
        for sender, before in enumerate(self.status.get("arrived", ())):
            if status["arrived"][sender] > before:
                self._last_arrivals[sender] = self.seconds
        self.status = status

    def tick(self, seconds: float, megabytes: list[float]) -> None:
        """seconds: since the last tick. megabytes: of each process."""
        self.seconds += seconds
        self.longest_wait = max(self.longest_wait, self.seconds - min(self._last_arrivals))
        self.processes = max(self.processes, len(megabytes))
        if len(megabytes) == self.processes and megabytes and all(megabytes):  # none is ending
            self.memory.append((self.status["senders"]["frames"], sum(megabytes)))

    def growth(self) -> float | None:
        """Megabytes from the first to the last tenth of what is judged. None if that is short."""
        later = self.memory[len(self.memory) // 5 :]
        steady = [megabytes for frames, megabytes in later if frames >= FILLING_FRAMES]
        if len(steady) < _FEWEST_READINGS:
            return None
        first, *_, last = medians_by_tenth(steady)
        return last - first

    def progress(self, packets: int) -> str:
        rate = self.packets / self.seconds
        left = f", about {max(packets - self.packets, 0) / rate / 60:.0f} min to go" if rate else ""
        return (
            f"{self.packets:,} of {packets:,} packets, {rate:,.0f} a second, "
            f"{self.memory[-1][1] if self.memory else 0:.0f} MB{left}."
        )


def medians_by_tenth(values: list[float]) -> list[float]:
    return [float(np.median(part)) for part in np.array_split(values, 10) if part.size]


def _megabytes_in_group(leader: int) -> list[float]:
    """Of the flowgraph's process and each of its workers."""
    found = []
    for pid in (int(path.name) for path in Path("/proc").glob("[0-9]*")):
        with suppress(OSError):  # it has just ended
            if os.getpgid(pid) == leader:
                found.append(private_megabytes(pid))
    return found


@contextmanager
def _flowgraph(plan: SoakPlan, watch: Watch) -> Iterator[subprocess.Popen[bytes]]:
    """It is in a session of its own, so that Ctrl-C reaches only the watch."""
    line = [sys.executable, "-P", "-m", "harqcomb.bench.soak_process"]
    pipe, stops = subprocess.PIPE, (signal.SIGINT, signal.SIGTERM)
    with subprocess.Popen(line, 0, stdin=pipe, stdout=pipe, start_new_session=True) as child:
        assert child.stdin
        usual = [signal.signal(x, lambda *_: setattr(watch, "interrupted", True)) for x in stops]
        try:
            child.stdin.write(pickle.dumps(plan))
            yield child
        finally:
            if child.poll() is None:
                os.killpg(child.pid, signal.SIGKILL)
            for number, handler in zip(stops, usual, strict=True):
                signal.signal(number, handler)


def _ticks(child: subprocess.Popen[bytes], watch: Watch) -> Iterator[float]:
    """Hands the watch each status until the process ends. Gives the seconds since the last tick."""
    assert child.stdout
    unfinished, last = b"", time.monotonic()
    while True:
        if select.select([child.stdout], [], [], _TICK_SECONDS)[0]:
            if not (received := child.stdout.read(1 << 16)):
                return
            *lines, unfinished = (unfinished + received).split(b"\n")
            for line in lines:
                watch.take(json.loads(line))
        if (now := time.monotonic()) >= last + _TICK_SECONDS:
            yield min(now - last, _PATIENCE_SECONDS)  # a machine that has slept has not stalled
            last = now


def _follow(child: subprocess.Popen[bytes], watch: Watch, packets: int) -> None:
    """Until the flowgraph has ended, or must be given up."""
    assert child.stdin
    progress_at, patience = _PROGRESS_SECONDS, _PATIENCE_SECONDS
    for seconds in _ticks(child, watch):
        if watch.interrupted:
            child.stdin.close()
            patience -= seconds
            if patience <= 0 or not watch.status:
                return
        if not watch.status:  # it is still compiling
            continue
        watch.tick(seconds, _megabytes_in_group(child.pid))
        if watch.is_stalled:
            child.send_signal(signal.SIGUSR1)  # it prints where each thread is
            time.sleep(_TICK_SECONDS)
            raise BenchError(f"it stalled: no PDU of a sender arrived for {STALL_SECONDS:g} s")
        if watch.seconds >= progress_at:
            progress_at += _PROGRESS_SECONDS
            print(f"harqcomb: soak: {watch.progress(packets)}", file=sys.stderr, flush=True)
    if status := child.wait():
        raise BenchError(f"the flowgraph's process ended with status {status}")
    if not watch.status["wrong"] and watch.status["sent"] != watch.status["arrived"]:
        raise BenchError("the flowgraph ended, but not every PDU had arrived")


def _report(watch: Watch, result: Result) -> None:
    status = watch.status
    rate = watch.packets / max(watch.seconds, _TICK_SECONDS)
    result.add("packets delivered", watch.packets, "", seconds=watch.seconds, a_second=rate)
    by_sender = {f"from_sender_{number}": each for number, each in enumerate(status["arrived"])}
    result.add("PDUs whole and in order", sum(status["arrived"]), "", **by_sender)
    result.add("PDUs sent", sum(status["sent"]), "")
    result.add("longest wait for a PDU", watch.longest_wait, "s")
    result.add("faults in the samples", sum(status["faults"].values()), "", **status["faults"])
    for end, names in _SHOWN.items():
        for name in names.split():
            result.add(name.replace("_", " "), status[end][name], "")
    result.add("workers", max(watch.processes - 1, 0), "")
    if tenths := medians_by_tenth([megabytes for _, megabytes in watch.memory]):
        by_tenth = {f"tenth_{number}": each for number, each in enumerate(tenths, 1)}
        result.add("memory", max(tenths), "MB", **by_tenth)
    if (growth := watch.growth()) is None:
        result.skipped.append("the check of memory, since buffers still fill in so short a run")
    else:
        result.at_most("growth of memory in MB", growth, GROWTH_MEGABYTES)


def with_faults(run: Run, result: Result) -> None:
    if "link" in run.options:
        words, settings = run.link
    else:
        words, settings = flags({flag(name): value for name, value in LINK.items()}), LINK
    plan = SoakPlan(settings, run.option("packets", 1_000_000, 2000), run.options.get("workers"))
    result.work = (
        f"at least {plan.packets:,} packets from {SENDERS} senders, with interferers, spoiled "
        f"samples, and {FEEDBACK_FAULT_SHARE:.0%} each of lost, late and doubled feedback, on "
        f"{' '.join(words) or 'the default link'}"
    )
    result.method = (
        "each PDU is compared with the one that is due. Memory is the sum over the flowgraph and "
        "its workers, in which what they share counts for each"
    )
    watch = Watch()
    try:
        with _flowgraph(plan, watch) as child:
            _follow(child, watch, plan.packets)
    finally:
        if watch.status:
            _report(watch, result)
    if wrong := watch.status.get("wrong"):
        raise BenchError(wrong)
    if (growth := watch.growth() or 0) > GROWTH_MEGABYTES:
        raise BenchError(f"memory grew by {growth:.0f} MB")
    if watch.interrupted:
        raise KeyboardInterrupt
