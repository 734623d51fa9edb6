"""How the receiver combines, detects and decodes."""

from dataclasses import dataclass
from typing import Any

from harqcomb.settings.groups.option import Need, option
from harqcomb.settings.plugins import Plugin
from harqcomb.settings.values import integer, number, switch


@dataclass(frozen=True, kw_only=True)
class ReceiverSettings:
    """The group `receiver` of `Settings`."""

    combiner: str = option(
        "receiver",
        "kalman",
        ("none", "llr", "kalman", "qr", "stacked"),
        "how rounds are combined. llr adds bit likelihoods; kalman, qr and the slow stacked "
        "combine symbols",
        plugin=True,
    )
    detector: str = option(
        "receiver",
        "lmmse",
        ("lmmse", "zf", "ml", "qrm", "mcmc", "qrmc", "ep"),
        "MIMO detector. The chains of mcmc stall at high SNR, so its errors can rise with SNR, "
        "most of all from a random start or on an ill-conditioned channel; qrmc avoids that",
        plugin=True,
    )
    second_chance: bool = option(
        "receiver",
        False,
        switch,
        "after lmmse, zf or ep, detect the code blocks that still fail once more, with ml for two "
        "layers and qrm for more",
    )
    llrs: str = option(
        "receiver",
        "auto",
        ("auto", "exact", "max-log"),
        "how a detector makes LLRs. auto is exact for lmmse, zf and ep, and max-log for qrm and "
        "for ml, which can then lose to lmmse at low code rates; max-log gives mcmc and qrmc "
        "their paper's form, which overrates LLRs",
    )
    survivors: int = option(
        "receiver", 16, integer(1, 4096), "paths that qrm and qrmc keep at each layer"
    )
    later_survivors: int = option(
        "receiver",
        0,
        integer(0, 4096),
        "survivors where every packet is a retransmission; 0 is the same number",
    )
    ordering: str = option(
        "receiver",
        "sorted-qr",
        ("sorted-qr", "user-first", "code-first", "most-retransmitted", "least-retransmitted"),
        "which symbols a tree search decides first",
    )
    chains: int = option("receiver", 4, integer(1, 64), "Markov chains of mcmc and qrmc")
    sweeps: int = option("receiver", 6, integer(1, 256), "passes of each chain over the bits")
    mcmc_start: str = option(
        "receiver", "mmse", ("mmse", "random"), "where the first chain of mcmc starts"
    )
    cancel: str = option(
        "receiver",
        "auto",
        ("auto", "none", "decoded", "cshic", "cihic", "crc", "soft"),
        "interference cancellation; auto is crc for several packets at a time on OFDM with kalman "
        "or qr, and otherwise none, which is the default in sim",
        simulation="none",
    )
    regenerate: str = option(
        "receiver",
        "decisions",
        ("decisions", "message"),
        "what cshic and cihic cancel of a block that failed: the decoder's hard decisions on "
        "every bit, or its message encoded again",
    )
    passes: int = option(
        "receiver",
        4,
        integer(1, 32),
        "passes of detection and decoding with cihic, and with soft while no packet passes",
    )
    refine: int = option(
        "receiver",
        0,
        integer(0, 14),
        "with combiner = llr, how many earlier transmissions are detected again once a packet "
        "has passed; 0 is off",
    )
    gamma: float | None = option(
        "receiver",
        None,
        number(0, 1),
        "weight of the feedback in linear-feedback, where 0 is Chase; by default 1, or with "
        "feedback-noise the best for the SNR",
    )
    decoder: str = option(
        "receiver",
        "fixed",
        ("fixed", "min-sum", "sum-product", "flooding", "log-map"),
        "fixed is the fast fixed-point decoder; flooding is sum-product on that schedule; "
        "log-map is for turbo codes",
    )
    iterations: int = option("receiver", 20, integer(1, 1000), "most decoder iterations")
    min_sum_scale: float = option(
        "receiver", 0.75, number(0.1, 1), "factor on the messages of the min-sum decoder"
    )
    csi: str = option(
        "receiver",
        None,
        ("estimated", "perfect"),
        "channel knowledge; perfect is for sim only, and the default when waveform is none",
    )


def second_detector(s: Any) -> str:
    """The detector that `second_chance` adds, or nothing."""
    if not (s.second_chance and s.layers > 1 and s.detector in ("lmmse", "zf", "ep")):
        return ""
    return "ml" if s.layers == 2 else "qrm"


NEEDS: list[Need] = [
    (
        "survivors later_survivors ordering",
        "detector = qrm or qrmc",
        lambda s: s.detector in ("qrm", "qrmc") or second_detector(s) == "qrm",
    ),
    (
        "second_chance",
        "several layers, and detector = lmmse, zf or ep",
        lambda s: bool(second_detector(s)),
    ),
    ("llrs", "a built-in detector", lambda s: not isinstance(s.detector, Plugin)),
    ("chains sweeps", "detector = mcmc or qrmc", lambda s: s.detector in ("mcmc", "qrmc")),
    ("mcmc_start", "detector = mcmc", lambda s: s.detector == "mcmc"),
    ("regenerate", "cancel = cshic or cihic", lambda s: s.cancellation in ("cshic", "cihic")),
    ("passes", "cancel = cihic or soft", lambda s: s.cancellation in ("cihic", "soft")),
    ("min_sum_scale", "decoder = min-sum", lambda s: s.decoder == "min-sum"),
]
