"""From the last sample of a frame to its feedback on the socket, at a radio's pace."""

import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack
from statistics import median
from typing import NamedTuple

import numpy as np
import psutil
import zmq

from gnuradio import gr
from gnuradio import harqcomb as blocks
from gnuradio.harqcomb.blocks.samples import SampleSource
from gnuradio.harqcomb.flowgraphs import connect_streams
from gnuradio.harqcomb.radios.buffers import backlog_samples, piece_samples
from gnuradio.harqcomb.radios.overflows import OverflowTagger
from gnuradio.harqcomb.zmq.sockets import close_socket, open_socket
from harqcomb.bench import recordings
from harqcomb.bench.peers import stock
from harqcomb.bench.results import BenchError, Result
from harqcomb.bench.run import Run, once
from harqcomb.bench.timing import time_graph
from harqcomb.link.feedback import MAX_BYTES
from harqcomb.link.finder import SlotFinder
from harqcomb.link.framing import Framing
from harqcomb.settings import Settings
from harqcomb.simd import Complex, Floats

_CONNECT_SECONDS = 0.2
_POLL_MILLISECONDS = 200
_GAIN = np.float32(0.25)  # so that no peak of the fading clips
_TIMES_STOCK = 7
_MOST_FRAMES = 3


class _Loop(NamedTuple):
    """Whole frames of a recording, to be played round and round.

    samples: (rx, n). ends: (frames,) the sample after each frame. length: of a frame.
    """

    settings: Settings
    samples: Complex
    ends: Floats
    length: int


class _PacedSource:
    """Copies a loop's samples out as they fall due, in whole pieces, as gr-uhd's source does.

    began: when sample 0 was due. Delays count from due times, so a late read adds to them.
    """

    def __init__(self, loop: _Loop, rate: float, laps: int) -> None:
        self._samples, self._rate, self._given = loop.samples, rate, 0
        # A little short, so that frames end anywhere in a piece.
        self._piece = piece_samples(rate, loop.length) * 31 // 32
        self._total = laps * loop.samples.shape[1]
        self.began = 0.0

    def read(self, rows: Sequence[Complex]) -> int | None:
        """rows: a (room,) array for each antenna. Gives the count; None at the end."""
        if self._given == self._total:
            return None
        self.began = self.began or time.perf_counter() + _CONNECT_SECONDS
        due = (self._given // self._piece + 1) * self._piece
        time.sleep(max(self.began + due / self._rate - time.perf_counter(), 0))
        first = self._given % self._samples.shape[1]
        piece = self._samples[:, first : first + min(due - self._given, len(rows[0]))]
        for row, samples in zip(rows, piece, strict=True):
            row[: len(samples)] = samples
        self._given += piece.shape[1]
        return piece.shape[1]


@once
def _loop(run: Run) -> _Loop:
    recording = recordings.clean(run)
    framing = Framing(recording.settings)
    samples = np.concatenate([piece * _GAIN for piece in recording.pieces()], axis=1)
    starts = np.array([slot.measured.start for slot in SlotFinder(framing).push(samples)])
    first, length = starts[1] - framing.waveform.samples // 256, framing.waveform.samples
    count = len(starts) - 2
    ends = starts[1 : 1 + count] + length - first
    return _Loop(recording.settings, samples[:, first : first + count * length], ends, length)


def _play(loop: _Loop, rate: float, seconds: float) -> tuple[Floats, float]:
    """Each frame's delay in seconds, and the share of samples shed. If any was, no delays."""
    laps, rx = max(round(seconds * rate / loop.samples.shape[1]), 1), loop.settings.rx
    radio, ended = _PacedSource(loop, rate, laps), threading.Event()
    times: list[float] = []
    with ExitStack() as stack:
        socket = open_socket(
            zmq.PULL, "tcp://127.0.0.1:*", bind=True, queue=1024, largest=MAX_BYTES
        )
        stack.callback(close_socket, socket)
        graph, block = gr.top_block(), blocks.HarqReceiver(loop.settings)
        source = SampleSource("Radio", rx, radio.read, {})
        intake = OverflowTagger(rx, rate, backlog_samples(rate, loop.length))
        connect_streams(graph, source, intake, rx)
        connect_streams(graph, intake, block, rx)
        sink = blocks.FeedbackSink(socket.getsockopt_string(zmq.LAST_ENDPOINT))
        graph.msg_connect(block, "feedback", sink, "in")

        def listen() -> None:
            while (ready := socket.poll(_POLL_MILLISECONDS)) or not ended.is_set():
                if ready:
                    times.append(time.perf_counter())
                    socket.recv()

        listener = threading.Thread(target=listen)
        listener.start()
        stack.callback(listener.join)
        stack.callback(ended.set)
        time_graph(graph)
    ends = np.add.outer(np.arange(laps) * loop.samples.shape[1], loop.ends).ravel()
    if shed := intake.counters()["samples_shed"]:
        return np.empty(0), shed / ends[-1]
    if len(times) != len(ends):
        raise BenchError(f"{len(times)} answers came to {len(ends)} frames")
    return np.array(times) - radio.began - ends / rate, 0.0


def _add_pass(result: Result, loop: _Loop, name: str, rate: float, seconds: float) -> None:
    psutil.cpu_times_percent()
    delays, shed = _play(loop, rate, seconds)
    # A virtual machine's delays mean little while its host gives the cores to others.
    stolen = getattr(psutil.cpu_times_percent(), "steal", 0)
    details = {"megasamples_a_second": rate / 1e6, "percent_of_cpu_time_stolen": stolen}
    result.add(f"shed at {name}", 100 * shed, "%", **details)
    result.at_most(f"% of samples shed at {name}", 100 * shed, 0)
    if not shed:
        usual, tail, frame = *np.percentile(delays, [50, 99]), loop.length / rate
        details = {"percentile_99": 1e3 * tail, "frame_length": 1e3 * frame}
        result.add(f"median delay at {name}", 1e3 * usual, "ms", **details)
        result.at_most(f"99th percentile in frame lengths at {name}", tail / frame, _MOST_FRAMES)


def _describe(result: Result, seconds: float) -> None:
    result.work = (
        "the samples of rx from memory, through the USRP Source's own intake, with feedback over "
        "TCP on loopback"
    )
    result.method = f"one pass of {seconds:g} s, after one to warm up"


def at_default_rate(run: Run, result: Result) -> None:
    loop, seconds = _loop(run), run.size(20, 3)
    _describe(result, seconds)
    _play(loop, loop.settings.sample_rate, 0)
    _add_pass(result, loop, "the default rate", loop.settings.sample_rate, seconds)


def at_high_rates(run: Run, result: Result) -> None:
    loop, seconds = _loop(run), run.size(60, 3)
    _describe(result, seconds)
    _play(loop, loop.settings.sample_rate, 0)
    peer = median(stock.ofdm_speed(run, recordings.CLEAN_SNR)[0] for _ in range(run.repeats))
    result.add("stock ofdm_rx", peer / 1e6, "MS/s")
    for rate in run.options.get("rates") or [_TIMES_STOCK * peer / 1e6]:
        _add_pass(result, loop, f"{rate * 1e6 / peer:.1f} times stock", rate * 1e6, seconds)
