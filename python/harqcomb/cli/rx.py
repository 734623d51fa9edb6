"""`harqcomb rx`: the receiving end."""

import argparse
import math
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing
from typing import Any, cast

from gnuradio import gr
from gnuradio.harqcomb.blocks.base import live_settings
from gnuradio.harqcomb.blocks.pacing import LONGEST_WAIT
from gnuradio.harqcomb.blocks.samples import SampleSource
from gnuradio.harqcomb.flowgraphs import ReceivingEnd, connect_streams
from gnuradio.harqcomb.radios.ends import RadioSource
from gnuradio.harqcomb.zmq.receipts import ReceiptSink
from gnuradio.harqcomb.zmq.sample_sockets import SampleReceiver
from harqcomb.cli import live, outputs, radio, report, trouble
from harqcomb.cli.main import say
from harqcomb.cli.options import add_settings, given_settings
from harqcomb.files.transfer import Assembler
from harqcomb.link.diagnosis import Finding, Stored
from harqcomb.settings.pairings import check_open_loop
from harqcomb.simd import Complex

# A sender that has missed the last ACK polls sooner than this, and must get its answer.
_LINGER_SECONDS = 3 * LONGEST_WAIT
_ADVICE_SECONDS = 10.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--receive", metavar="FILE", help="by default the file is only verified")
    radio.add_radio(parser)
    parser.add_argument(
        "--sample-format",
        metavar="TYPE",
        help="of raw files, one an antenna in a comma list: cf32, ci16, ci32, ci8 or cu8; "
        "add _be for big-endian",
    )
    parser.add_argument(
        "--recorded-rate",
        metavar="RATE",
        type=live.checked_number(1, 1e12),
        help="samples a second in a recording that does not say, or says it wrongly. "
        "It is resampled to --sample-rate",
    )
    outputs.add_outputs(parser)
    live.add_stages(parser)
    add_settings(parser)


class _Watchdog:
    """A radio's samples never end. This ends them once the sender has fallen silent, and until
    then says from time to time why no frame is heard."""

    def __init__(
        self,
        device: RadioSource,
        receiver: ReceivingEnd,
        assembler: Assembler,
        timeout: float | None,
    ) -> None:
        self._device, self._receiver, self._assembler = device, receiver, assembler
        self._timeout, self._answered, self._finished_at = timeout, 0, math.inf
        self._heard_at = self._advised_at = time.monotonic()

    def __call__(self) -> bool:
        """True if the flowgraph must be stopped, because the radio gives no samples to end."""
        now, receiver = time.monotonic(), self._receiver
        if receiver.answered != self._answered:
            self._answered, self._heard_at, self._advised_at = receiver.answered, now, now
        limit = self._timeout or (live.USRP_TIMEOUT if self._answered else math.inf)
        if now - self._heard_at > (_LINGER_SECONDS if self._assembler.complete else limit):
            self._device.finish()
            self._finished_at = min(self._finished_at, now)
        elif now - self._advised_at > _ADVICE_SECONDS:
            self._advised_at, cause = now, "the sender has fallen silent."
            if not self._answered:
                cause = trouble.in_words(receiver.diagnose(failed=True)) or "no frame is heard."
            say(f"waiting: {cause} Peaks reach {self._device.counters()['peak_dbfs']:.0f} dBFS.")
        return now - self._finished_at > _LINGER_SECONDS


def _socket_source(
    socket: SampleReceiver, antennas: int, assembler: Assembler, timeout: float | None
) -> SampleSource:
    def read_until_silence(rows: Sequence[Complex]) -> int | None:
        count = socket.read(rows)
        if count == 0:
            lingered = assembler.complete and socket.stuck_seconds > _LINGER_SECONDS
            return None if lingered or radio.waited_too_long(socket, timeout) else 0
        return count

    return SampleSource("Sample Source", antennas, read_until_silence, {})


