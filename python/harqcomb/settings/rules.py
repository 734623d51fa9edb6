"""Mixes of settings that cannot work, each with its reason."""

import inspect
from collections.abc import Callable
from typing import NamedTuple

from harqcomb.settings.groups.channel import estimates_bare
from harqcomb.settings.groups.link import BIT_LEVEL, detects_jointly
from harqcomb.settings.options import Options
from harqcomb.settings.pairings import (
    MAX_ANTENNAS_ON_AIR,
    adapts_nr,
    hop_kinds,
    hop_obstacle,
    reports_for,
)
from harqcomb.settings.plugins import Plugin
from harqcomb.settings.values import SettingsError


class Rule(NamedTuple):
    """A refusal. reason: a format string, in which `s` is the settings and `cause` is whatever
    `broken` gave that was not false."""

    broken: Callable[[Options], object]
    reason: str


def check_rules(settings: Options) -> None:
    """Refuse settings whose values are each valid but do not go together."""
    for rule in RULES:
        if cause := rule.broken(settings):
            raise SettingsError(rule.reason.format(s=settings, cause=cause))


def _rearranges(s: Options, *names: str) -> str:
    """Those of the rearrangements that are on."""
    return ",".join(name for name in s.rearrange if name in names)


def _joint(s: Options) -> str:
    """The settings that call for a search over all rounds at once, if any do."""
    cause = f"rearrange = {_rearranges(s, *BIT_LEVEL)} with combiner = {s.combiner}"
    return cause if detects_jointly(s) else ""


def _first_set(s: Options, *names: str) -> str:
    """The flag of the first of these settings that is not zero or empty."""
    return next((name.replace("_", "-") for name in names if getattr(s, name)), "")


def _takes_priors(detector: Plugin) -> bool:
    try:
        return "priors" in inspect.signature(detector.target).parameters
    except (TypeError, ValueError):  # a compiled function may have no signature
        return False


def _own_combiner_lacks(s: Options, method: str) -> bool:
    return isinstance(s.combiner, Plugin) and not hasattr(s.combiner.target, method)


def _adapts_wimax(s: Options) -> bool:
    return s.adapt and not adapts_nr(s)


def _impossible_hop(s: Options) -> str:
    obstacles = ((kind, hop_obstacle(s, kind)) for kind in hop_kinds(s))
    return next((f"{kind} {obstacle}" for kind, obstacle in obstacles if obstacle), "")


def _wrong_list(s: Options) -> str:
    lists = {"antenna-delay": s.antenna_delay, "antenna-phase": s.antenna_phase}
    return next((name for name, given in lists.items() if len(given) not in (0, s.rx)), "")


_UNTRACKED = "cfo", "clock_offset", "phase_noise", "dc_offset", "iq_gain", "iq_phase", "interferer"

