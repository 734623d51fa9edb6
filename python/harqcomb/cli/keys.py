"""`harqcomb keys`: a pair of key files for feedback between two hosts."""

import argparse

from gnuradio.harqcomb.zmq.keys import make_keys


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="write NAME-tx.key and NAME-rx.key")


def run(args: argparse.Namespace) -> int:
    sender, receiver = make_keys(args.name)
    print(
        f"Give tx --key {sender}. Move {receiver} to the other host, and give rx --key {receiver}."
    )
    return 0
