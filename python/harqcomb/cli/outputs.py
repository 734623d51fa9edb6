"""What `loopback` and `rx` can keep or show of the signal, besides the file."""

import argparse
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from gnuradio import gr
from gnuradio.harqcomb import FrameLogger
from gnuradio.harqcomb.flowgraphs import ReceivingEnd, connect_streams
from gnuradio.harqcomb.samples import SampleSink
from harqcomb.settings import Settings
from harqcomb.waveform import make_waveform


def add_outputs(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--record", metavar="NAME", help="keep the received samples as SigMF, with a note a frame"
    )
    parser.add_argument("--log", metavar="FILE", help="each frame's measurements, as JSON Lines")
    parser.add_argument("--log-channel", metavar="FILE", help="each frame's channel, as .npy")
    parser.add_argument("--gui", action="store_true", help="show the link in a window")


def output_paths(args: argparse.Namespace) -> list[str | Path | None]:
    paths = [args.receive, args.log, args.log_channel]
    if args.record is not None:
        from harqcomb.files.datasets import recording_paths

        paths += recording_paths(args.record)
    return paths


def open_recording(
    args: argparse.Namespace,
    stack: ExitStack,
    settings: Settings,
    described: Mapping[str, Any],
    radio: Mapping[str, Any] | None = None,
) -> Any:
    """The writer that --record asks for, or None."""
    if args.record is None:
        return None
    from harqcomb.files.recording import RecordingWriter

    return stack.enter_context(RecordingWriter(args.record, settings.rx, described, radio))


def connect_outputs(
    graph: gr.top_block,
    args: argparse.Namespace,
    settings: Settings,
    source: Any,
    receiver: ReceivingEnd,
    recording: Any,
) -> None:
    note = None
    if recording:
        recorder = SampleSink("Recorder", settings.rx, recording.write, recording.skip)
        connect_streams(graph, source, recorder, settings.rx)
        note = partial(recording.annotate, length=make_waveform(settings).samples)
    if note or args.log or args.log_channel:
        logger = FrameLogger(args.log, args.log_channel, note=note)
        graph.msg_connect(receiver.first, "measurements", logger, "measurements")
        if args.log_channel:
            graph.msg_connect(receiver.first, "channel", logger, "channel")


def open_window(
    args: argparse.Namespace,
    settings: Settings,
    receiver: ReceivingEnd,
    delivered: Callable[[], int],
    set_snr: Callable[[float], None] | None = None,
) -> Callable[[], None] | None:
    """Gives the function that keeps the window of --gui alive, or None."""
    if not args.gui:
        return None
    from harqcomb.cli.scope import Scope
    from harqcomb.cli.window import show

    return show(Scope(settings, receiver, delivered), set_snr)
