"""`harqcomb tx`: the sending end."""

import argparse
import secrets
from collections.abc import Mapping
from contextlib import ExitStack, closing
from typing import Any

from gnuradio import gr
from gnuradio import harqcomb as blocks
from gnuradio.harqcomb.blocks.base import live_settings
from gnuradio.harqcomb.blocks.samples import SampleSink
from gnuradio.harqcomb.flowgraphs import connect_streams
from gnuradio.harqcomb.zmq.receipts import ReceiptSource
from gnuradio.harqcomb.zmq.sample_sockets import SampleSender
from harqcomb.cli import live, radio, report, trouble
from harqcomb.cli.main import say
from harqcomb.cli.options import add_settings, given_settings
from harqcomb.cli.upload import CANNOT_REWIND, Upload
from harqcomb.files.distinct import check_distinct
from harqcomb.files.transfer import open_input
from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.code_names import code_path
from harqcomb.settings.groups.channel import channel_paths
from harqcomb.settings.pairings import check_open_loop


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--send", metavar="FILE", required=True, help="the file to send")
    radio.add_radio(parser)
    add_settings(parser)


def _recording(args: argparse.Namespace, settings: Settings, emulated: bool) -> Any:
    from harqcomb.files.datasets import recording_paths
    from harqcomb.files.recording import RecordingWriter

    inputs = args.send, args.config, args.key, code_path(settings.code), *channel_paths(settings)
    check_distinct(inputs, recording_paths(args.radio))
    if emulated:
        return RecordingWriter(args.radio, settings.rx, settings.to_mapping())
    # It holds what each antenna sent, as if over a cable to a receiver of the same size.
    described = settings.to_mapping("link", "receiver", "waveform")
    described["antennas"] = f"{settings.tx}x{settings.tx}"
    return RecordingWriter(args.radio, settings.tx, described)


def _failure(upload: Upload, counters: Mapping[str, Any]) -> str | None:
    reason = upload.transmitter.gave_up
    if reason == CANNOT_REWIND:
        return f"{reason}."
    if reason:
        return trouble.sender_trouble(reason, counters)
    if upload.unverified:
        return (
            "every packet was acknowledged, but the receiver has not verified this file. "
            "It had finished another, or writes to a pipe and cannot start again."
        )
    return None


@live.reporting_failures
def run(args: argparse.Namespace) -> int:
    given, feedback = given_settings(args), radio.feedback_socket(args)
    settings = live_settings(None, given)
    if not feedback:
        check_open_loop(settings)
    on_air = radio.is_radio(args)
    emulated = radio.wants_channel(args, given, settings)
    timeout = args.timeout or (live.USRP_TIMEOUT if on_air else live.DEFAULT_TIMEOUT)
    streams = settings.rx if emulated else settings.tx
    if feedback and not (on_air or radio.is_socket(args)):
        raise SettingsError("a recording gives no feedback: use --feedback none.")
    with ExitStack() as stack:
        file, socket, device = stack.enter_context(open_input(args.send)), None, None
        # A receiver must be able to tell a sender that starts again from the one before.
        session = secrets.randbits(32)
        if on_air:
            device = radio.open_sink(args, settings)
            settings = device.settings
            if feedback:
                radio.advise_on_processes(device)
        elif radio.is_socket(args):
            socket = output = stack.enter_context(closing(SampleSender(args.radio, streams)))
        else:
            output = stack.enter_context(_recording(args, settings, emulated))
            session = live.repeatable_session(file, settings)
        graph, patient = gr.top_block("tx"), on_air and args.timeout is None
        upload = Upload(
            file, settings, session, open_loop=not feedback, timeout=timeout, patient=patient
        )
        transmitter = upload.transmitter
        sink = device or SampleSink("Sample Sink", streams, output.write)
        if emulated:
            say(f"emulating channel = {settings.channel} at snr = {settings.snr:g} dB.")
            channel = blocks.MimoChannel(settings)
            connect_streams(graph, transmitter, channel, settings.tx)
        connect_streams(graph, channel if emulated else transmitter, sink, streams)
        if feedback:
            answers = ReceiptSource(upload.hear, **feedback)
            graph.msg_connect(answers, "out", transmitter, "feedback")
        if socket or (device and feedback):
            say(f"waiting for a receiver at {args.radio if socket else args.feedback}.")

        def progress() -> int:
            return upload.acknowledged if feedback else upload.chunks.size

        def stuck() -> bool:
            return socket is not None and radio.waited_too_long(socket, args.timeout)

        seconds = live.stream(graph, progress, upload.size, stuck)
        counters: dict[str, Any] = transmitter.counters()
        failure = _failure(upload, counters)
        if stuck():
            failure = f"no receiver takes samples at {args.radio}."
        elif socket:
            # With feedback, the receiver has had all that matters, and may have left.
            socket.finish(0.5 if feedback else timeout)

    if feedback:
        counters |= {"bytes_delivered": upload.acknowledged, "restarts": upload.restarts}
        counters["feedback_malformed"] += answers.counters()["malformed"]
        counters["packets_delivered"] = counters["packets_acknowledged"]
    else:
        counters["bytes_sent"] = upload.chunks.size
    if device:
        counters |= device.counters() | {"radio": device.described}
    del counters["bytes_acknowledged"], counters["packets_acknowledged"]
    return report.finish(args, settings, counters, seconds, failure)
