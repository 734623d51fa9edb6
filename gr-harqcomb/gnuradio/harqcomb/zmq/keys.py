"""CURVE keys for feedback between two hosts. An end's file holds its secret key and the public
key of the one peer that it accepts."""

import os
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import zmq

from harqcomb.files.partial import write_error
from harqcomb.settings import SettingsError
from harqcomb.settings.scenarios import read_scenario

_LENGTH = 40


class Keys(NamedTuple):
    """One end's secret key, and the public key of its peer."""

    secret: bytes
    peer: bytes

    def callback(self, domain: str, key: bytes) -> bool:
        """What pyzmq's authenticator asks of each client that connects."""
        return key == self.peer


def make_keys(name: str) -> list[Path]:
    """Write NAME-tx.key and NAME-rx.key, for their owner alone to read."""
    _check_support()
    paths = [Path(f"{name}-{end}.key") for end in ("tx", "rx")]
    for path in paths:
        if os.path.lexists(path):
            raise SettingsError(f"{path} exists. Remove it, or choose another name.")
    pairs = [zmq.curve_keypair() for _ in paths]
    with ExitStack() as undo:
        for path, (_, secret), (peer, _) in zip(paths, pairs, reversed(pairs), strict=True):
            try:
                path.touch(0o600, exist_ok=False)
                undo.callback(path.unlink)
                path.write_bytes(b"secret = '%s'\npeer = '%s'\n" % (secret, peer))
            except OSError as error:
                raise write_error(path, error) from None
        undo.pop_all()
    return paths


def read_keys(path: str | Path) -> Keys:
    _check_support()
    entries = read_scenario(path)
    keys = Keys(*(str(entries.get(name)).encode() for name in Keys._fields))
    if not all(map(_is_key, keys)):
        raise SettingsError(f"{path} is not a key file. Make a pair with: harqcomb keys NAME")
    return keys


def _is_key(text: bytes) -> bool:
    try:
        return len(text) == _LENGTH and bool(zmq.curve_public(text))
    except (zmq.ZMQError, ValueError):
        return False


def _check_support() -> None:
    if not zmq.has("curve"):
        raise SettingsError("this ZeroMQ library was built without CURVE, so it takes no keys.")
