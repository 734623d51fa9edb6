"""Whether the USB or Ethernet link to a radio can carry its samples. It only reads files."""

import ipaddress
import re
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from harqcomb.settings.radio import Radio, arguments

_SYSTEM = Path("/")
_SAMPLE_BITS = {"sc16": 32, "sc12": 24, "sc8": 16}
_USB_2_BITS = 8 * 53.248e6  # a second: UHD's figure for the B200
_ETHERNET_PAYLOAD = 0.95  # the share of 1,500-byte packets that is not headers
_B200_IDS = {"2500:0020", "2500:0021", "2500:0022", "3923:7813", "3923:7814"}


class Link(NamedTuple):
    """The connection between the host and a radio.

    bits: of samples, a second and in each direction. name: as it goes before `carries`.
    """

    bits: float
    name: str


def transport_warning(radio: Radio, model: str, samples: float) -> str:
    """samples: a second, on all channels together. Gives nothing if the link carries them."""
    needed = samples * _SAMPLE_BITS[radio.wire_format]
    link = _link(arguments(radio.device), model.upper())
    if link is None or needed <= link.bits:
        return ""
    remedy = ", use a smaller wire-format" * model.upper().startswith("B2")
    return (
        f"the samples need {needed / 1e6:.0f} Mbit/s, and {link.name} carries about "
        f"{link.bits / 1e6:.0f}. Lower sample-rate{remedy}, or use a faster link."
    )


def _link(given: dict[str, str], model: str) -> Link | None:
    if model == "PLUTOSDR" or (model.startswith("B2") and _b200_is_on_usb_2()):
        return Link(_USB_2_BITS, "this radio's USB 2 link")
    if not re.match(r"[NX][234]\d\d|E320", model) or "resource" in given:  # the last is PCIe
        return None
    addresses = [value for key, value in given.items() if re.fullmatch(r"(second_)?addr\d*", key)]
    speeds = {name: _megabits(name) for name in map(_interface, addresses)}
    if not speeds or not all(speeds.values()):
        return Link(1e9 * _ETHERNET_PAYLOAD, "1 GbE, if that is the link to this radio,")
    total = sum(speeds.values())
    name = f"{' with '.join(speeds)}, at {total} Mbit/s,"
    return Link(total * 1e6 * _ETHERNET_PAYLOAD, name)


def _read(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""


def _b200_is_on_usb_2() -> bool:
    """True only if every one that is plugged in is."""
    speeds = {
        _read(port / "speed")
        for port in (_SYSTEM / "sys/bus/usb/devices").glob("*")
        if f"{_read(port / 'idVendor')}:{_read(port / 'idProduct')}" in _B200_IDS
    }
    return speeds == {"480"}


def _interface(address: str) -> str:
    """The one of the narrowest route to an IPv4 address, or nothing."""
    routes = [(-1, "")]
    with suppress(ValueError):
        # The kernel prints each address as one hexadecimal word, in the host's byte order.
        target = int.from_bytes(ipaddress.IPv4Address(address).packed, sys.byteorder)
        for row in map(str.split, _read(_SYSTEM / "proc/net/route").splitlines()[1:]):
            name, network, mask = row[0], int(row[1], 16), int(row[7], 16)
            if target & mask == network:
                routes.append((mask.bit_count(), name))
    return max(routes)[1]


def _megabits(interface: str) -> int:
    """0 if it is not known."""
    speed = _read(_SYSTEM / "sys/class/net" / interface / "speed")
    return int(speed) if speed.isdecimal() else 0
