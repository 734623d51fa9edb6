"""ZeroMQ sockets that stay on this host, hold a bounded amount, and never delay an exit."""

import ipaddress
import re
from pathlib import Path

import zmq

from harqcomb.settings import SettingsError

_RECONNECT_MILLISECONDS = 20


def is_address(text: str) -> bool:
    return "://" in text


def local_address(address: str) -> str:
    """The address as ZeroMQ takes it. One that another host could reach is refused."""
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
    if not local:
        raise SettingsError(
            f"{address} is not a loopback address. The sockets have no authentication, "
            "so use tcp://127.0.0.1:PORT or ipc://PATH."
        )
    return f"tcp://{host}:{match[2]}"


def open_socket(
    kind: int, address: str, *, bind: bool, queue: int, largest: int
) -> zmq.Socket[bytes]:
    """queue: the most messages that wait. largest: a peer that sends more bytes is dropped."""
    address = local_address(address)
    path = Path(address.removeprefix("ipc://"))
    # ZeroMQ would delete whatever is at the path.
    if bind and address.startswith("ipc://") and path.exists() and not path.is_socket():
        raise SettingsError(f"cannot bind {address}: {path} exists and is not a socket.")
    if not bind and address.endswith(":*"):
        raise SettingsError(f"cannot connect to {address}: give the port.")
    socket = zmq.Context().socket(kind)
    socket.linger, socket.hwm, socket.maxmsgsize = 0, queue, largest
    socket.reconnect_ivl, socket.ipv6 = _RECONNECT_MILLISECONDS, address.startswith("tcp://[")
    try:
        (socket.bind if bind else socket.connect)(address)
    except zmq.ZMQError as error:
        close_socket(socket)
        verb = "bind" if bind else "connect to"
        raise SettingsError(f"cannot {verb} {address}: {zmq.strerror(error.errno)}.") from None
    return socket


def close_socket(socket: zmq.Socket[bytes], linger: float = 0.0) -> None:
    """linger: the most seconds to wait for queued messages to leave."""
    if not socket.closed:
        socket.close(round(linger * 1000))
        socket.context.term()
