"""The --radio and --feedback flags of `tx` and `rx`."""

import argparse
from typing import Any, TypeVar

from gnuradio.harqcomb import UsrpSink, UsrpSource
from gnuradio.harqcomb.zmq.keys import read_keys
from gnuradio.harqcomb.zmq.sample_sockets import SampleReceiver, SampleSender
from gnuradio.harqcomb.zmq.sockets import checked_address, is_address
from harqcomb.cli import interrupts
from harqcomb.cli.live import DEFAULT_TIMEOUT, add_timeout
from harqcomb.cli.main import say
from harqcomb.cli.options import add_radio_settings, given_radio
from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.radio import Radio, join_arguments

_USRP = "uhd:"
Usrp = TypeVar("Usrp", UsrpSink, UsrpSource)


def add_radio(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--radio",
        required=True,
        help="uhd:ARGS for a USRP; a recording's path; or tcp://127.0.0.1:PORT or ipc://PATH for "
        "samples between two processes",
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


def is_usrp(args: argparse.Namespace) -> bool:
    return bool(args.radio.startswith(_USRP) or args.radio == "uhd")


def is_socket(args: argparse.Namespace) -> bool:
    return is_address(args.radio) and not is_usrp(args)


def feedback_socket(args: argparse.Namespace) -> dict[str, Any] | None:
    """Check the flags. Gives the keywords of a feedback block, or None for no feedback."""
    samples = checked_address(args.radio) if is_socket(args) else None
    if args.feedback is None and (samples or is_usrp(args)):
        raise SettingsError("a live --radio needs --feedback: a ZeroMQ address, or none.")
    if args.feedback in (None, "none"):
        return None
    if args.key:
        read_keys(args.key)
    address = checked_address(args.feedback, remote=bool(args.key or args.insecure))
    if address == samples:
        raise SettingsError("--radio and --feedback need different addresses.")
    return {"address": address, "key": args.key, "insecure": args.insecure}


def open_usrp(kind: type[Usrp], args: argparse.Namespace, settings: Settings) -> Usrp:
    """Call it before any file is made: Ctrl-C leaves no time to tidy up."""
    options = given_radio(args)
    options["device"] = join_arguments(Radio(**options).device, args.radio[len(_USRP) :])
    with interrupts.fatal():
        usrp = kind(settings, **options)
    say(", ".join(f"{name} = {value}" for name, value in usrp.described.items() if value) + ".")
    return usrp


def waited_too_long(end: SampleSender | SampleReceiver, timeout: float | None) -> bool:
    """Either end may start first, so only a --timeout that was given limits the first wait."""
    if timeout is None and not end.met:
        return False
    return end.stuck_seconds > (timeout or DEFAULT_TIMEOUT)
