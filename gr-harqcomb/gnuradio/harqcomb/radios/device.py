"""Opening and setting up a USRP through gr-uhd, with a check of all that it gave."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from gnuradio.harqcomb._runtime.supervision import say
from gnuradio.harqcomb.radios.timing import LENGTH_TAG
from harqcomb.settings import SettingsError
from harqcomb.settings.radio import Radio

_LOCK_SECONDS = 3.0
_TUNING_HERTZ = 100.0
_CAPTURE_RANGE = 40 / 512  # of the sample rate: the guard band; see docs/waveform.md
_FREE_RUNNING_PPM = 5.0  # assumed between two radios, each on its own oscillator


@dataclass(frozen=True)
class Device:
    """block: gr-uhd's sink or source. described: its settings, as read back from it."""

    block: Any
    rate: float
    described: dict[str, Any]


def open_device(radio: Radio, side: str, channels: int, rate: float) -> Device:
    """side: tx or rx. Nothing is sent or received until the flowgraph starts."""
    if not radio.frequency:
        raise SettingsError(
            "a USRP needs a frequency, such as --frequency 2.45G. There is no default: "
            "choose one that you may transmit on."
        )
    gains, ports = radio.each(f"{side}_gain", channels), radio.each(f"{side}_antenna", channels)
    from gnuradio import uhd

    streams = uhd.stream_args(cpu_format="fc32", channels=list(range(channels)))
    step = "open"
    try:
        if side == "tx":
            usrp = uhd.usrp_sink(radio.device, streams, LENGTH_TAG)
        else:
            usrp = uhd.usrp_source(radio.device, streams)
        step = "set the references and subdev of"
        _set_boards(usrp, radio)
        step = f"set up {channels} channel{'s' * (channels > 1)} on"
        usrp.set_samp_rate(rate)
        for channel in range(channels):
            _tune(usrp, channel, radio, uhd.tune_request(radio.frequency, radio.lo_offset))
            _set_gain(usrp, channel, side, gains[channel] if gains else None)
            if ports:
                _check_choice(f"{side}-antenna", ports[channel], usrp.get_antennas(channel))
                usrp.set_antenna(ports[channel], channel)
        step = "set the time of"
        if radio.time_source in ("", "none", "internal") and usrp.get_num_mboards() == 1:
            usrp.set_time_now(uhd.time_spec(0.0), uhd.ALL_MBOARDS)
        else:
            usrp.set_time_unknown_pps(uhd.time_spec(0.0))
        step = "read the settings of"
        device = Device(usrp, usrp.get_samp_rate(), _describe(usrp, side, channels))
    except (RuntimeError, LookupError, ValueError) as error:
        if isinstance(error, SettingsError):
            raise
        cause = " ".join(str(error).split()).rstrip(".")
        raise SettingsError(f"cannot {step} the radio uhd:{radio.device}: {cause}.") from None
    _advise(radio, rate, device.rate)
    return device


def _check_choice(name: str, value: str, choices: list[str]) -> None:
    if value not in choices:
        raise SettingsError(f"{name} = {value} is not one of this radio's: {', '.join(choices)}.")


def _comes_true(read_sensor: Callable[[], Any]) -> bool:
    deadline = time.monotonic() + _LOCK_SECONDS
    while not read_sensor().to_bool():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.05)
    return True


def _set_boards(usrp: Any, radio: Radio) -> None:
    boards = usrp.get_num_mboards()
    if boards > 1 and radio.time_source in ("", "none", "internal"):
        raise SettingsError(f"{boards} motherboards need a common clock-source and time-source.")
    for board, subdev in enumerate(radio.each("subdev", boards)):
        usrp.set_subdev_spec(subdev, board)
        taken = usrp.get_subdev_spec(board)
        if not all(map(str.startswith, taken.split(), subdev.split())):
            raise SettingsError(f"the radio took subdev = {taken}, not {subdev}.")
    for board in range(boards):
        if radio.clock_source:
            _check_choice("clock-source", radio.clock_source, usrp.get_clock_sources(board))
            usrp.set_clock_source(radio.clock_source, board)
        if radio.time_source:
            _check_choice("time-source", radio.time_source, usrp.get_time_sources(board))
            usrp.set_time_source(radio.time_source, board)
        source, sensors = usrp.get_clock_source(board), usrp.get_mboard_sensor_names(board)
        locks = source != "internal" and "ref_locked" in sensors
        if locks and not _comes_true(partial(usrp.get_mboard_sensor, "ref_locked", board)):
            raise SettingsError(
                f"motherboard {board} does not lock to clock-source = {source}. "
                "Check the 10 MHz reference and its cable."
            )
        gps = source == "gpsdo" and "gps_locked" in sensors
        if gps and not usrp.get_mboard_sensor("gps_locked", board).to_bool():
            say(f"the GPSDO of motherboard {board} has no GPS lock, so it runs free.")


def _tune(usrp: Any, channel: int, radio: Radio, request: Any) -> None:
    usrp.set_center_freq(request, channel)
    tuned = usrp.get_center_freq(channel)
    # UHD takes the nearest frequency that it can reach, however far away that is.
    if abs(tuned - radio.frequency) > _TUNING_HERTZ:
        raise SettingsError(
            f"the radio tuned to {tuned / 1e6:.4f} MHz, not {radio.frequency / 1e6:.4f} MHz. "
            "The frequency or lo-offset is out of its range."
        )
    has_sensor = "lo_locked" in usrp.get_sensor_names(channel)
    if has_sensor and not _comes_true(partial(usrp.get_sensor, "lo_locked", channel)):
        raise SettingsError(f"the oscillator of channel {channel} does not lock at this frequency.")


def _set_gain(usrp: Any, channel: int, side: str, gain: float | None) -> None:
    limits = usrp.get_gain_range(channel)
    low, high = limits.start(), limits.stop()
    if gain is None:
        gain = low if side == "tx" else (low + high) / 2
    if not low <= gain <= high:
        raise SettingsError(f"{side}-gain = {gain:g} must be from {low:g} to {high:g} here.")
    usrp.set_gain(gain, channel)


def _describe(usrp: Any, side: str, channels: int) -> dict[str, Any]:
    return {
        "model": usrp.get_usrp_info(0)["mboard_id"],
        "frequency": usrp.get_center_freq(0),
        "sample-rate": usrp.get_samp_rate(),
        f"{side}-gain": [usrp.get_gain(channel) for channel in range(channels)],
        f"{side}-antenna": [usrp.get_antenna(channel) for channel in range(channels)],
        "subdev": usrp.get_subdev_spec(0),
        "clock-source": usrp.get_clock_source(0),
        "time-source": usrp.get_time_source(0),
    }


def _advise(radio: Radio, asked: float, rate: float) -> None:
    if abs(rate / asked - 1) > 1e-6:
        say(
            f"the radio gives {rate / 1e6:.6f} MS/s, not {asked / 1e6:g}. "
            "The other end's radio must give the same."
        )
    reach, offset = _CAPTURE_RANGE * rate, _FREE_RUNNING_PPM * 1e-6 * radio.frequency
    if radio.clock_source in ("", "internal") and reach < offset:
        say(
            f"at this sample rate a carrier offset is found only up to {reach / 1e3:.1f} kHz, and "
            f"free-running radios can be {offset / 1e3:.1f} kHz apart. Raise sample-rate, or share "
            "a reference with clock-source = external."
        )
