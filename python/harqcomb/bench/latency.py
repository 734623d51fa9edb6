"""From the last sample of a frame to its feedback on the socket."""

import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np
import zmq

from gnuradio import gr
from gnuradio import harqcomb as blocks
from gnuradio.harqcomb.blocks.samples import SampleSource
from gnuradio.harqcomb.flowgraphs import connect_streams
from gnuradio.harqcomb.zmq.sockets import close_socket, open_socket
from harqcomb.bench import receiver, recordings
from harqcomb.bench.results import BenchError, Result
from harqcomb.bench.run import Run
from harqcomb.bench.timing import time_graph
from harqcomb.link.feedback import MAX_BYTES
from harqcomb.link.finder import SlotFinder
from harqcomb.link.framing import Framing
from harqcomb.settings import Settings
from harqcomb.simd import Complex, Floats

_PIECE = 8192
_AT_ONCE = 1e12  # samples a second
_CONNECT_SECONDS = 0.2
_POLL_MILLISECONDS = 200


class _PacedSource:
    """Copies (antennas, n) samples out as they fall due, in whole pieces. It is a Python block, as
    the USRP Source has one too.

    began: when sample 0 was due. Delays count from due times, so a late read adds to them.
    """

    def __init__(self, samples: Complex, rate: float) -> None:
        self._samples, self._rate, self._given = samples, rate, 0
        self.began = 0.0

    def read(self, rows: Sequence[Complex]) -> int | None:
        """rows: a (room,) array for each antenna. Gives the count; None at the end."""
        self.began = self.began or time.perf_counter() + _CONNECT_SECONDS
        wait = self.began + (self._given // _PIECE + 1) * _PIECE / self._rate - time.perf_counter()
        if wait > 0:
            time.sleep(wait)
        due = int((time.perf_counter() - self.began) * self._rate) // _PIECE * _PIECE
        if self._given == self._samples.shape[1]:
            return None
        piece = self._samples[:, self._given : min(due, self._given + len(rows[0]))]
        for row, samples in zip(rows, piece, strict=True):
            row[: len(samples)] = samples
        self._given += piece.shape[1]
        return piece.shape[1]


def _frame_starts(samples: Complex, framing: Framing) -> list[int]:
    finder = SlotFinder(framing)
    starts = [frame.measured.start for frame in finder.push(samples)]
    return starts + [frame.measured.start for frame in finder.flush()]


def _answer_times(samples: Complex, settings: Settings, rate: float) -> Floats:
    """When each feedback message could be read at the other end, in seconds of the stream."""
    radio, ended = _PacedSource(samples, rate), threading.Event()
    times: list[float] = []
    with ExitStack() as stack:
        socket = open_socket(
            zmq.PULL, "tcp://127.0.0.1:*", bind=True, queue=1024, largest=MAX_BYTES
        )
        stack.callback(close_socket, socket)
        graph, block = gr.top_block(), blocks.HarqReceiver(settings)
        source = SampleSource("Radio", settings.rx, radio.read, {})
        connect_streams(graph, source, block, settings.rx)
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
    return np.array(times) - radio.began


def feedback(run: Run, result: Result) -> None:
    recording = recordings.clean(run)
    framing = Framing(recording.settings)
    samples = np.concatenate([piece.copy() for piece in recording.pieces()], axis=1)
    length = framing.waveform.samples
    ends = np.array(_frame_starts(samples, framing)) + length
    result.work = (
        f"the samples of rx from memory, in pieces of {_PIECE}, with feedback over TCP on loopback"
    )
    result.method = (
        f"medians over {run.repeats} passes of {len(ends)} frames, after one to warm up. "
        "Full load is what this flowgraph takes without pacing. rx sends no feedback, and is "
        "faster. Each is measured before its pass"
    )
    _answer_times(samples, recording.settings, _AT_ONCE)
    passes: dict[str, list[tuple[float, ...]]] = {"half load": [], "half the speed of rx": []}
    for _ in range(run.repeats):
        for name, found in passes.items():
            if name == "half load":
                rate = ends[-1] / _answer_times(samples, recording.settings, _AT_ONCE)[-1] / 2
            else:
                rate = receiver.speed(recording).rate / 2
            times = _answer_times(samples, recording.settings, rate)
            if len(times) != len(ends):
                raise BenchError(f"not every one of {len(ends)} frames was answered once")
            found.append((rate / 1e6, *np.percentile((times * rate - ends) / length, [50, 99])))
    for name, found in passes.items():
        rate, usual, tail = np.median(found, axis=0)
        tails = [each[2] for each in found]
        details = {
            "percentile_99": tail,
            "in_the_best_pass": min(tails),
            "in_the_worst": max(tails),
        }
        result.add(
            f"median delay at {name}",
            usual,
            "frame lengths",
            **details,
            megasamples_a_second=rate,
        )
        if name == "half load":
            result.at_most("99th percentile in frame lengths at half load", tail, 3)
