"""`harqcomb loopback`: both ends in one flowgraph, with the emulated channel or one radio."""

import argparse
import io
import secrets
import threading
from contextlib import ExitStack
from typing import BinaryIO

import numpy as np

from gnuradio import gr
from gnuradio import harqcomb as blocks
from gnuradio.harqcomb.blocks.base import live_settings
from gnuradio.harqcomb.blocks.steering import SteeredTransmitter
from gnuradio.harqcomb.flowgraphs import ReceivingEnd, connect_streams
from gnuradio.harqcomb.radios.faults import FeedbackFaults
from harqcomb.cli import live, outputs, radio, report, sweep, trouble
from harqcomb.cli.main import say
from harqcomb.cli.one_radio import OneRadio
from harqcomb.cli.options import add_radio_settings, add_settings, given_radio_flags, given_settings
from harqcomb.files.transfer import Assembler, Chunks, open_input
from harqcomb.settings import Settings, SettingsError

_DEMONSTRATION_BYTES = 2_000_000
_FAULTS = {"loss": "lose", "delay": "delay", "doubling": "double"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--send",
        metavar="FILE",
        help="by default 2 MB of random bytes, or with --gui an endless stream",
    )
    parser.add_argument("--receive", metavar="FILE", help="by default the copy is only verified")
    parser.add_argument(
        "--radio", help="uhd:ARGS or soapy:ARGS: send and receive through this one radio"
    )
    outputs.add_outputs(parser)
    for name, verb in _FAULTS.items():
        parser.add_argument(
            f"--feedback-{name}",
            metavar="SHARE",
            type=live.checked_number(0, 1),
            default=0.0,
            help=f"{verb} this share of feedback messages, from 0 to 1",
        )
    live.add_stages(parser)
    live.add_timeout(parser)
    sweep.add_arguments(parser)
    add_radio_settings(parser)
    add_settings(parser)


def _is_endless(args: argparse.Namespace) -> bool:
    return args.gui and args.send is None and args.receive is None and args.record is None


def _input(args: argparse.Namespace, settings: Settings) -> BinaryIO:
    if args.send is not None:
        return open_input(args.send)
    if _is_endless(args):
        return open_input("/dev/zero")  # the scrambler makes it random
    return io.BytesIO(np.random.default_rng(settings.seed).bytes(_DEMONSTRATION_BYTES))


def _connect_feedback(
    graph: gr.top_block,
    args: argparse.Namespace,
    settings: Settings,
    transmitter: SteeredTransmitter,
    channel: blocks.MimoChannel | None,
    receiver: ReceivingEnd,
) -> None:
    source = blocks.FeedbackSource("tcp://127.0.0.1:*")
    sink = blocks.FeedbackSink(source.address)
    shares = args.feedback_loss, args.feedback_delay, args.feedback_doubling
    faults = FeedbackFaults(*shares, settings.seed) if any(shares) else None
    if faults:
        graph.msg_connect(receiver.last, "feedback", faults, "in")
        graph.msg_connect(faults, "out", sink, "in")
    else:
        graph.msg_connect(receiver.last, "feedback", sink, "in")
    graph.msg_connect(source, "out", transmitter, "feedback")
    if channel is None:
        return

    def drained(sent: int, heard: int) -> bool:
        # In the order of the signal, so that nothing can slip behind the check.
        aired = channel.counters()
        if aired["samples_in"] != sent or not receiver.has_answered(aired["samples_out"]):
            return False
        if faults and faults.seen != receiver.answered:
            return False
        offered = faults.passed if faults else receiver.answered
        return heard == offered - int(sink.counters()["pdus_refused"])

    # A needless poll would take its share of the fading and noise, and change all that follows.
    transmitter.poll_only_when(drained)


def _open_radio(args: argparse.Namespace, settings: Settings) -> OneRadio | None:
    if args.radio is None:
        if names := given_radio_flags(args):
            raise SettingsError(f"--{names[0]} is a setting of a radio, and needs --radio.")
        return None
    radio.wants_channel(args, given_settings(args), settings)
    opened = OneRadio(args, settings)
    radio.advise_on_processes(opened.sink)
    return opened


