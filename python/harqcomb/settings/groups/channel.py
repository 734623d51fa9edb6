"""What the emulator and the simulator do to a signal."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from harqcomb.settings import values
from harqcomb.settings.groups.option import Need, option
from harqcomb.settings.values import integer, number

PROFILES = ("ped-b", "veh-a", "epa", "eva", "etu", "tdl-a", "tdl-b", "tdl-c")
_CHANNELS = ("awgn", "iid", "block", *PROFILES)


@dataclass(frozen=True, kw_only=True)
class ChannelSettings:
    """The group `channel` of `Settings`."""

    channel: str = option(
        "channel",
        None,
        values.counted(_CHANNELS, "uniform", 256),
        f"{', '.join(_CHANNELS)} or uniform:N; by default veh-a, or iid when waveform is none",
    )
    snr: float = option("channel", 10.0, number(-60, 100), "1/sigma^2 in dB")
    doppler: float = option("channel", 100.0, number(0, 1e5), "largest Doppler shift in Hz")
    tx_correlation: float = option(
        "channel", 0.0, number(0, 1), "correlation of neighbouring transmit antennas"
    )
    rx_correlation: float = option(
        "channel", 0.0, number(0, 1), "correlation of neighbouring receive antennas"
    )
    cfo: float = option("channel", 0.0, number(-1e8, 1e8), "carrier frequency offset in Hz")
    clock_offset: float = option("channel", 0.0, number(-1000, 1000), "sample clock offset in ppm")
    phase_noise: float = option(
        "channel", 0.0, number(0, 1e5), "3 dB line width of the oscillator in Hz"
    )
    antenna_delay: tuple[float, ...] = option(
        "channel", (), values.listed(number(0, 1e4)), "delay of each receive antenna in ns"
    )
    antenna_phase: tuple[float, ...] = option(
        "channel", (), values.listed(number(-360, 360)), "phase of each receive antenna in degrees"
    )
    dc_offset: float = option(
        "channel", 0.0, number(0, 10), "DC at the receiver, relative to the RMS transmit amplitude"
    )
    iq_gain: float = option("channel", 0.0, number(-6, 6), "I/Q gain imbalance in dB")
    iq_phase: float = option("channel", 0.0, number(-45, 45), "I/Q phase imbalance in degrees")
    clip: float = option(
        "channel", 0.0, number(0, 1e3), "level at which received I and Q clip; 0 is never"
    )
    feedback_noise: float = option(
        "channel",
        0.0,
        number(0, 100),
        "variance of noise on the outputs fed back, relative to the receiver's; for sim only",
    )
    seed: int = option("channel", 0, integer(0, 2**32 - 1), "seed of all randomness")


def channel_refusals(s: Any) -> Iterator[str]:
    if s.waveform == "none" and s.csi == "estimated":
        yield "csi = estimated needs pilots: use waveform = ofdm."
    for name in ("antenna_delay", "antenna_phase"):
        if len(getattr(s, name)) not in (0, s.rx):
            yield f"{name.replace('_', '-')} needs one value for each of {s.rx} receive antennas."
    if s.waveform != "none" and s.channel == "iid":
        yield "channel = iid has a new matrix each vector, so it needs sim's waveform = none."
    untracked = "cfo", "clock_offset", "phase_noise", "dc_offset", "iq_gain", "iq_phase"
    for name in (*untracked, "antenna_delay", "antenna_phase", "clip"):
        if getattr(s, name) and s.waveform == "none":
            yield f"{name.replace('_', '-')} acts on samples, so it needs waveform = ofdm."
        if getattr(s, name) and s.csi == "perfect" and name in untracked:
            yield f"{name.replace('_', '-')} needs csi = estimated, whose receiver tracks it."


NEEDS: list[Need] = [
    (
        "sample_rate",
        "a waveform, or a channel with a profile such as veh-a",
        lambda s: s.waveform != "none" or s.channel in PROFILES,
    ),
    ("doppler", "a channel with a profile, such as veh-a", lambda s: s.channel in PROFILES),
    ("tx_correlation rx_correlation", "a fading channel", lambda s: s.channel != "awgn"),
    ("tx_correlation", "several transmit antennas", lambda s: s.tx > 1),
    ("rx_correlation", "several receive antennas", lambda s: s.rx > 1),
]
