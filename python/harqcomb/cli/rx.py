"""`harqcomb rx`: the receiving end."""

import argparse
from collections.abc import Sequence
from contextlib import ExitStack, closing

from gnuradio import gr
from gnuradio import harqcomb as blocks
from gnuradio.harqcomb.block import live_settings
from gnuradio.harqcomb.flowgraphs import ReceivingEnd, connect_streams
from gnuradio.harqcomb.pacing import LONGEST_WAIT
from gnuradio.harqcomb.sample_sockets import SampleReceiver
from gnuradio.harqcomb.samples import SampleSource
from gnuradio.harqcomb.sockets import is_address
from harqcomb.cli import live, radio, report
from harqcomb.cli.main import say
from harqcomb.cli.options import add_settings, given_settings
from harqcomb.files.partial import check_distinct
from harqcomb.files.transfer import Assembler
from harqcomb.settings.pairings import check_open_loop
from harqcomb.simd import Complex

# A sender that has missed the last ACK polls sooner than this, and must get its answer.
_LINGER_SECONDS = 3 * LONGEST_WAIT


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--receive", metavar="FILE", help="by default the file is only verified")
    radio.add_radio(parser)
    live.add_stages(parser)
    add_settings(parser)


@live.reporting_failures
def run(args: argparse.Namespace) -> int:
    given, feedback = given_settings(args), radio.feedback_address(args)
    check_distinct([args.config], [args.receive])
    with ExitStack() as stack:
        socket, ending = None, "the recording ends before the file does, or frames were lost."
        if is_address(args.radio):
            settings = live_settings(None, given)
            socket = stack.enter_context(closing(SampleReceiver(args.radio, settings.rx)))
            read, ending = socket.read, "the sender stopped before the end, or frames were lost."
        else:
            from harqcomb.files.recording import RecordingReader

            recording = stack.enter_context(closing(RecordingReader(args.radio)))
            check_distinct(recording.paths, [args.receive])
            settings, read = live_settings(None, recording.settings | given), recording.read
            recording.check_antennas(settings)
        if not feedback:
            check_open_loop(settings)
        assembler = stack.enter_context(Assembler(args.receive))

        def read_until_silence(rows: Sequence[Complex]) -> int | None:
            count = read(rows)
            if socket and count == 0:
                lingered = assembler.complete and socket.stuck_seconds > _LINGER_SECONDS
                return None if lingered or radio.waited_too_long(socket, args.timeout) else 0
            return count

        graph = gr.top_block("rx")
        receiver = ReceivingEnd(graph, settings, assembler.add, stages=args.stages)
        source = SampleSource("Sample Source", settings.rx, read_until_silence)
        connect_streams(graph, source, receiver.first, settings.rx)
        if feedback:
            graph.msg_connect(receiver.last, "feedback", blocks.FeedbackSink(feedback), "in")
        if socket:
            say(f"waiting for a sender at {args.radio}.")
        seconds = live.stream(graph, lambda: assembler.size, None)

    counters, failure = receiver.counters() | {"bytes_delivered": assembler.size}, None
    if socket and not socket.met:
        failure = f"no sender came at {args.radio}."
    elif not assembler.complete:
        cause = report.receiver_trouble(counters, receiver.first.mismatch)
        # A stream that is cut off leaves packets undecoded too, however good the link is.
        cut = (
            assembler.expected is None
            and counters["packets_delivered"] > counters["packets_dropped"]
        )
        cause = ending if cut or not cause else cause
        failure = f"{cause} {report.what_arrived(assembler)}"
    return report.finish(args, settings, counters, seconds, failure)
