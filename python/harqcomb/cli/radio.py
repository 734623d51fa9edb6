"""The --radio and --feedback flags."""

import argparse
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from gnuradio.harqcomb.radios.ends import RadioEnd, RadioSink, RadioSource
from gnuradio.harqcomb.radios.soapy import SoapySink, SoapySource
from gnuradio.harqcomb.radios.usrp import UsrpSink, UsrpSource
from gnuradio.harqcomb.zmq.keys import read_keys
from gnuradio.harqcomb.zmq.sample_sockets import SampleReceiver, SampleSender
from gnuradio.harqcomb.zmq.sockets import checked_address, is_address
from harqcomb.cli import interrupts
from harqcomb.cli.live import DEFAULT_TIMEOUT, add_timeout
from harqcomb.cli.main import say
from harqcomb.cli.options import add_radio_settings, given_radio
from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.link import keywords
from harqcomb.settings.radio import Radio, join_arguments
from harqcomb.waveform import make_waveform

_SINKS: dict[str, Callable[..., RadioSink]] = {"uhd": UsrpSink, "soapy": SoapySink}
_SOURCES: dict[str, Callable[..., RadioSource]] = {"uhd": UsrpSource, "soapy": SoapySource}
End = TypeVar("End", bound=RadioEnd)


def add_radio(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--radio",
        required=True,
        help="uhd:ARGS for a USRP; soapy:ARGS for a SoapySDR device; a recording's path; or "
        "tcp://127.0.0.1:PORT or ipc://PATH for samples between two processes",
    )
    parser.add_argument(
        "--feedback",
        metavar="ADDRESS",
        help="a ZeroMQ address, which tx binds, or none: then every packet is sent --rounds times. "
        "none is the default for a recording",
    )
    trust = parser.add_mutually_exclusive_group()
    trust.add_argument("--key", metavar="FILE", help="this end's file from `harqcomb keys`")
    trust.add_argument(
        "--insecure", action="store_true", help="let feedback cross a network without keys"
    )
    add_timeout(parser)
    add_radio_settings(parser)


def _driver(args: argparse.Namespace) -> str:
    return str(args.radio.partition(":")[0])


def is_radio(args: argparse.Namespace) -> bool:
    """It is neither a recording nor a socket."""
    return _driver(args) in _SINKS


def check_is_radio(args: argparse.Namespace) -> None:
    if not is_radio(args):
        raise SettingsError(f"here --radio takes uhd:ARGS or soapy:ARGS, not {args.radio!r:.60}.")


def is_socket(args: argparse.Namespace) -> bool:
    return is_address(args.radio) and not is_radio(args)


def wants_channel(args: argparse.Namespace, given: Mapping[str, Any], settings: Settings) -> bool:
    """Whether the settings that were given put the emulated channel in the samples' path."""
    wanted = bool(given.keys() & keywords(settings.to_mapping("channel")).keys() - {"seed"})
    if wanted and is_radio(args):
        say("passing over the channel settings: a radio has a real channel.")
    return wanted and not is_radio(args)


def feedback_socket(args: argparse.Namespace) -> dict[str, Any] | None:
    """Check the flags. Gives the keywords of a feedback block, or None for no feedback."""
    samples = checked_address(args.radio) if is_socket(args) else None
    if args.feedback is None and (samples or is_radio(args)):
        raise SettingsError("a live --radio needs --feedback: a ZeroMQ address, or none.")
    if args.feedback in (None, "none"):
        return None
    if args.key:
        read_keys(args.key)
    address = checked_address(args.feedback, remote=bool(args.key or args.insecure))
    if address == samples:
        raise SettingsError("--radio and --feedback need different addresses.")
    return {"address": address, "key": args.key, "insecure": args.insecure}


def radio_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords of a radio's block."""
    options = given_radio(args)
    device = join_arguments(Radio(**options).device, args.radio.partition(":")[2])
    return options | {"device": device}


def _open(kind: Callable[..., End], args: argparse.Namespace, settings: Settings) -> End:
    """Call it before any file is made: Ctrl-C leaves no time to tidy up."""
    with interrupts.fatal():
        end = kind(settings, **radio_options(args))
    say(", ".join(f"{name} = {value}" for name, value in end.described.items() if value) + ".")
    return end


def open_sink(args: argparse.Namespace, settings: Settings) -> RadioSink:
    return _open(_SINKS[_driver(args)], args, settings)


def open_source(args: argparse.Namespace, settings: Settings) -> RadioSource:
    return _open(_SOURCES[_driver(args)], args, settings)


def advise_on_processes(sink: RadioSink) -> None:
    """A process sends nothing while it waits for feedback, which takes at least a lead."""
    settings, lead = sink.settings, sink._radio.lead
    frame = make_waveform(settings).samples / settings.sample_rate
    share = settings.processes * frame / (lead + frame)
    if share < 1 and sink.described.get("bursts") != "untimed":
        say(
            f"with lead = {lead:g}, {settings.processes} processes fill at most {share:.0%} of the "
            "air. Raise processes or frame-symbols, or shorten lead."
        )


def waited_too_long(end: SampleSender | SampleReceiver, timeout: float | None) -> bool:
    """Either end may start first, so only a --timeout that was given limits the first wait."""
    if timeout is None and not end.met:
        return False
    return end.stuck_seconds > (timeout or DEFAULT_TIMEOUT)
