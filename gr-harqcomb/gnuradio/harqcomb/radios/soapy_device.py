"""Opening and setting up a SoapySDR device through gr-soapy. docs/soapy.md gives the sources."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from gnuradio.harqcomb.radios import device, heap, uhd_device
from gnuradio.harqcomb.radios.device import Device, attempt
from gnuradio.harqcomb.radios.timing import LENGTH_TAG
from harqcomb.settings import SettingsError
from harqcomb.settings.link import flag
from harqcomb.settings.radio import Radio, arguments, join_arguments

_UHD_ONLY = "subdev", "time_source", "lo_offset", "wire_format"


class Driver(NamedTuple):
    """What a SoapySDR driver does with the samples that it is given.

    burst_channels: the most channels on which it is known to end a burst and fall silent.
    timed_channels: the same for bursts with a time, through UHD's bridge to SoapySDR.
    held: samples that it may have taken and not yet sent.
    duplex: it can send and receive at once.
    """

    burst_channels: int = 0
    timed_channels: int = 4
    held: int = 1 << 18
    duplex: bool = True


_DRIVERS = {
    "plutosdr": Driver(timed_channels=0, held=1 << 15),
    "hackrf": Driver(timed_channels=0, held=20 << 17, duplex=False),
    "lime": Driver(burst_channels=2, timed_channels=0),
    "bladerf": Driver(burst_channels=1, timed_channels=1),
}


def driver_of(radio: Radio) -> Driver:
    return _DRIVERS.get(arguments(radio.device).get("driver", ""), Driver())


def kind_of_bursts(radio: Radio, channels: int) -> str:
    """`bursts`, with auto resolved. Any driver can send an unbroken stream."""
    if radio.bursts == "untimed" and not heap.CAN_ZERO:
        raise SettingsError("bursts = untimed needs glibc. Use bursts = continuous.")
    if radio.bursts != "auto":
        return radio.bursts
    ends_bursts = heap.CAN_ZERO and channels <= driver_of(radio).burst_channels
    return "untimed" if ends_bursts else "continuous"


def open_device(radio: Radio, side: str, channels: int, rate: float) -> Device:
    """side: tx or rx. Nothing is sent until the flowgraph starts."""
    name = f"soapy:{radio.device}"
    if radio.bursts == "timed":
        if channels > driver_of(radio).timed_channels:
            raise SettingsError(
                f"{name} cannot time bursts on {device.counted(channels)}. Use bursts = auto."
            )
        # gr-soapy's sink passes no time on.
        bridged = replace(radio, device=join_arguments(radio.device, "type=soapy"))
        return uhd_device.open_device(bridged, side, channels, rate)
    device.check_frequency_given(radio)
    for option in _UHD_ONLY:
        if getattr(radio, option) != getattr(Radio(), option):
            raise SettingsError(f"{flag(option)} is a setting of UHD, which {name} does not take.")
    gains, ports = radio.each(f"{side}_gain", channels), radio.each(f"{side}_antenna", channels)
    from gnuradio import soapy

    with attempt(f"open {device.counted(channels)} of", name), heap.zeroed_allocations():
        kind = soapy.sink if side == "tx" else soapy.source
        block = kind(radio.device, "fc32", channels, "", "", [""], [""])
    with attempt("set up", name):
        if radio.clock_source:
            device.check_choice("clock-source", radio.clock_source, block.list_clock_sources())
            block.set_clock_source(radio.clock_source)
        for channel in range(channels):
            _tune(block, channel, radio, rate)
            if ports:
                choices = block.list_antennas(channel)
                device.check_choice(f"{side}-antenna", ports[channel], choices)
                block.set_antenna(channel, ports[channel])
            _set_gain(block, side, channel, gains[channel] if gains else None)
        if side == "tx" and kind_of_bursts(radio, channels) == "untimed":
            block.set_length_tag_name(LENGTH_TAG)
        opened = Device(
            block,
            block.get_sample_rate(0),
            _describe(block, radio, side, channels),
            partial(_set_gains, block, side, channels),
            stamped=block.has_hardware_time(""),
            adjust=partial(_adjust, block, side, channels),
        )
    device.try_stream(block, name, channels)
    device.advise(radio, opened, rate, channels)
    return opened


def _tune(block: Any, channel: int, radio: Radio, rate: float) -> None:
    block.set_sample_rate(channel, rate)
    block.set_frequency(channel, radio.frequency)
    device.check_tuned(radio, block.get_frequency(channel))
    # The narrowest analogue filter that passes the whole band.
    ranges = block.get_bandwidth_range(channel)
    if widths := [max(each.minimum(), rate) for each in ranges if each.maximum() >= rate]:
        block.set_bandwidth(channel, min(widths))


def _set_gain(block: Any, side: str, channel: int, gain: float | None) -> None:
    # An AGC would change the channel between a frame's training and its data.
    if block.has_gain_mode(channel):
        block.set_gain_mode(channel, False)
    limits = block.get_gain_range(channel)
    block.set_gain(channel, device.checked_gain(side, gain, limits.minimum(), limits.maximum()))


def _set_gains(block: Any, side: str, channels: int, gain: float) -> float:
    for channel in range(channels):
        _set_gain(block, side, channel, gain)
    return float(block.get_gain(0))


def _adjust(block: Any, side: str, channels: int, old: Radio, new: Radio) -> dict[str, Any]:
    gains = new.each(f"{side}_gain", channels)
    with attempt("adjust", f"soapy:{new.device}"):
        for channel in range(channels):
            if new.frequency != old.frequency:
                block.set_frequency(channel, new.frequency)
                device.check_tuned(new, block.get_frequency(channel))
            _set_gain(block, side, channel, gains[channel] if gains else None)
        return _describe(block, new, side, channels)


def _describe(block: Any, radio: Radio, side: str, channels: int) -> dict[str, Any]:
    described = {
        "model": arguments(radio.device).get("driver", "soapy"),
        "frequency": block.get_frequency(0),
        "sample-rate": block.get_sample_rate(0),
        f"{side}-gain": [block.get_gain(channel) for channel in range(channels)],
        f"{side}-antenna": [block.get_antenna(channel) for channel in range(channels)],
        "clock-source": block.get_clock_source(),
    }
    return described | ({"bursts": kind_of_bursts(radio, channels)} if side == "tx" else {})
