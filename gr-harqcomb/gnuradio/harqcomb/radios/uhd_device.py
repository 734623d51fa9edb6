"""Opening and setting up a USRP through gr-uhd, with a check of all that it gave."""

import re
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from gnuradio.harqcomb._runtime.supervision import say
from gnuradio.harqcomb.radios import device
from gnuradio.harqcomb.radios.device import Device, attempt, check_choice
from gnuradio.harqcomb.radios.timing import LENGTH_TAG
from harqcomb.settings import SettingsError
from harqcomb.settings.radio import Radio

_LOCK_SECONDS = 3.0
_START_SECONDS = 0.15  # gr-uhd starts several receive channels 0.1 s ahead


def open_device(radio: Radio, side: str, channels: int, rate: float) -> Device:
    """side: tx or rx. Nothing is sent until the flowgraph starts."""
    device.check_frequency_given(radio)
    if radio.bursts not in ("auto", "timed"):
        raise SettingsError(f"bursts = {radio.bursts} is for soapy: radios. UHD's are timed.")
    gains, ports = radio.each(f"{side}_gain", channels), radio.each(f"{side}_antenna", channels)
    from gnuradio import uhd

    name = f"uhd:{radio.device}"
    streams = uhd.stream_args(
        cpu_format="fc32", otw_format=radio.wire_format, channels=list(range(channels))
    )
    with attempt("open", name):
        if side == "tx":
            usrp = uhd.usrp_sink(radio.device, streams, LENGTH_TAG)
        else:
            usrp = uhd.usrp_source(radio.device, streams)
    with attempt("set the references and subdev of", name):
        _set_boards(usrp, radio)
    with attempt(f"set up {device.counted(channels)} on", name):
        usrp.set_samp_rate(rate)
        for channel in range(channels):
            _tune(usrp, channel, radio, uhd.tune_request(radio.frequency, radio.lo_offset))
            _set_gain(usrp, channel, side, gains[channel] if gains else None)
            if ports:
                check_choice(f"{side}-antenna", ports[channel], usrp.get_antennas(channel))
                usrp.set_antenna(ports[channel], channel)
        _check_wire_format(radio, usrp.get_usrp_info(0)["mboard_id"])
    # A B200 may change its master clock as it makes a stream, so the time and rate come after.
    device.try_stream(usrp, name, channels)
    with attempt("set the time of", name):
        if side == "rx":
            time.sleep(_START_SECONDS)
            usrp.stop()  # drops the samples that the trial stream has left
        if radio.time_source in ("", "none", "internal") and usrp.get_num_mboards() == 1:
            usrp.set_time_now(uhd.time_spec(0.0), uhd.ALL_MBOARDS)
        else:
            usrp.set_time_unknown_pps(uhd.time_spec(0.0))
    with attempt("read the settings of", name):
        described = _describe(usrp, side, channels) | {"wire-format": radio.wire_format}
    set_gain = partial(_set_gains, usrp, side, channels)

    def adjust(old: Radio, new: Radio) -> dict[str, Any]:
        gains = new.each(f"{side}_gain", channels)
        with attempt("adjust", name):
            for channel in range(channels):
                if new.frequency != old.frequency:
                    _tune(usrp, channel, new, uhd.tune_request(new.frequency, new.lo_offset))
                _set_gain(usrp, channel, side, gains[channel] if gains else None)
            return _describe(usrp, side, channels)

    opened = Device(usrp, float(described["sample-rate"]), described, set_gain, adjust=adjust)
    device.advise(radio, opened, rate, channels)
    return opened


def _check_wire_format(radio: Radio, model: str) -> None:
    """The radio blocks of RFNoC know no other format."""
    if radio.wire_format != "sc16" and re.match(r"[ENX][34]\d\d", model.upper()):
        raise SettingsError(f"the {model} takes only wire-format = sc16.")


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
        _set_references(usrp, radio, board)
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


def _set_references(usrp: Any, radio: Radio, board: int) -> None:
    clock = radio.clock_source or usrp.get_clock_source(board)
    if radio.clock_source:
        check_choice("clock-source", radio.clock_source, usrp.get_clock_sources(board))
        usrp.set_clock_source(radio.clock_source, board)
    if radio.time_source:
        check_choice("time-source", radio.time_source, usrp.get_time_sources(board))
        usrp.set_time_source(radio.time_source, board)
    # An N310 takes only some pairs, and makes one of them without a word.
    if (taken := usrp.get_clock_source(board)) != clock:
        pair = f" with time-source = {radio.time_source}" * bool(radio.time_source)
        say(f"motherboard {board} replaced clock-source = {clock} by {taken}{pair}.")


def _tune(usrp: Any, channel: int, radio: Radio, request: Any) -> None:
    usrp.set_center_freq(request, channel)
    device.check_tuned(radio, usrp.get_center_freq(channel))
    has_sensor = "lo_locked" in usrp.get_sensor_names(channel)
    if has_sensor and not _comes_true(partial(usrp.get_sensor, "lo_locked", channel)):
        raise SettingsError(f"the oscillator of channel {channel} does not lock at this frequency.")


def _set_gain(usrp: Any, channel: int, side: str, gain: float | None) -> None:
    limits = usrp.get_gain_range(channel)
    usrp.set_gain(device.checked_gain(side, gain, limits.start(), limits.stop()), channel)


def _set_gains(usrp: Any, side: str, channels: int, gain: float) -> float:
    for channel in range(channels):
        _set_gain(usrp, channel, side, gain)
    return float(usrp.get_gain(0))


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
