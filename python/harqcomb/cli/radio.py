"""The --radio and --feedback flags of `tx` and `rx`."""

import argparse

from gnuradio.harqcomb.sample_sockets import SampleReceiver, SampleSender
from gnuradio.harqcomb.sockets import is_address, local_address
from harqcomb.cli.live import DEFAULT_TIMEOUT, add_timeout
from harqcomb.settings import SettingsError


def add_radio(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--radio",
        required=True,
        help="a SigMF recording's path, or tcp://127.0.0.1:PORT or ipc://PATH for samples "
        "between two processes",
    )
    parser.add_argument(
        "--feedback",
        metavar="ADDRESS",
        help="a second ZeroMQ address, or none: then every packet is sent --rounds times. "
        "none is the default for a recording",
    )
    add_timeout(parser)


def feedback_address(args: argparse.Namespace) -> str | None:
    """Check both flags. Gives None for no feedback."""
    if args.radio.startswith("uhd:"):
        raise SettingsError("--radio uhd: is not supported. Give a recording or a ZeroMQ address.")
    radio = local_address(args.radio) if is_address(args.radio) else None
    if args.feedback is None and radio:
        raise SettingsError("a live --radio needs --feedback: a second ZeroMQ address, or none.")
    if args.feedback in (None, "none"):
        return None
    address = local_address(args.feedback)
    if address == radio:
        raise SettingsError("--radio and --feedback need different addresses.")
    return address


def waited_too_long(end: SampleSender | SampleReceiver, timeout: float | None) -> bool:
    """Either end may start first, so only a --timeout that was given limits the first wait."""
    if timeout is None and not end.met:
        return False
    return end.stuck_seconds > (timeout or DEFAULT_TIMEOUT)
