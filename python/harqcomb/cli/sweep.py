"""`loopback --radio` over a range of transmit gains, with several receivers on the same samples.

At each gain, every packet is sent `rounds` times and what the radio hears is recorded. The
receivers then decode the recording in turn, so none of them has to keep up with the radio.
"""

import argparse
import secrets
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from gnuradio import gr
from gnuradio import harqcomb as blocks
from gnuradio.harqcomb.blocks.base import live_settings
from gnuradio.harqcomb.blocks.samples import SampleSink, SampleSource
from gnuradio.harqcomb.flowgraphs import ReceivingEnd, connect_streams
from harqcomb.cli import interrupts, sweep_report, trouble
from harqcomb.cli.main import FAILED, say
from harqcomb.cli.one_radio import OneRadio
from harqcomb.cli.options import differences, given_settings
from harqcomb.files.distinct import check_distinct
from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.link import flag, keywords
from harqcomb.settings.pairings import check_open_loop
from harqcomb.settings.values import checked, integer

_PACKETS = 200
_FLAGS = "compare", "packets", "out", "plot"
_TRANSFER_FLAGS = "send receive log log_channel gui feedback_loss feedback_delay feedback_doubling"
_PDU = bytes(1000)  # the scrambler makes it random


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "sweep", "With --radio, any of these, or --tx-gain START:STOP:STEP, measures a curve."
    )
    group.add_argument(
        "--compare",
        action="append",
        metavar="NAME=VALUE[,...]",
        help="a receiver with these settings changed; repeat it to compare on the same samples",
    )
    group.add_argument("--packets", metavar="N", help=f"at each gain (default {_PACKETS})")
    group.add_argument("--out", metavar="FILE", help="save the points as .csv")
    group.add_argument("--plot", metavar="FILE", help="draw them as .png, .pdf or .svg")


def is_wanted(args: argparse.Namespace) -> bool:
    return _has_range(args) or any(getattr(args, name) is not None for name in _FLAGS)


def _has_range(args: argparse.Namespace) -> bool:
    return ":" in (args.setting_tx_gain or "")


def _gains(args: argparse.Namespace) -> list[float | None]:
    """None leaves the gain as it was given."""
    if not _has_range(args):
        return [None]
    from harqcomb.sim.ranges import snr_values

    try:
        gains = snr_values(args.setting_tx_gain)
    except SettingsError as error:
        raise SettingsError(str(error).replace("snr", "tx-gain", 1)) from None
    args.setting_tx_gain = gains[0]
    return list(gains)


def _receivers(args: argparse.Namespace, link: Settings) -> dict[str, Settings]:
    """By label."""
    receivers, own = {}, keywords(link.to_mapping("receiver"))
    for text in args.compare or ():
        changes = keywords(differences(text))
        if shared := [flag(name) for name in changes if name not in own]:
            raise SettingsError(
                f"--compare cannot change {shared[0]}: all receivers get the same samples, so only "
                "a receiver's own settings can differ. Run a sweep for each."
            )
        receivers[text] = live_settings(None, given_settings(args) | changes)
    return receivers or {f"combiner={link.combiner}": link}


def _record(radio: OneRadio, packets: int, name: Path) -> int:
    """Send at least so many packets, and keep what is heard. Gives how many were sent."""
    from harqcomb.files.recording import RecordingWriter

    def begun() -> int:
        counted = transmitter.counters()
        return int(counted["transmissions"] - counted["retransmissions"])

    def pdus() -> Iterator[bytes]:
        while begun() < packets:
            yield _PDU

    settings, graph = radio.settings, gr.top_block("sweep")
    transmitter = blocks.HarqTransmitter(
        settings, open_loop=True, source=radio.once_listening(pdus()), session=secrets.randbits(32)
    )
    described = settings.to_mapping("link", "receiver", "waveform")
    with RecordingWriter(name, settings.rx, described, radio.described) as writer:
        recorder = SampleSink("Recorder", settings.rx, writer.write, writer.skip)
        radio.connect(graph, transmitter, recorder)
        blocks.run(graph, radio.watch)
    return begun()


def _decode(name: Path, settings: Settings, *, stages: bool) -> dict[str, Any]:
    """The counters and the signal's figures of one receiver."""
    from harqcomb.files.replay import RecordingReader

    with closing(RecordingReader(name)) as replay:
        graph = gr.top_block("replay")
        receiver = ReceivingEnd(graph, settings, lambda _: None, stages=stages)
        source = SampleSource("Sample Source", settings.rx, replay.read, replay.gaps)
        connect_streams(graph, source, receiver.first, settings.rx)
        blocks.run(graph)
    return receiver.counters() | receiver.monitor.summary()


def _measure(
    radio: OneRadio, receivers: Mapping[str, Settings], packets: int, name: Path, *, stages: bool
) -> Iterator[sweep_report.Point]:
    before = radio.counters()
    sent = _record(radio, packets, name)
    gain, after = radio.described["tx-gain"][0], radio.counters()
    faults = {key: after[key] - before[key] for key in trouble.RADIO_FAULTS if key in after}
    if words := trouble.radio_trouble(faults):
        say(f"at tx-gain = {gain:g} the radio had {words}. Its point includes what they cost.")
    for label, given in receivers.items():
        settings = replace(given, sample_rate=radio.settings.sample_rate)
        yield sweep_report.point(label, gain, sent, _decode(name, settings, stages=stages), faults)


def run(args: argparse.Namespace) -> int:
    if args.radio is None:
        raise SettingsError("a sweep needs --radio. Over an emulated channel, use sim.")
    if unused := [flag(name) for name in _TRANSFER_FLAGS.split() if getattr(args, name)]:
        raise SettingsError(f"a sweep has no file or feedback, so it takes no --{unused[0]}.")
    packets = checked("packets", args.packets or _PACKETS, integer(1, 10_000))
    gains, link = _gains(args), live_settings(None, given_settings(args))
    check_open_loop(link)
    receivers = _receivers(args, link)
    sweep_report.check_paths(args)
    check_distinct([args.config], [args.out, args.plot])
    radio = OneRadio(args, link)
    if gains[-1] is not None:
        radio.sink._set_gain(gains[-1])  # refuses the range now, if it goes too far
    points: list[sweep_report.Point] = []
    with ExitStack() as stack:
        stack.callback(interrupts.stopped.set)
        scratch = Path(stack.enter_context(TemporaryDirectory(prefix="harqcomb-")), "heard")
        for gain in gains:
            if gain is not None:
                radio.sink._set_gain(gain)
            taken = f"{radio.described['tx-gain'][0]:g}"
            say(f"measuring at tx-gain = {taken}.")
            name = Path(f"{args.record}-{taken}dB") if args.record else scratch
            points += _measure(radio, receivers, packets, name, stages=args.stages)
            sweep_report.save(args, points)
    sweep_report.show(args, points, radio.settings, radio.described)
    if any(each["throughput"] for each in points):
        return 0
    say("no packet was decoded at any gain. Send a file at the highest, for a diagnosis.")
    return FAILED
