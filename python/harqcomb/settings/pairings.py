"""What follows from several settings together."""

from harqcomb.settings.groups.link import HOP_KINDS, repeats_chase
from harqcomb.settings.options import Options
from harqcomb.settings.values import SettingsError

MAX_ANTENNAS_ON_AIR = 4
NR_IS_SIMULATED = "waveform = nr is for sim only. Samples of NR go to nr decode or the NR Receiver."


def check_live(settings: Options) -> None:
    """Refuse `Settings` that only a simulation can run."""
    if settings.waveform == "none":
        raise SettingsError("waveform = none is for sim only: a live link needs samples.")
    if settings.waveform == "nr":
        raise SettingsError(NR_IS_SIMULATED)
    if settings.csi == "perfect":
        raise SettingsError("csi = perfect is for sim only: a live receiver has only its samples.")


def check_open_loop(settings: Options) -> None:
    """Refuse `Settings` that cannot do without feedback."""
    if needs := reports_for(settings):
        raise SettingsError(
            f"{needs} builds frames from what the receiver sends back, "
            "so it cannot run with feedback = none or from a recording."
        )


def reports_for(settings: Options) -> str:
    """The setting that makes the receiver feed back more than verdicts, or nothing."""
    if settings.retransmit == "linear-feedback":
        return "retransmit = linear-feedback"
    return "" if settings.precoding == "none" else f"precoding = {settings.precoding}"


def adapts_nr(settings: Options) -> bool:
    return settings.adapt and settings.code.startswith("nr:")


def hop_kinds(s: Options) -> tuple[str, ...]:
    """`hopping`, with `auto` worked out."""
    if s.hopping != "auto":
        return tuple(kind for kind in HOP_KINDS if kind in s.hopping.split(","))
    # A rearrangement is the user's own choice of how rounds differ.
    if s.rounds == 1 or s.rearrange:
        return ()
    kinds = [kind for kind in HOP_KINDS if not hop_obstacle(s, kind)]
    # New symbols cannot be untangled by their repeats. What helps then is one packet that stays
    # strong, is decoded, and is cancelled from the rest.
    if s.retransmit == "full-ir" and not repeats_chase(s) and s.cancellation != "none":
        kinds = [kind for kind in kinds if kind != "antennas"]
    return tuple(kinds)


def hop_obstacle(s: Options, kind: str) -> str:
    """Why a link cannot hop in this way, or nothing if it can."""
    if s.precoding != "none":
        return "cannot go with precoding, which builds each round on the channel of the last"
    if kind == "subcarriers" and s.waveform == "single-carrier":
        return "needs subcarriers, and waveform = single-carrier has none"
    if kind != "subcarriers" and s.tx == 1:
        return "needs two or more transmit antennas"
    if kind == "antennas" and s.adapt:
        return "would move a packet off the antenna for which adapt chose its modulation"
    return ""
