"""Where the receiver's time goes. Timers are put around its functions for the length of a pass."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest.mock import patch

from harqcomb.bench import recordings
from harqcomb.bench.recordings import Recording
from harqcomb.bench.results import BenchError, Result
from harqcomb.bench.run import Run
from harqcomb.coding.base import Decoder
from harqcomb.files.replay import RecordingReader
from harqcomb.harq.rx.llr_buffer import LlrBuffer
from harqcomb.harq.rx.state import SoftState
from harqcomb.harq.rx.symbol_buffer import SymbolBuffer
from harqcomb.link.delivery import Delivery
from harqcomb.link.framing import Framing
from harqcomb.link.header import HeaderFormat
from harqcomb.link.receiver import LinkReceiver
from harqcomb.waveform import stream
from harqcomb.waveform.ofdm import estimator
from harqcomb.waveform.sync.head import HeadReceiver

_REST = "stream buffer and the rest"
# The functions of each stage, as owner and name. Where calls nest, the outermost takes the time.
_STAGES: dict[str, list[tuple[Any, str]]] = {
    "reading the recording": [(RecordingReader, "read")],
    "preamble search": [(stream, "search")],
    "timing and header": [
        (HeadReceiver, "confirm"),
        (HeadReceiver, "read"),
        (HeaderFormat, "unpack"),
    ],
    "gain, carrier offset, FFT and delays": [(estimator, "find_delays")],
    "channel estimate, pilots and whitening": [(estimator, "estimate")],
    "combining": [(SymbolBuffer, "combine")],
    "detection and LLRs": [(SoftState, "detect")],
    "LLR buffer": [(LlrBuffer, "advance"), (LlrBuffer, "combined")],
    "decoding and CRC": [(Decoder, "decode_blocks")],
    "delivery and feedback": [(Delivery, "accept")],
}


class _Timers:
    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self._busy = False

    def _timed(self, stage: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def timed(*arguments: Any, **keywords: Any) -> Any:
            if self._busy:
                return function(*arguments, **keywords)
            self._busy, started = True, time.thread_time()
            try:
                return function(*arguments, **keywords)
            finally:
                self.seconds[stage] += time.thread_time() - started
                self._busy = False

        return timed

    @contextmanager
    def installed(self) -> Iterator[None]:
        with ExitStack() as stack:
            for stage, functions in _STAGES.items():
                for owner, name in functions:
                    timed = self._timed(stage, getattr(owner, name))
                    stack.enter_context(patch.object(owner, name, timed))
            yield


def _receive(recording: Recording, framing: Framing) -> tuple[float, int]:
    """The CPU seconds and the samples of one pass."""
    receiver = LinkReceiver(framing)
    started = time.thread_time()
    for piece in recording.pieces():
        for _ in receiver.push(piece):
            pass
    return time.thread_time() - started, receiver.counters()["samples"]


def stage_costs(recording: Recording, repeats: int) -> dict[str, float]:
    """Nanoseconds a sample for each stage, in the fastest pass; then totals."""
    framing, passes = Framing(recording.settings), []
    # These come first, since a kernel cannot be compiled while a timer stands in for its helper.
    plain, samples = min(_receive(recording, framing) for _ in range(repeats))
    for _ in range(repeats):
        timers = _Timers()
        with timers.installed():
            passes.append((_receive(recording, framing)[0], timers.seconds))
    total, seconds = min(passes, key=lambda each: each[0])
    if unused := _STAGES.keys() - seconds.keys():
        raise BenchError(f"the receiver never reached the timers of: {', '.join(sorted(unused))}")
    costs = {stage: seconds[stage] for stage in _STAGES}
    costs |= {_REST: total - sum(costs.values()), "total": total, "total without timers": plain}
    return {stage: 1e9 * each / samples for stage, each in costs.items()}


def profile(run: Run, result: Result) -> None:
    clean, failing = recordings.clean(run), recordings.failing(run)
    result.work = (
        f"the receiver outside GNU Radio: {clean}; with failures, at {failing.settings.snr:g} dB, "
        f"where {failing.failed:.1%} of transmissions fail"
    )
    result.method = f"CPU time for a sample of all antennas, best of {run.repeats} passes"
    costs, harder = stage_costs(clean, run.repeats), stage_costs(failing, run.repeats)
    for stage, cost in costs.items():
        result.add(stage, cost, "ns/sample", with_failures=harder[stage])