def _announce(size: int, settings: Settings, on_air: OneRadio | None) -> None:
    modulation = "adaptive" if settings.adapt else settings.modulation
    medium = "the air" if on_air else f"{settings.channel} at {settings.snr:g} dB"
    say(
        f"sending {size:,} random bytes: {settings.antennas} {modulation} over {medium}, "
        f"combiner = {settings.combiner}."
    )


@live.reporting_failures
def run(args: argparse.Namespace) -> int:
    return sweep.run(args) if sweep.is_wanted(args) else _transfer(args)


def _transfer(args: argparse.Namespace) -> int:
    settings = live_settings(None, given_settings(args))
    outputs.check_paths(args, settings, [args.send])
    with ExitStack() as stack:
        file = stack.enter_context(_input(args, settings))
        on_air, described = _open_radio(args, settings), settings.to_mapping()
        if on_air:
            settings = on_air.settings
            described = settings.to_mapping("link", "receiver", "waveform")
        assembler = stack.enter_context(Assembler(args.receive))
        kept = outputs.open_outputs(
            args, stack, settings, described, on_air.described if on_air else None
        )
        graph = gr.top_block("loopback")
        receiver = ReceivingEnd(
            graph, settings, assembler.add, stages=args.stages, workers=args.workers
        )
        size, session = live.file_size(file), live.repeatable_session(file, settings)
        if on_air:
            session = secrets.randbits(32)  # a neighbour may run the same command
        chunks = Chunks(file, session)
        transmitter = SteeredTransmitter(
            settings,
            source=on_air.once_listening(chunks) if on_air else chunks,
            session=session,
            # The slider may take the link down for a while.
            timeout=args.timeout or (None if args.gui else live.DEFAULT_TIMEOUT),
        )
        channel = None if on_air else blocks.MimoChannel(settings)
        if on_air:
            on_air.connect(graph, transmitter, receiver.first)
        else:
            connect_streams(graph, transmitter, channel, settings.tx)
            connect_streams(graph, channel, receiver.first, settings.rx)
        closed, set_snr = threading.Event(), channel.set_snr if channel else None
        window = outputs.open_window(
            args, settings, receiver, lambda: assembler.size, set_snr, closed.set
        )
        samples = on_air.source if on_air else channel
        outputs.connect_outputs(graph, settings, samples, receiver, kept)
        _connect_feedback(graph, args, settings, transmitter, channel, receiver)
        if args.send is None and size:
            _announce(size, settings, on_air)

        def stop() -> bool:
            return closed.is_set() or bool(on_air and on_air.watch())

        seconds = live.stream(graph, lambda: assembler.size, size, stop, window)

    sent, heard = transmitter.counters(), receiver.counters()
    stopped = closed.is_set() and not assembler.complete
    failed = not heard["packets_delivered"] if stopped else not assembler.complete
    failure, findings = None, receiver.diagnose(failed=failed)
    if stopped and not _is_endless(args):
        failure = f"the window was closed. {trouble.what_arrived(assembler)}"
    elif not (stopped or assembler.complete):
        cause = trouble.receiver_trouble(findings, heard)
        if not sent["feedback_received"] and receiver.answered:
            cause = "the receiver answers, but all its feedback is lost."
        cause = cause or trouble.sender_trouble(transmitter.gave_up, sent)
        failure = f"{cause} {trouble.what_arrived(assembler)}"
    # The sender also knows of the frames that the receiver missed.
    names = "transmissions retransmissions packets_dropped frames frames_missed polls"
    names += " frames_informed frames_fallen_back reports_refused feedback_stale"
    counters = heard | {name: sent[name] for name in names.split()}
    counters |= receiver.monitor.summary()
    counters["bytes_delivered"] = assembler.size
    if on_air:
        # The air time is that of the bursts, as without a radio.
        counters |= on_air.counters() | {"radio": on_air.described, "samples": sent["samples"]}
    return report.finish(args, settings, counters, seconds, failure, findings, stopped=stopped)