RULES = (
    # Packets and rounds.
    Rule(
        lambda s: (
            s.rank % s.antennas_per_packet
            and ("transmit antennas" if s.precoding == "none" else "precoded layers")
        ),
        "arq = {s.arq} does not divide the {s.rank} {cause}.",
    ),
    Rule(
        lambda s: s.bundling and s.blanking,
        "bundling repeats a decoded packet and blanking silences it: choose one.",
    ),
    Rule(
        lambda s: 0 < s.restart < s.rounds,
        "restart = {s.restart} would end every packet before its {s.rounds} rounds.",
    ),
    Rule(_impossible_hop, "hopping = {cause}."),
    # Link adaptation.
    Rule(
        lambda s: _adapts_wimax(s) and (not s.code.startswith("wimax:") or s.coded_bits),
        "adapt needs a family of codes: use code = nr:K, or wimax:N:RATE and no coded-bits.",
    ),
    Rule(
        lambda s: _adapts_wimax(s) and (s.retransmit != "chase" or s.ack_groups > 1),
        "adapt over WiMAX codes has only retransmit = chase, and code blocks that differ in "
        "length, so it cannot have ack-groups: use code = nr:K.",
    ),
    Rule(
        lambda s: s.adapt and s.ack_groups > 1 and s.rounds > 7,
        "adapt with ack-groups has room in the header for 7 rounds, not {s.rounds}.",
    ),
    Rule(
        lambda s: s.adapt and s.modulation == "bpsk",
        "adapt chooses from qpsk to 256qam, so it cannot start from modulation = bpsk.",
    ),
    Rule(
        lambda s: s.adapt and (s.rearrange or reports_for(s)),
        "adapt predicts what later rounds add, and cannot for rearrange, precoding or "
        "linear-feedback.",
    ),
    Rule(
        lambda s: s.adapt and isinstance(s.detector, Plugin),
        "adapt mixes constellations in a vector, and your own detector is given only one.",
    ),
    # Channel output and state that are fed back.
    Rule(
        lambda s: s.ack_groups > 1 and s.waveform != "none" and reports_for(s),
        "{cause} needs each vector on the same subcarrier in every round, and ack-groups moves it.",
    ),
    Rule(
        lambda s: s.waveform == "single-carrier" and reports_for(s),
        "{cause} works on each subcarrier, and waveform = single-carrier has none.",
    ),
    Rule(
        lambda s: s.retransmit == "linear-feedback" and _rearranges(s, *BIT_LEVEL),
        "retransmit = linear-feedback refines the same symbols, and rearrange = {cause} makes new "
        "ones.",
    ),
    Rule(
        lambda s: s.precoding != "none" and s.tx == 1,
        "precoding = {s.precoding} needs two or more transmit antennas.",
    ),
    Rule(
        lambda s: s.feedback_noise and s.precoding != "none" and s.retransmit != "linear-feedback",
        "feedback-noise acts on channel outputs, not on the channel state of precoding.",
    ),
    Rule(
        lambda s: (
            s.feedback_noise and reports_for(s) and (s.waveform != "none" or s.feedback_bits <= 8)
        ),
        "feedback-noise models analogue feedback, so it needs sim's waveform = none and "
        "feedback-bits = 32.",
    ),
    Rule(
        lambda s: s.feedback_noise and reports_for(s) and s.streams > 1,
        "feedback-noise ties the layers of a vector together: use arq = single.",
    ),
    # Rearrangement.
    Rule(
        lambda s: s.bits_per_symbol < 4 and _rearranges(s, "bsi"),
        "rearrange = bsi evens out the reliability of bits, which is equal in {s.modulation}.",
    ),
    Rule(
        lambda s: s.bits_per_symbol == 1 and _rearranges(s, "bsa", "bsc"),
        "rearrange = {cause} splits symbols, and a bpsk symbol is one bit: use ssa or ssc.",
    ),
    Rule(
        lambda s: s.rank == 1 and _rearranges(s, "bsa", "ssa"),
        "rearrange = {cause} needs two or more transmit antennas or precoded layers.",
    ),
    Rule(
        lambda s: s.antennas_per_packet == 1 and _rearranges(s, "bsa"),
        "rearrange = bsa moves bits between the antennas of one packet: use arq = single.",
    ),
    Rule(
        lambda s: s.waveform == "single-carrier" and _rearranges(s, "bsc", "ssc"),
        "rearrange = {cause} moves between subcarriers, and waveform = single-carrier has none.",
    ),
    Rule(
        lambda s: s.detector in ("lmmse", "zf", "ep") and _joint(s),
        "{cause} needs a search over bits, since no symbol is sent twice: "
        "use detector = qrmc, or keep {s.detector} with combiner = llr.",
    ),
    Rule(
        lambda s: s.detector == "qrm" and _rearranges(s, "bsa", "bsc") and _joint(s),
        "{cause} splits the symbols that detector = qrm decides one by one: use qrmc.",
    ),
    Rule(
        lambda s: s.retransmit != "chase" and _joint(s),
        "{cause} needs the same bits in every round: use retransmit = chase.",
    ),
    # A user's own detector or combiner.
    Rule(
        lambda s: (isinstance(s.detector, Plugin) or isinstance(s.combiner, Plugin)) and _joint(s),
        "rearranged bits need joint detection of several R, and your own detector or combiner "
        "has one: use combiner = llr, or rearrange only with ssa and ssc.",
    ),
    Rule(
        lambda s: (
            isinstance(s.detector, Plugin)
            and s.cancellation == "soft"
            and not _takes_priors(s.detector)
        ),
        "cancel = soft needs your detector to take a fourth argument, named priors.",
    ),
    Rule(
        lambda s: (
            _own_combiner_lacks(s, "condition") and s.cancellation in ("decoded", "crc", "soft")
        ),
        "cancel = {s.cancellation} needs your combiner to have the method condition.",
    ),
    Rule(
        lambda s: _own_combiner_lacks(s, "triangle") and s.detector != "lmmse",
        "detector = {s.detector} needs your combiner to have the method triangle.",
    ),
    Rule(
        lambda s: (
            _own_combiner_lacks(s, "triangle") and s.cancellation in ("soft", "cshic", "cihic")
        ),
        "cancel = {s.cancellation} needs your combiner to have the method triangle.",
    ),
    Rule(
        lambda s: _own_combiner_lacks(s, "triangle") and s.second_chance,
        "second-chance needs your combiner to have the method triangle.",
    ),
    # The receiver.
    Rule(
        lambda s: s.llrs == "exact" and s.detector in ("qrm", "mcmc", "qrmc"),
        "llrs = exact sums over every vector, and {s.detector} tries only some: use ml.",
    ),
    Rule(
        lambda s: s.detector == "zf" and s.rx < s.rank,
        "detector = zf needs as many receive as transmit antennas, not {s.antennas}.",
    ),
    Rule(
        lambda s: (
            s.streams == 1
            and (s.refine or s.cancellation not in ("none", "soft"))
            and (f"refine = {s.refine}" if s.refine else f"cancel = {s.cancel}")
        ),
        "{cause} cancels one packet from another, but this link sends one at a time.",
    ),
    Rule(
        lambda s: (
            s.cancellation == "cihic"
            and s.layers_per_packet > 1
            and (f"arq = {s.arq}" if s.layers == s.rank else f"waveform = {s.waveform}")
        ),
        "cancel = cihic detects each symbol alone, so it cannot take {cause}.",
    ),
    Rule(
        lambda s: s.cancellation == "soft" and s.detector == "zf",
        "cancel = soft gives the detector priors, and zf uses none: use detector = lmmse.",
    ),
    Rule(
        lambda s: s.cancellation == "decoded" and s.combiner in ("none", "llr"),
        "cancel = decoded acts on combined symbols. With combiner = llr, refine does that.",
    ),
    Rule(
        lambda s: s.refine and s.combiner != "llr",
        "refine rewrites stored LLRs, so it needs combiner = llr, not {s.combiner}.",
    ),
    Rule(
        lambda s: s.refine >= s.rounds, "refine = {s.refine} must be less than rounds = {s.rounds}."
    ),
    Rule(
        lambda s: (
            s.combiner == "stacked"
            and s.streams > 1
            and not (s.restart or s.bundling or s.blanking)
        ),
        "combiner = stacked grows without bound with arq = {s.arq}: "
        "set restart, such as --restart 20, or use combiner = kalman.",
    ),
    # The waveform.
    Rule(
        lambda s: s.waveform not in ("none", "nr") and max(s.tx, s.rx) > MAX_ANTENNAS_ON_AIR,
        "antennas = {s.antennas} is too many for waveform = {s.waveform}, which takes "
        f"{MAX_ANTENNAS_ON_AIR} a side. Larger systems run in sim with waveform = none.",
    ),
    Rule(
        lambda s: (
            s.allocation == "pusc"
            and s.waveform != "none"
            and (s.waveform, s.fft_size) != ("ofdm", 1024)
        ),
        "allocation = pusc needs waveform = ofdm and fft-size = 1024.",
    ),
    Rule(
        lambda s: s.allocation == "pusc" and s.waveform != "none" and s.frame_symbols % 2,
        "frame-symbols = {s.frame_symbols} must be even: a PUSC slot is two symbols long.",
    ),
    Rule(
        lambda s: s.waveform != "none" and s.fft_size & (s.fft_size - 1),
        "fft-size = {s.fft_size} must be a power of two.",
    ),
    Rule(
        lambda s: s.waveform != "none" and s.prefix > s.fft_size // 4,
        "prefix = {s.prefix} must be at most a quarter of fft-size = {s.fft_size}.",
    ),
    # The channel.
    Rule(
        lambda s: estimates_bare(s) and reports_for(s),
        "csi = estimated with linear-feedback or precoding needs waveform = ofdm.",
    ),
    Rule(
        lambda s: estimates_bare(s) and 0 < s.pilots < s.tx,
        "pilots = {s.pilots} cannot tell {s.tx} transmit antennas apart.",
    ),
    Rule(
        lambda s: estimates_bare(s) and s.pilots and s.csi_error,
        "pilots and csi-error each set the error of the estimate: give one.",
    ),
    Rule(_wrong_list, "{cause} needs one value for each of {s.rx} receive antennas."),
    Rule(
        lambda s: s.waveform != "none" and s.channel == "iid",
        "channel = iid has a new matrix each vector, so it needs sim's waveform = none.",
    ),
    Rule(
        lambda s: (
            s.waveform == "none"
            and _first_set(s, *_UNTRACKED, "antenna_delay", "antenna_phase", "clip")
        ),
        "{cause} acts on samples, so it needs waveform = ofdm.",
    ),
    Rule(
        lambda s: s.csi == "perfect" and _first_set(s, *_UNTRACKED),
        "{cause} needs csi = estimated, whose receiver tracks it.",
    ),
)
