"""What the emulator and the simulator do to a signal."""

from dataclasses import dataclass
from typing import Any

from harqcomb.settings import values
from harqcomb.settings.channel_names import (
    MODELS,
    channel_file,
    channel_name,
    has_profile,
    is_trace,
)
from harqcomb.settings.groups.option import Need, option
from harqcomb.settings.interferers import Interferer, interferer_names
from harqcomb.settings.values import integer, number

_ROOM_K_FACTOR = 2.0


@dataclass(frozen=True, kw_only=True)
class ChannelSettings:
    """The group `channel` of `Settings`."""

    channel: str = option(
        "channel",
        None,
        channel_name,
        f"{', '.join(MODELS)}, uniform:N, or file:PATH for measured matrices or a delay profile; "
        "by default veh-a, or iid when waveform is none and tdl-c when it is nr",
    )
    snr: float = option(
        "channel",
        10.0,
        number(-60, 100),
        "signal-to-noise ratio in dB, of one transmit antenna at one receive antenna",
    )
    doppler: float = option(
        "channel",
        None,
        number(0, 1e5),
        "largest Doppler shift in Hz; by default 100, or 0 in a room",
    )
    k_factor: float | None = option(
        "channel",
        None,
        number(0, 1e6),
        "Rician fading: power of the line of sight over that of the rest, not in dB; "
        "by default 2 in a room, else 0",
    )
    round_correlation: float | None = option(
        "channel",
        None,
        number(0, 1),
        "correlation of the fading from one round to the next on bare vectors; "
        "by default 1, which is still, in a room, else 0",
    )
    tx_correlation: float = option(
        "channel", 0.0, number(0, 1), "correlation of neighbouring transmit antennas"
    )
    rx_correlation: float = option(
        "channel", 0.0, number(0, 1), "correlation of neighbouring receive antennas"
    )
    pilots: int = option(
        "channel",
        0,
        integer(0, 1 << 20),
        "pilot vectors behind each estimate of csi = estimated on bare vectors; "
        "0 is one for each transmit antenna",
    )
    csi_error: float = option(
        "channel",
        0.0,
        number(0, 0.99),
        "fixed error variance of csi = estimated on bare vectors; 0 leaves it to pilots",
    )
    interferer: tuple[str, ...] = option(
        "channel",
        (),
        interferer_names,
        "foreign signals: tone, noise or file:PATH, each with any :level=DB, :frequency=HZ, "
        ":bandwidth=HZ, :rate=HZ, :duration=S, :period=S and :angle=DEGREES",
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


def k_factor(s: Any) -> float:
    """`k-factor`, with `auto` worked out."""
    if not _fades(s):
        return 0.0
    automatic = _ROOM_K_FACTOR if s.channel == "room" else 0.0
    return automatic if s.k_factor is None else float(s.k_factor)


def round_correlation(s: Any) -> float:
    """`round-correlation`, with `auto` worked out."""
    automatic = 1.0 if s.channel == "room" else 0.0
    return automatic if s.round_correlation is None else float(s.round_correlation)


def keeps_fades(s: Any) -> bool:
    """Whether a link of bare vectors meets related channels in all its transmissions."""
    return is_trace(s.channel) or (_fades(s) and bool(round_correlation(s) or k_factor(s)))


def channel_paths(s: Any) -> list[str]:
    """The files that the channel and the interferers read."""
    files = channel_file(s.channel), *(Interferer.parse(name).file for name in s.interferer)
    return [path for file in files if file for path in file.paths]


def _fades(s: Any) -> bool:
    return s.channel != "awgn" and not is_trace(s.channel)


def estimates_bare(s: Any) -> bool:
    return bool(s.waveform == "none" and s.csi == "estimated")


NEEDS: list[Need] = [
    (
        "sample_rate",
        "a waveform, or a channel with a profile such as veh-a",
        lambda s: s.waveform != "none" or has_profile(s.channel) or is_trace(s.channel),
    ),
    ("doppler", "a channel with a profile, such as veh-a", lambda s: has_profile(s.channel)),
    ("tx_correlation rx_correlation k_factor round_correlation", "a fading channel", _fades),
    ("round_correlation", "sim's waveform = none", lambda s: s.waveform == "none"),
    ("pilots csi_error", "csi = estimated and waveform = none", estimates_bare),
    ("tx_correlation", "several transmit antennas", lambda s: s.tx > 1),
    ("rx_correlation", "several receive antennas", lambda s: s.rx > 1),
]
