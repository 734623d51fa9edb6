"""ZeroMQ sockets that stay on this host unless told otherwise, hold a bounded amount, and never
delay an exit."""

import ipaddress
import re
from contextlib import suppress
from pathlib import Path
from socket import gethostbyname, if_nameindex
from typing import Any, cast
from weakref import WeakKeyDictionary

import zmq

from gnuradio.harqcomb._runtime.supervision import say
from gnuradio.harqcomb.zmq.keys import Keys
from harqcomb.settings import SettingsError

_RECONNECT_MILLISECONDS = 20
_DOMAIN = "harqcomb"


class _Context(zmq.Context):
    """A context that stops its authenticator as it ends."""

    authenticator: Any = None

    def term(self) -> None:
        if self.authenticator:
            self.authenticator.stop()
        super().term()


# Each context outlives its socket. Where a block is collected with its socket open, the context
# could otherwise be ended first, and would wait for that socket for ever.
_contexts: WeakKeyDictionary[zmq.Socket[bytes], zmq.Context[Any]] = WeakKeyDictionary()


def is_address(text: str) -> bool:
    return "://" in text


def checked_address(address: str, *, remote: bool = False) -> str:
    """The address as ZeroMQ takes it. remote: allow one that another host could reach."""
    if re.fullmatch(r"ipc://.+", address):
        return address
    match = re.fullmatch(r"tcp://([^/;]+):([0-9]{1,5}|\*)", address)
    if not match or (match[2] != "*" and not 0 < int(match[2]) < 65536):
        raise SettingsError(f"{address!r:.80} is not tcp://127.0.0.1:PORT or ipc://PATH.")
    host = "127.0.0.1" if match[1] == "localhost" else match[1]
    try:
        local = ipaddress.ip_address(host.removeprefix("[").removesuffix("]")).is_loopback
    except ValueError:
        local = False
    if not (local or remote):
        raise SettingsError(
            f"{address} is not a loopback address. Use tcp://127.0.0.1:PORT or ipc://PATH. "
            "Feedback may cross a network with a --key from `harqcomb keys`, or with --insecure."
        )
    return f"tcp://{host}:{match[2]}"


def open_socket(
    kind: int,
    address: str,
    *,
    bind: bool,
    queue: int,
    largest: int,
    keys: Keys | None = None,
    insecure: bool = False,
) -> zmq.Socket[bytes]:
    """queue: the most messages that wait. largest: a peer that sends more bytes is dropped."""
    address = checked_address(address, remote=insecure or keys is not None)
    path = Path(address.removeprefix("ipc://"))
    # ZeroMQ would delete whatever is at the path.
    if bind and address.startswith("ipc://") and path.exists() and not path.is_socket():
        raise SettingsError(f"cannot bind {address}: {path} exists and is not a socket.")
    if not bind and address.endswith(":*"):
        raise SettingsError(f"cannot connect to {address}: give the port.")
    if bind and address.startswith("tcp://"):
        address = _resolved(address)
    socket = _Context().socket(kind)
    _contexts[socket] = socket.context
    socket.linger, socket.hwm, socket.maxmsgsize = 0, queue, largest
    socket.reconnect_ivl, socket.ipv6 = _RECONNECT_MILLISECONDS, address.startswith("tcp://[")
    if keys:
        _secure(socket, keys, server=bind)
    try:
        (socket.bind if bind else socket.connect)(address)
    except zmq.ZMQError as error:
        close_socket(socket)
        verb = "bind" if bind else "connect to"
        raise SettingsError(f"cannot {verb} {address}: {zmq.strerror(error.errno)}.") from None
    return socket


def _resolved(address: str) -> str:
    """ZeroMQ connects to a host's name, but binds only numbers, `*` and interfaces."""
    host, _, port = address.removeprefix("tcp://").rpartition(":")
    if re.fullmatch(r"\*|\[.*|[0-9.]+", host) or host in (name for _, name in if_nameindex()):
        return address
    try:
        number = gethostbyname(host)
    except (OSError, UnicodeError):
        raise SettingsError(f"cannot bind {address}: {host} is not a known host.") from None
    if ipaddress.ip_address(number).is_loopback:
        say(
            f"here {host} is {number}, which no other host can reach. For a receiver on another, "
            "give this end the address of its network interface."
        )
    return f"tcp://{number}:{port}"


def reconnect(socket: zmq.Socket[bytes], address: str) -> None:
    """Drop what is queued, and connect afresh."""
    with suppress(zmq.ZMQError):  # ZeroMQ may have forgotten the address
        socket.disconnect(address)
    socket.connect(address)


def _secure(socket: zmq.Socket[bytes], keys: Keys, *, server: bool) -> None:
    socket.curve_secretkey, socket.curve_publickey = keys.secret, zmq.curve_public(keys.secret)
    if not server:
        socket.curve_serverkey = keys.peer
        return
    from zmq.auth.thread import ThreadAuthenticator

    # CURVE alone would admit any client that knows the server's public key.
    context = cast(_Context, socket.context)
    context.authenticator = ThreadAuthenticator(context)
    context.authenticator.start()
    context.authenticator.configure_curve_callback(_DOMAIN, keys)
    socket.zap_domain, socket.curve_server = _DOMAIN.encode(), True


def close_socket(socket: zmq.Socket[bytes], linger: float = 0.0) -> None:
    """linger: the most seconds to wait for queued messages to leave."""
    if not socket.closed:
        socket.close(round(linger * 1000))
        socket.context.term()
