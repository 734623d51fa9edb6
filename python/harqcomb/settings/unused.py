"""Settings that are given but have no effect.

They are not refused, because one file serves every command, and compared receivers share settings.
"""

import warnings
from collections.abc import Callable, Collection
from dataclasses import fields

from harqcomb.settings.link import PROFILES, SIMULATION_DEFAULTS, Settings, flag


def _repeats_chase(s: Settings) -> bool:
    """Whether incremental redundancy is sure to have no bits left over for later rounds."""
    family, length, *_ = f"{s.code}:".split(":")
    if s.coded_bits or family == "nr":
        return False
    # A codeword that does not fill whole pairs of vectors may start elsewhere in each round.
    step = 2 * s.bits_per_symbol * s.layers_per_packet
    fits = family == "wimax" and length.isdecimal() and int(length) % step == 0
    return s.retransmit == "ir" or (s.retransmit == "full-ir" and fits)


#: What some settings need in order to have an effect: their names, in words, and as a test.
NEEDS: list[tuple[str, str, Callable[[Settings], bool]]] = [
    ("rearrange", "rounds above 1", lambda s: s.rounds > 1),
    (
        "retransmit",
        "fewer coded-bits than the codeword has, for ir and full-ir",
        lambda s: not _repeats_chase(s),
    ),
    (
        "feedback_bits feedback_share feedback_rest feedback_noise gamma",
        "retransmit = linear-feedback",
        lambda s: s.retransmit == "linear-feedback",
    ),
    ("feedback_rest", "feedback-share below 1", lambda s: s.feedback_share < 1),
    (
        "codebook_bits",
        "precoding = random or grassmannian",
        lambda s: s.precoding in ("random", "grassmannian"),
    ),
    ("bundling blanking", "several packets at a time", lambda s: s.streams > 1),
    (
        "survivors later_survivors ordering",
        "detector = qrm or qrmc",
        lambda s: s.detector in ("qrm", "qrmc"),
    ),
    ("chains sweeps", "detector = mcmc or qrmc", lambda s: s.detector in ("mcmc", "qrmc")),
    ("mcmc_start", "detector = mcmc", lambda s: s.detector == "mcmc"),
    ("regenerate", "cancel = cshic or cihic", lambda s: s.cancellation in ("cshic", "cihic")),
    ("passes", "cancel = cihic or soft", lambda s: s.cancellation in ("cihic", "soft")),
    ("min_sum_scale", "decoder = min-sum", lambda s: s.decoder == "min-sum"),
    ("fft_size allocation prefix", "waveform = ofdm", lambda s: s.waveform == "ofdm"),
    (
        "processes frame_symbols backoff doppler",
        "waveform = ofdm or single-carrier",
        lambda s: s.waveform != "none",
    ),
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


class UnusedSettingWarning(UserWarning):
    """A setting differs from its default, and the result is as if it did not."""


def unmet_need(settings: Settings, name: str) -> str:
    """What a setting lacks in order to have an effect, or nothing."""
    unmet = (need for names, need, met in NEEDS if name in names.split() and not met(settings))
    return next(unmet, "")


def warn_of_unused(receivers: Collection[Settings], *, simulation: bool = False) -> None:
    """Warn of each value that is not the default, if no receiver that has it makes use of it."""
    defaults = {option.name: option.default for option in fields(Settings)}
    for name, default in (defaults | (SIMULATION_DEFAULTS if simulation else {})).items():
        needs: dict[object, list[str]] = {}
        for each in receivers:
            value = getattr(each, name)
            if value != (each.fft_size // 8 if name == "prefix" else default):
                needs.setdefault(value, []).append(unmet_need(each, name))
        for value, unmet in needs.items():
            if all(unmet):
                message = f"{flag(name)} = {_written(value)} has no effect without {unmet[0]}."
                warnings.warn(message, UnusedSettingWarning, stacklevel=1)


def _written(value: object) -> str:
    if isinstance(value, tuple):
        return ",".join(value)
    return f"{value:g}" if isinstance(value, float) else str(value).lower()
