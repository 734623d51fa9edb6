"""What `loopback` and `rx` can keep or show of the signal, besides the file."""

import argparse
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from gnuradio import gr
from gnuradio.harqcomb import FrameLogger
from gnuradio.harqcomb.blocks.samples import SampleSink
from gnuradio.harqcomb.flowgraphs import ReceivingEnd, connect_streams
from harqcomb.cli import interrupts
from harqcomb.files.distinct import check_distinct
from harqcomb.files.logs import held_back
from harqcomb.settings import Settings
from harqcomb.settings.code_names import code_path
from harqcomb.settings.groups.channel import channel_paths
from harqcomb.waveform import make_waveform


def add_outputs(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--record", metavar="NAME", help="keep the received samples as SigMF, with a note a frame"
    )
    parser.add_argument("--log", metavar="FILE", help="each frame's measurements, as JSON Lines")
    parser.add_argument("--log-channel", metavar="FILE", help="each frame's channel, as .npy")
    parser.add_argument("--gui", action="store_true", help="show the link in a window")


class OutputFiles(NamedTuple):
    """What a run keeps of the signal.

    recording: a `RecordingWriter`, or None. The others are names for the logger to write to.
    """

    recording: Any
    log: str | Path | None
    log_channel: str | Path | None


def check_paths(
    args: argparse.Namespace, settings: Settings, inputs: Iterable[str | Path | None]
) -> None:
    """inputs: the files that the command reads, besides those that give its settings."""
    paths = [args.receive, args.log, args.log_channel]
    if args.record is not None:
        from harqcomb.files.datasets import recording_paths

        paths += recording_paths(args.record)
    check_distinct(
        [*inputs, args.config, code_path(settings.code), *channel_paths(settings)], paths
    )


def open_outputs(
    args: argparse.Namespace,
    stack: ExitStack,
    settings: Settings,
    described: Mapping[str, Any],
    radio: Mapping[str, Any] | None = None,
) -> OutputFiles:
    """They replace earlier files only when the stack closes."""
    logs = [stack.enter_context(held_back(path)) for path in (args.log, args.log_channel)]
    if args.record is None:
        return OutputFiles(None, *logs)
    from harqcomb.files.recording import RecordingWriter

    writer = RecordingWriter(args.record, settings.rx, described, radio)
    return OutputFiles(stack.enter_context(writer), *logs)


def connect_outputs(
    graph: gr.top_block, settings: Settings, source: Any, receiver: ReceivingEnd, kept: OutputFiles
) -> None:
    note = None
    if recording := kept.recording:
        recorder = SampleSink("Recorder", settings.rx, recording.write, recording.skip)
        connect_streams(graph, source, recorder, settings.rx)
        note = partial(recording.annotate, length=make_waveform(settings).samples)
    if note or kept.log or kept.log_channel:
        logger = FrameLogger(kept.log, kept.log_channel, note=note)
        graph.msg_connect(receiver.first, "measurements", logger, "measurements")
        if kept.log_channel:
            graph.msg_connect(receiver.first, "channel", logger, "channel")


def open_window(
    args: argparse.Namespace,
    settings: Settings,
    receiver: ReceivingEnd,
    delivered: Callable[[], int],
    set_snr: Callable[[float], None] | None = None,
    on_close: Callable[[], None] | None = None,
) -> Callable[[], None] | None:
    """Gives the function that keeps the window of --gui alive, or None."""
    if not args.gui:
        return None
    from gnuradio.harqcomb.gui.scope import Scope
    from gnuradio.harqcomb.gui.window import show

    return show(Scope(settings, receiver, delivered), set_snr, interrupts.deferred, on_close)
