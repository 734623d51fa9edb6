"""Combinations of settings that cannot work, each with its reason."""

from collections.abc import Iterator
from typing import Any

from harqcomb.settings.groups.channel import channel_refusals
from harqcomb.settings.groups.link import BIT_LEVEL, HOP_KINDS, detects_jointly, repeats_chase
from harqcomb.settings.groups.receiver import plugin_refusals, receiver_refusals
from harqcomb.settings.values import SettingsError

MAX_ANTENNAS_ON_AIR = 4


def check_pairings(settings: Any) -> None:
    """Refuse `Settings` whose values are each valid but do not go together."""
    sending = _link, _adaptation, _reports, _rearrangement, _hopping
    for rules in (*sending, plugin_refusals, receiver_refusals, _waveform, channel_refusals):
        for reason in rules(settings):
            raise SettingsError(reason)


def check_live(settings: Any) -> None:
    """Refuse `Settings` that only a simulation can run."""
    if settings.waveform == "none":
        raise SettingsError("waveform = none is for sim only: a live link needs samples.")
    if settings.csi == "perfect":
        raise SettingsError("csi = perfect is for sim only: a live receiver has only its samples.")


def check_open_loop(settings: Any) -> None:
    """Refuse `Settings` that cannot do without feedback."""
    if needs := reports_for(settings):
        raise SettingsError(
            f"{needs} builds frames from what the receiver sends back, "
            "so it cannot run with feedback = none or from a recording."
        )


def reports_for(settings: Any) -> str:
    """The setting that makes the receiver feed back more than verdicts, or nothing."""
    if settings.retransmit == "linear-feedback":
        return "retransmit = linear-feedback"
    return "" if settings.precoding == "none" else f"precoding = {settings.precoding}"


def automatic_cancellation(s: Any) -> str:
    """What `cancel = auto` means."""
    helps = s.waveform == "ofdm" and s.streams > 1 and s.combiner in ("kalman", "qr")
    return "crc" if helps else "none"


def hop_kinds(s: Any) -> tuple[str, ...]:
    """`hopping`, with `auto` worked out."""
    if s.hopping != "auto":
        return tuple(kind for kind in HOP_KINDS if kind in s.hopping.split(","))
    # A rearrangement is the user's own choice of how rounds differ.
    if s.rounds == 1 or s.rearrange:
        return ()
    kinds = [kind for kind in HOP_KINDS if not _hop_obstacle(s, kind)]
    # New symbols cannot be untangled by their repeats. What helps then is one packet that stays
    # strong, is decoded, and is cancelled from the rest.
    if s.retransmit == "full-ir" and not repeats_chase(s) and s.cancellation != "none":
        kinds = [kind for kind in kinds if kind != "antennas"]
    return tuple(kinds)


def _hop_obstacle(s: Any, kind: str) -> str:
    if reports := reports_for(s):
        return f"cannot go with {reports}, which builds each round on the channel of the last"
    if kind == "subcarriers" and s.waveform == "single-carrier":
        return "needs subcarriers, and waveform = single-carrier has none"
    if kind != "subcarriers" and s.tx == 1:
        return "needs two or more transmit antennas"
    if kind == "antennas" and s.adapt:
        return "would move a packet off the antenna for which adapt chose its modulation"
    return ""


def _hopping(s: Any) -> Iterator[str]:
    for kind in hop_kinds(s):
        if obstacle := _hop_obstacle(s, kind):
            yield f"hopping = {kind} {obstacle}."


def _link(s: Any) -> Iterator[str]:
    if s.rank % s.antennas_per_packet:
        what = "transmit antennas" if s.precoding == "none" else "precoded layers"
        yield f"arq = {s.arq} does not divide the {s.rank} {what}."
    if s.bundling and s.blanking:
        yield "bundling repeats a decoded packet and blanking silences it: choose one."
    if 0 < s.restart < s.rounds:
        yield f"restart = {s.restart} would end every packet before its {s.rounds} rounds."