def _diagnose(receiver: ReceivingEnd, assembler: Assembler, stored: Stored | None) -> list[Finding]:
    findings = receiver.diagnose(failed=not assembler.complete, stored=stored)
    counters = receiver.counters()
    # A stream that is cut off leaves its last packets undecoded, however good the link is.
    settings = receiver.monitor.settings
    under_way = min(settings.processes * settings.streams, counters["packets_delivered"] - 1)
    cut = assembler.expected is None and counters["packets_dropped"] <= under_way
    return [each for each in findings if not (cut and each.kind in ("weak", "distortion"))]


@live.reporting_failures
def run(args: argparse.Namespace) -> int:
    given, feedback = given_settings(args), radio.feedback_socket(args)
    with ExitStack() as stack:
        device = socket = replay = None
        ending = "the sender stopped before the end, or frames were lost."
        if not (radio.is_radio(args) or radio.is_socket(args)):
            from harqcomb.files.replay import RecordingReader

            replay = RecordingReader(args.radio, args.sample_format, args.recorded_rate)
            stack.callback(replay.close)
            given = replay.settings | given
            ending = "the recording ends before the file does, or frames were lost."
        settings = live_settings(None, given)
        outputs.check_paths(args, settings, [args.key, *(replay.paths if replay else ())])
        if not feedback:
            check_open_loop(settings)
        if replay:
            replay.check_antennas(settings)
            replay.resample_for(settings)
            if replay.step != 1:
                rate = settings.sample_rate / 1e6
                say(f"resampling from {replay.step * rate:g} to {rate:g} MS/s.")
        elif radio.is_socket(args):
            socket = stack.enter_context(closing(SampleReceiver(args.radio, settings.rx)))
        else:
            device = radio.open_source(args, settings)
            settings = device.settings
        assembler = stack.enter_context(Assembler(args.receive))
        described = settings.to_mapping("link", "receiver", "waveform")
        kept = outputs.open_outputs(
            args, stack, settings, described, device.described if device else None
        )
        graph, source = gr.top_block("rx"), cast(Any, device)
        receiver = ReceivingEnd(
            graph, settings, assembler.add, stages=args.stages, workers=args.workers
        )
        if replay:
            source = SampleSource("Sample Source", settings.rx, replay.read, replay.gaps)
        elif socket:
            source = _socket_source(socket, settings.rx, assembler, args.timeout)
        connect_streams(graph, source, receiver.first, settings.rx)
        closed = threading.Event()
        window = outputs.open_window(
            args, settings, receiver, lambda: assembler.size, on_close=closed.set
        )
        outputs.connect_outputs(graph, settings, source, receiver, kept)
        if feedback:
            sink = ReceiptSink(assembler.receipt, **feedback)
            graph.msg_connect(receiver.last, "feedback", sink, "in")
        if not replay:
            say(f"waiting for a sender at {args.radio}.")
        watchdog = _Watchdog(device, receiver, assembler, args.timeout) if device else None

        def stop() -> bool:
            return closed.is_set() or bool(watchdog and watchdog())

        seconds = live.stream(graph, lambda: assembler.size, None, stop, window)
        findings = _diagnose(receiver, assembler, replay.stored if replay else None)

    counters, failure = receiver.counters() | {"bytes_delivered": assembler.size}, None
    counters |= receiver.monitor.summary()
    if device:
        counters |= device.counters() | {"radio": device.described}
    if replay and replay.cut:
        say(f"the recording is incomplete: {replay.cut}.")
    if stopped := closed.is_set() and not assembler.complete:
        failure = f"the window was closed. {trouble.what_arrived(assembler)}"
    elif socket and not socket.met:
        failure = f"no sender came at {args.radio}."
    elif not assembler.complete:
        cause = trouble.receiver_trouble(findings, counters) or ending
        failure = f"{cause} {trouble.what_arrived(assembler)}"
    return report.finish(args, settings, counters, seconds, failure, findings, stopped=stopped)
