"""How one end sets up its radio. One definition serves flags, files and the blocks."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from harqcomb.settings import values
from harqcomb.settings.link import flag, keywords, parse_fields
from harqcomb.settings.scenarios import preset_scenario
from harqcomb.settings.values import Parser, SettingsError, number


class StreamRefusedError(SettingsError):
    """A radio took each setting, but cannot stream with all of them together."""


def _option(default: Any, parse: Parser | tuple[str, ...], text: str) -> Any:
    choices = parse if isinstance(parse, tuple) else ()
    parser = values.choice(*choices) if choices else parse
    about = {"group": "radio", "parse": parser, "choices": choices, "help": text}
    return field(default=default, metadata=about)


def _text(value: Any) -> str:
    if not isinstance(value, str):
        raise SettingsError("must be text")
    return value.strip()


_GAINS, _NAMES = values.listed(number(-100, 200)), values.listed(_text)


@dataclass(frozen=True, kw_only=True)
class Radio:
    """A list has one value for all channels, or one for each. An empty one is the driver's."""

    device: str = _option("", _text, "device arguments, to which those of --radio are added")
    frequency: float = _option(0.0, number(0, 1e12), "carrier in Hz; a radio needs it")
    tx_gain: tuple[float, ...] = _option((), _GAINS, "dB; by default the lowest")
    rx_gain: tuple[float, ...] = _option((), _GAINS, "dB; by default the middle of the range")
    tx_antenna: tuple[str, ...] = _option((), _NAMES, "connector, such as TX/RX")
    rx_antenna: tuple[str, ...] = _option((), _NAMES, "connector, such as RX2")
    subdev: tuple[str, ...] = _option(
        (), _NAMES, "front ends, such as 'A:0 B:0'; a comma list for several motherboards"
    )
    clock_source: str = _option("", _text, "frequency reference: internal, external or gpsdo")
    time_source: str = _option("", _text, "PPS: internal, external or gpsdo")
    lo_offset: float = _option(0.0, number(-1e9, 1e9), "Hz from the carrier to the oscillator")
    lead: float = _option(
        0.05, number(1e-4, 2), "seconds by which a burst leaves the host ahead of its time"
    )
    wire_format: str = _option(
        "sc16", ("sc16", "sc12", "sc8"), "bits of I and of Q between the host and a USRP"
    )
    bursts: str = _option(
        "auto",
        ("auto", "timed", "untimed", "continuous"),
        "how a SoapySDR device is fed; continuous sends zeros between the bursts",
    )

    def __post_init__(self) -> None:
        parse_fields(self)

    def each(self, name: str, count: int) -> tuple[Any, ...]:
        """A list setting with a value for each of `count` channels or boards, or with none."""
        given: tuple[Any, ...] = getattr(self, name)
        if len(given) not in (0, 1, count):
            raise SettingsError(f"{flag(name)} has {len(given)} values: give one, or {count}.")
        return given * count if len(given) == 1 else given


def split_radio(given: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The radio's settings by Python keyword, and the link's. An unknown name is refused."""
    known = {flag(option.name): option.name for option in fields(Radio)}
    radio, rest = {}, {}
    for key, value in given.items():
        name = known.get(flag(str(key).strip().lower()))
        if name is None:
            rest[key] = value
        elif name in radio:
            raise SettingsError(f"{flag(name)} is given twice.")
        else:
            radio[name] = value
    return radio, keywords(rest, known)


def arguments(text: str) -> dict[str, str]:
    """A device's `key=value,...` list."""
    pairs = (each.partition("=") for each in text.split(","))
    return {key.strip(): value.strip() for key, _, value in pairs}


def join_arguments(*texts: str) -> str:
    """Devices' `key=value,...` lists as one. A later value replaces an earlier one."""
    pairs = (each.partition("=") for text in texts for each in text.split(",") if each.strip())
    merged = {key.strip(): sign + value.strip() for key, sign, value in pairs}
    return ",".join(key + value for key, value in merged.items())


def read_preset(name: str) -> dict[str, Any]:
    """The keys and values of a shipped scenario, without the settings of a radio."""
    return split_radio(preset_scenario(name))[1]
