"""`harqcomb tx`: the sending end."""

import argparse
import secrets
from collections.abc import Mapping
from contextlib import ExitStack, closing
from typing import Any

from gnuradio import gr
from gnuradio import harqcomb as blocks
from gnuradio.harqcomb.block import live_settings
from gnuradio.harqcomb.flowgraphs import connect_streams
from gnuradio.harqcomb.sample_sockets import SampleSender
from gnuradio.harqcomb.samples import SampleSink
from gnuradio.harqcomb.sockets import is_address
from harqcomb.cli import live, radio, report
from harqcomb.cli.main import say
from harqcomb.cli.options import add_settings, given_settings
from harqcomb.files.partial import check_distinct
from harqcomb.files.transfer import Chunks, open_input
from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.link import keywords
from harqcomb.settings.pairings import check_open_loop


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--send", metavar="FILE", required=True, help="the file to send")
    radio.add_radio(parser)
    add_settings(parser)


def _wants_channel(given: Mapping[str, Any], settings: Settings) -> bool:
    return bool(given.keys() & keywords(settings.to_mapping("channel")).keys() - {"seed"})


def _recording(args: argparse.Namespace, settings: Settings, emulated: bool) -> Any:
    from harqcomb.files.recording import RecordingWriter, recording_paths

    check_distinct([args.send, args.config], recording_paths(args.radio))
    if emulated:
        return RecordingWriter(args.radio, settings.rx, settings.to_mapping())
    # It holds what each antenna sent, as if over a cable to a receiver of the same size.
    described = settings.to_mapping("link", "receiver", "waveform")
    described["antennas"] = f"{settings.tx}x{settings.tx}"
    return RecordingWriter(args.radio, settings.tx, described)


@live.reporting_failures
def run(args: argparse.Namespace) -> int:
    given, feedback = given_settings(args), radio.feedback_address(args)
    settings = live_settings(None, given)
    if not feedback:
        check_open_loop(settings)
    emulated, timeout = _wants_channel(given, settings), args.timeout or live.DEFAULT_TIMEOUT
    streams = settings.rx if emulated else settings.tx
    if feedback and not is_address(args.radio):
        raise SettingsError("a recording gives no feedback: use --feedback none.")
    with ExitStack() as stack:
        file, socket = stack.enter_context(open_input(args.send)), None
        if is_address(args.radio):
            socket = output = stack.enter_context(closing(SampleSender(args.radio, streams)))
            # A receiver must be able to tell a sender that starts again from the one before.
            session = secrets.randbits(32)
        else:
            output = stack.enter_context(_recording(args, settings, emulated))
            session = live.repeatable_session(file, settings)
        graph, size, chunks = gr.top_block("tx"), live.file_size(file), Chunks(file, session)
        transmitter = blocks.HarqTransmitter(
            settings, open_loop=not feedback, source=chunks, session=session, timeout=timeout
        )
        sink = SampleSink("Sample Sink", streams, output.write)
        if emulated:
            say(f"emulating channel = {settings.channel} at snr = {settings.snr:g} dB.")
            channel = blocks.MimoChannel(settings)
            connect_streams(graph, transmitter, channel, settings.tx)
        connect_streams(graph, channel if emulated else transmitter, sink, streams)
        if feedback:
            answers = blocks.FeedbackSource(feedback)
            graph.msg_connect(answers, "out", transmitter, "feedback")
        if socket:
            say(f"waiting for a receiver at {args.radio}.")

        def acknowledged() -> int:
            return max(transmitter.counters()["bytes_acknowledged"] - chunks.overhead, 0)

        def stuck() -> bool:
            return socket is not None and radio.waited_too_long(socket, args.timeout)

        seconds = live.stream(graph, acknowledged if feedback else lambda: chunks.size, size, stuck)
        counters, failure = transmitter.counters(), None
        if stuck():
            failure = f"no receiver takes samples at {args.radio}."
        elif transmitter.gave_up:
            failure = report.sender_trouble(transmitter.gave_up, counters)
        if socket and not stuck():
            # With feedback, the receiver has had all that matters, and may have left.
            socket.finish(0.5 if feedback else timeout)

    if feedback:
        counters["bytes_delivered"] = acknowledged()
        counters["feedback_malformed"] += answers.malformed
        counters["packets_delivered"] = counters["packets_acknowledged"]
    else:
        counters["bytes_sent"] = chunks.size
    del counters["bytes_acknowledged"], counters["packets_acknowledged"]
    return report.finish(args, settings, counters, seconds, failure)
