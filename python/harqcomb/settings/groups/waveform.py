"""How vectors become samples."""

from dataclasses import dataclass

from harqcomb.settings.grants import grant_text
from harqcomb.settings.groups.option import Need, option
from harqcomb.settings.values import integer, number

BLOCK_SYMBOLS = 64  # data symbols of one antenna in a single-carrier block


@dataclass(frozen=True, kw_only=True)
class WaveformSettings:
    """The group `waveform` of `Settings`."""

    waveform: str = option(
        "waveform",
        "ofdm",
        ("ofdm", "single-carrier", "none", "nr"),
        "none sends bare vectors, and nr the slots of 5G NR; both are for sim only",
        simulation="none",
    )
    grant: str = option(
        "waveform",
        "auto",
        grant_text,
        "for waveform = nr, keys of an NR grant as KEY=VALUE:KEY=VALUE, in place of those of auto: "
        "prbs=106:mcs=16:scs_hz=30000:dmrs_symbols=2,11",
    )
    sample_rate: float = option("waveform", 11.2e6, number(1e4, 1e9), "samples a second")
    fft_size: int = option("waveform", 512, integer(64, 4096), "OFDM FFT size, a power of two")
    prefix: int = option(
        "waveform", None, integer(4, 1024), "cyclic prefix in samples; by default FFT size / 8"
    )
    allocation: str = option(
        "waveform", "full", ("full", "pusc"), "OFDM subcarriers; pusc needs an FFT size of 1024"
    )
    band: str = option(
        "waveform",
        "standard",
        ("standard", "wide"),
        "OFDM data fills 13/16 of the sample rate, or 7/8 if wide",
    )
    frame_symbols: int = option(
        "waveform", 54, integer(1, 1024), "OFDM symbols or single-carrier blocks in a frame"
    )
    backoff: float = option(
        "waveform", 14.0, number(0, 60), "mean transmit power in dB below full scale"
    )
    lead_in: int = option(
        "waveform",
        0,
        integer(0, 1 << 16),
        "samples of filler ahead of each burst, for an amplifier that is slow to turn on; "
        "a receiver need not know it",
    )


NEEDS: list[Need] = [
    ("fft_size allocation prefix band", "waveform = ofdm", lambda s: s.waveform == "ofdm"),
    ("grant", "waveform = nr", lambda s: s.waveform == "nr"),
    (
        "modulation code",
        "a waveform other than nr, whose grant has mcs",
        lambda s: s.waveform != "nr",
    ),
    ("band", "allocation = full", lambda s: s.allocation == "full"),
    (
        "processes frame_symbols backoff lead_in doppler",
        "waveform = ofdm or single-carrier",
        lambda s: s.waveform != "none",
    ),
]