def _adaptation(s: Any) -> Iterator[str]:
    if not s.adapt:
        return
    if not s.code.startswith("wimax:") or s.coded_bits:
        yield "adapt chooses among the WiMAX rates: use code = wimax:N:RATE and no coded-bits."
    if s.modulation == "bpsk":
        yield "adapt chooses from qpsk to 256qam, so it cannot start from modulation = bpsk."
    if s.retransmit != "chase" or s.rearrange or s.precoding != "none":
        yield (
            "adapt predicts later rounds from the same symbols sent the same way again: "
            "use retransmit = chase, and no rearrange or precoding."
        )
    if s.combiner not in ("kalman", "qr", "llr"):
        yield "adapt predicts how rounds add up with combiner = kalman, qr or llr, and no other."
    if s.detector not in ("lmmse", "zf"):
        yield "adapt mixes constellations in a vector, which only detector = lmmse or zf can take."
    if s.cancellation not in ("none", "crc") or s.refine:
        yield (
            "adapt gives streams code blocks of different lengths, which only cancel = crc can "
            "cancel from each other: use that or none, and no refine."
        )
    if s.waveform == "single-carrier":
        yield "adapt has no code thresholds for waveform = single-carrier: use waveform = ofdm."


def _reports(s: Any) -> Iterator[str]:
    if not (start := reports_for(s)):
        return
    if s.waveform == "single-carrier":
        yield f"{start} works on each subcarrier, and waveform = single-carrier has none."
    if s.rearrange:
        yield f"{start} needs each symbol to keep its place: use rearrange = none."
    if s.precoding != "none" and s.tx == 1:
        yield f"precoding = {s.precoding} needs two or more transmit antennas."
    if s.rank < s.tx and s.detector not in ("lmmse", "zf"):
        yield f"precoding = {s.precoding} on {s.antennas} antennas needs detector = lmmse or zf."
    if s.feedback_noise and s.retransmit != "linear-feedback":
        yield "feedback-noise acts on channel outputs, not on the channel state of precoding."
    elif s.feedback_noise:
        if s.waveform != "none" or s.feedback_bits <= 8:
            yield (
                "feedback-noise models analogue feedback, so it needs sim's waveform = none and "
                "feedback-bits = 32."
            )
        if s.streams > 1:
            yield "feedback-noise ties the layers of a vector together: use arq = single."


def _rearrangement(s: Any) -> Iterator[str]:
    for name in s.rearrange:
        start = f"rearrange = {name}"
        if name == "bsi" and s.bits_per_symbol < 4:
            yield f"{start} evens out the reliability of bits, which is equal in {s.modulation}."
        if name in ("bsa", "bsc") and s.bits_per_symbol == 1:
            yield f"{start} splits symbols, and a bpsk symbol is one bit: use s{name[1:]}."
        if name in ("bsa", "ssa") and s.tx == 1:
            yield f"{start} needs two or more transmit antennas."
        if name == "bsa" and s.antennas_per_packet == 1:
            yield f"{start} moves bits between the antennas of one packet: use arq = single."
        if name in ("bsc", "ssc") and s.waveform == "single-carrier":
            yield f"{start} moves between subcarriers, and waveform = single-carrier has none."
    if not detects_jointly(s):
        return
    names = ",".join(name for name in s.rearrange if name in BIT_LEVEL)
    start = f"rearrange = {names} with combiner = {s.combiner}"
    if s.detector in ("lmmse", "zf", "ep"):
        yield (
            f"{start} needs a search over bits, since no symbol is sent twice: "
            f"use detector = qrmc, or keep {s.detector} with combiner = llr."
        )
    if s.detector == "qrm" and names != "bsi":
        yield f"{start} splits the symbols that detector = qrm decides one by one: use qrmc."
    if s.retransmit != "chase":
        yield f"{start} needs the same bits in every round: use retransmit = chase."


def _waveform(s: Any) -> Iterator[str]:
    if s.waveform == "none":
        return
    if max(s.tx, s.rx) > MAX_ANTENNAS_ON_AIR:
        yield (
            f"antennas = {s.antennas} is too many for waveform = {s.waveform}, which takes "
            f"{MAX_ANTENNAS_ON_AIR} a side. Larger systems run in sim with waveform = none."
        )
    if s.allocation == "pusc" and (s.waveform, s.fft_size) != ("ofdm", 1024):
        yield "allocation = pusc needs waveform = ofdm and fft-size = 1024."
    if s.allocation == "pusc" and s.frame_symbols % 2:
        yield f"frame-symbols = {s.frame_symbols} must be even: a PUSC slot is two symbols long."
    if s.fft_size & (s.fft_size - 1):
        yield f"fft-size = {s.fft_size} must be a power of two."
    if s.prefix > s.fft_size // 4:
        yield f"prefix = {s.prefix} must be at most a quarter of fft-size = {s.fft_size}."
