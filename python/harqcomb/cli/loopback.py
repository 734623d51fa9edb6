"""`harqcomb loopback`: both ends and the emulated channel in one flowgraph."""

import argparse
import io
from contextlib import ExitStack
from typing import BinaryIO

import numpy as np

from gnuradio import gr
from gnuradio import harqcomb as blocks
from gnuradio.harqcomb.blocks.base import live_settings
from gnuradio.harqcomb.blocks.steering import SteeredTransmitter
from gnuradio.harqcomb.flowgraphs import ReceivingEnd, connect_streams
from gnuradio.harqcomb.radios.faults import FeedbackFaults
from harqcomb.cli import live, outputs, report, trouble
from harqcomb.cli.main import say
from harqcomb.cli.options import add_settings, given_settings
from harqcomb.files.transfer import Assembler, Chunks, open_input
from harqcomb.settings import Settings

_DEMONSTRATION_BYTES = 2_000_000
_FAULTS = {"loss": "lose", "delay": "delay", "doubling": "double"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--send",
        metavar="FILE",
        help="by default 2 MB of random bytes, or with --gui an endless stream",
    )
    parser.add_argument("--receive", metavar="FILE", help="by default the copy is only verified")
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
    add_settings(parser)


def _input(args: argparse.Namespace, settings: Settings) -> BinaryIO:
    if args.send is not None:
        return open_input(args.send)
    if args.gui and args.receive is None and args.record is None:
        return open_input("/dev/zero")  # the scrambler makes it random
    return io.BytesIO(np.random.default_rng(settings.seed).bytes(_DEMONSTRATION_BYTES))


def _connect_feedback(
    graph: gr.top_block,
    args: argparse.Namespace,
    settings: Settings,
    transmitter: SteeredTransmitter,
    channel: blocks.MimoChannel,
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


@live.reporting_failures
def run(args: argparse.Namespace) -> int:
    settings = live_settings(None, given_settings(args))
    outputs.check_paths(args, settings, [args.send])
    with ExitStack() as stack:
        file = stack.enter_context(_input(args, settings))
        assembler = stack.enter_context(Assembler(args.receive))
        kept = outputs.open_outputs(args, stack, settings, settings.to_mapping())
        graph = gr.top_block("loopback")
        receiver = ReceivingEnd(graph, settings, assembler.add, stages=args.stages)
        size, session = live.file_size(file), live.repeatable_session(file, settings)
        transmitter = SteeredTransmitter(
            settings,
            source=Chunks(file, session),
            session=session,
            # The slider may take the link down for a while.
            timeout=args.timeout or (None if args.gui else live.DEFAULT_TIMEOUT),
        )
        channel = blocks.MimoChannel(settings)
        connect_streams(graph, transmitter, channel, settings.tx)
        connect_streams(graph, channel, receiver.first, settings.rx)
        window = outputs.open_window(
            args, settings, receiver, lambda: assembler.size, channel.set_snr
        )
        outputs.connect_outputs(graph, settings, channel, receiver, kept)
        _connect_feedback(graph, args, settings, transmitter, channel, receiver)
        if args.send is None and size:
            modulation = "adaptive" if settings.adapt else settings.modulation
            say(
                f"sending {size:,} random bytes: {settings.antennas} {modulation} over "
                f"{settings.channel} at {settings.snr:g} dB, combiner = {settings.combiner}."
            )
        seconds = live.stream(graph, lambda: assembler.size, size, window=window)

    sent, heard = transmitter.counters(), receiver.counters()
    failure, findings = None, receiver.diagnose(failed=not assembler.complete)
    if not assembler.complete:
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
    return report.finish(args, settings, counters, seconds, failure, findings)
