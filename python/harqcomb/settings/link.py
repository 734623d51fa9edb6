"""The link described as data. One definition serves flags, files, Python and Companion."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from harqcomb.settings import values
from harqcomb.settings.code_names import code_name
from harqcomb.settings.pairings import automatic_cancellation, check_pairings
from harqcomb.settings.plugins import or_plugin
from harqcomb.settings.values import Parser, SettingsError, integer, number

BITS_PER_SYMBOL = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}
BLOCK_SYMBOLS = 64  # data symbols of one antenna in a single-carrier block
UNQUANTISED = 32  # the feedback-bits that stand for float32
PROFILES = ("ped-b", "veh-a", "epa", "eva", "etu", "tdl-a", "tdl-b", "tdl-c")
#: Where the defaults of `sim` differ from those of a live link.
SIMULATION_DEFAULTS = {"waveform": "none", "feedback_bits": UNQUANTISED, "cancel": "none"}
_CHANNELS = ("awgn", "iid", "block", *PROFILES)


def _option(
    group: str, default: Any, parse: Parser | tuple[str, ...], text: str, *, plugin: bool = False
) -> Any:
    """A setting. A tuple in place of a parser lists its choices. A default of None is `auto`."""
    choices = parse if isinstance(parse, tuple) else ()
    parser = values.choice(*parse) if isinstance(parse, tuple) else parse
    parser = or_plugin(parser) if plugin else parser
    parser = values.or_automatic(parser) if default is None else parser
    about = {"group": group, "parse": parser, "choices": choices, "help": text}
    return field(default=default, metadata=about)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Everything about a link, checked and in canonical form.

    The groups `link` and `waveform` must be the same at both ends.

    >>> Settings(antennas="2X4", modulation="16-QAM").rx
    4
    """

    antennas: str = _option("link", "2x2", values.antennas, "TXxRX, such as 2x2 or 16x32")
    modulation: str = _option("link", "16qam", tuple(BITS_PER_SYMBOL), "constellation")
    code: str = _option(
        "link", "wimax:2304:1/2", code_name, "wimax:N:RATE, nr:K, umts:K, ctc:K or file:PATH"
    )
    coded_bits: int | None = _option(
        "link",
        None,
        integer(1, 1 << 17),
        "bits of a codeword sent each round; by default all, or 2K for nr",
    )
    arq: str = _option(
        "link",
        "per-antenna",
        values.counted(("single", "per-antenna"), "group", values.MAX_ANTENNAS),
        "single (one packet over all antennas), per-antenna, or group:N (a packet on N antennas)",
    )
    rounds: int = _option("link", 4, integer(1, 15), "most transmissions of a packet")
    processes: int = _option("link", 8, integer(1, 256), "parallel stop-and-wait processes")
    retransmit: str = _option(
        "link",
        "chase",
        ("chase", "ir", "full-ir", "linear-feedback"),
        "what a retransmission holds",
    )
    adapt: bool = _option(
        "link",
        False,
        values.switch,
        "choose each packet's modulation and code rate from the feedback, starting from those set",
    )
    feedback_bits: int = _option(
        "link",
        4,
        values.quantiser_bits,
        "bits for I and for Q of each output that linear-feedback sends back: 1 to 8, or 32 for "
        "no quantisation, which is the default in sim",
    )
    feedback_share: float = _option(
        "link", 1.0, number(0.001, 1), "share of symbols fed back, the least reliable first"
    )
    feedback_rest: str = _option(
        "link", "chase", ("chase", "silent"), "what becomes of symbols that are not fed back"
    )
    precoding: str = _option(
        "link",
        "none",
        ("none", "svd", "random", "grassmannian"),
        "from channel state fed back: SVD with water-filling, or one beam from a codebook",
    )
    codebook_bits: int = _option(
        "link", 3, integer(1, 6), "bits that choose a beam of a random or grassmannian codebook"
    )
    rearrange: tuple[str, ...] = _option(
        "link",
        (),
        values.subset("bsi", "bsa", "ssa", "bsc", "ssc"),
        "what a retransmission rearranges: none, or a comma list of bsi, bsa, ssa, bsc, ssc",
    )
    bundling: bool = _option(
        "link", False, values.switch, "one ACK for all packets of a frame: all are sent again"
    )
    blanking: bool = _option(
        "link", False, values.switch, "start no packet until all packets of the frame have ended"
    )
    restart: int = _option(
        "link",
        0,
        integer(0, 10_000),
        "end all packets of a process after every N transmissions; 0 is never",
    )

    combiner: str = _option(
        "receiver",
        "kalman",
        ("none", "llr", "kalman", "qr", "stacked"),
        "how rounds are combined",
        plugin=True,
    )
    detector: str = _option(
        "receiver",
        "lmmse",
        ("lmmse", "zf", "ml", "qrm", "mcmc", "qrmc", "ep"),
        "MIMO detector",
        plugin=True,
    )
    survivors: int = _option(
        "receiver", 16, integer(1, 4096), "paths that qrm and qrmc keep at each layer"
    )
    later_survivors: int = _option(
        "receiver",
        0,
        integer(0, 4096),
        "survivors where every packet is a retransmission; 0 is the same number",
    )
    ordering: str = _option(
        "receiver",
        "sorted-qr",
        ("sorted-qr", "user-first", "code-first", "most-retransmitted", "least-retransmitted"),
        "which symbols a tree search decides first",
    )
    chains: int = _option("receiver", 4, integer(1, 64), "Markov chains of mcmc and qrmc")
    sweeps: int = _option("receiver", 6, integer(1, 256), "passes of each chain over the bits")
    mcmc_start: str = _option(
        "receiver", "mmse", ("mmse", "random"), "where the first chain of mcmc starts"
    )
    cancel: str = _option(
        "receiver",
        "auto",
        ("auto", "none", "decoded", "cshic", "cihic", "crc", "soft"),
        "interference cancellation; auto is crc for several packets at a time on OFDM with kalman "
        "or qr, and otherwise none, which is the default in sim",
    )
    regenerate: str = _option(
        "receiver",
        "decisions",
        ("decisions", "message"),
        "what cshic and cihic cancel of a block that failed: the decoder's hard decisions on "
        "every bit, or its message encoded again",
    )
    passes: int = _option(
        "receiver",
        4,
        integer(1, 32),
        "passes of detection and decoding with cihic, and with soft while no packet passes",
    )
    refine: int = _option("receiver", 0, integer(0, 14), "depth of LLR refining; 0 is off")
    gamma: float | None = _option(
        "receiver",
        None,
        number(0, 1),
        "weight of the feedback in linear-feedback, where 0 is Chase; by default 1, or with "
        "feedback-noise the best for the SNR",
    )
    decoder: str = _option(
        "receiver",
        "fixed",
        ("fixed", "min-sum", "sum-product", "flooding", "log-map"),
        "fixed is the fast fixed-point decoder; flooding is sum-product on that schedule; "
        "log-map is for turbo codes",
    )
    iterations: int = _option("receiver", 20, integer(1, 1000), "most decoder iterations")
    min_sum_scale: float = _option(
        "receiver", 0.75, number(0.1, 1), "factor on the messages of the min-sum decoder"
    )
    csi: str = _option(
        "receiver",
        None,
        ("estimated", "perfect"),
        "channel knowledge; perfect is for sim only, and the default when waveform is none",
    )

    waveform: str = _option(
        "waveform",
        "ofdm",
        ("ofdm", "single-carrier", "none"),
        "none, for sim only, sends bare vectors",
    )
    sample_rate: float = _option("waveform", 11.2e6, number(1e4, 1e9), "samples a second")
    fft_size: int = _option("waveform", 512, integer(64, 4096), "OFDM FFT size, a power of two")
    prefix: int = _option(
        "waveform", None, integer(4, 1024), "cyclic prefix in samples; by default FFT size / 8"
    )
    allocation: str = _option(
        "waveform", "full", ("full", "pusc"), "OFDM subcarriers; pusc needs an FFT size of 1024"
    )
    frame_symbols: int = _option(
        "waveform", 54, integer(1, 1024), "OFDM symbols or single-carrier blocks in a frame"
    )
    backoff: float = _option(
        "waveform", 14.0, number(0, 60), "mean transmit power in dB below full scale"
    )

    channel: str = _option(
        "channel",
        None,
        values.counted(_CHANNELS, "uniform", 256),
        f"{', '.join(_CHANNELS)} or uniform:N; by default veh-a, or iid when waveform is none",
    )
    snr: float = _option("channel", 10.0, number(-60, 100), "1/sigma^2 in dB")
    doppler: float = _option("channel", 100.0, number(0, 1e5), "largest Doppler shift in Hz")
    tx_correlation: float = _option(
        "channel", 0.0, number(0, 1), "correlation of neighbouring transmit antennas"
    )
    rx_correlation: float = _option(
        "channel", 0.0, number(0, 1), "correlation of neighbouring receive antennas"
    )
    cfo: float = _option("channel", 0.0, number(-1e8, 1e8), "carrier frequency offset in Hz")
    clock_offset: float = _option("channel", 0.0, number(-1000, 1000), "sample clock offset in ppm")
    phase_noise: float = _option(
        "channel", 0.0, number(0, 1e5), "3 dB line width of the oscillator in Hz"
    )
    antenna_delay: tuple[float, ...] = _option(
        "channel", (), values.listed(number(0, 1e4)), "delay of each receive antenna in ns"
    )
    antenna_phase: tuple[float, ...] = _option(
        "channel", (), values.listed(number(-360, 360)), "phase of each receive antenna in degrees"
    )
    dc_offset: float = _option(
        "channel", 0.0, number(0, 10), "DC at the receiver, relative to the RMS transmit amplitude"
    )
    iq_gain: float = _option("channel", 0.0, number(-6, 6), "I/Q gain imbalance in dB")
    iq_phase: float = _option("channel", 0.0, number(-45, 45), "I/Q phase imbalance in degrees")
    clip: float = _option(
        "channel", 0.0, number(0, 1e3), "level at which received I and Q clip; 0 is never"
    )
    feedback_noise: float = _option(
        "channel",
        0.0,
        number(0, 100),
        "variance of noise on the outputs fed back, relative to the receiver's; for sim only",
    )
    seed: int = _option("channel", 0, integer(0, 2**32 - 1), "seed of all randomness")

    def __post_init__(self) -> None:
        parse_fields(self)
        for name, default in self._dependent_defaults().items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, default)
        check_pairings(self)

    def _dependent_defaults(self) -> dict[str, Any]:
        bare = self.waveform == "none"
        return {
            "channel": "iid" if bare else "veh-a",
            "csi": "perfect" if bare else "estimated",
            "prefix": self.fft_size // 8,
        }

    @classmethod
    def from_mapping(cls, given: Mapping[str, Any], *, simulation: bool = False) -> "Settings":
        """Settings from names spelt with hyphens or underscores, on the live or sim defaults."""
        defaults: dict[str, Any] = SIMULATION_DEFAULTS if simulation else {}
        return cls(**defaults | keywords(given))

    def to_mapping(self, *groups: str) -> dict[str, Any]:
        """The settings of some groups, by default all, as JSON or TOML would hold them."""
        chosen = (each for each in fields(self) if not groups or each.metadata["group"] in groups)
        pairs = ((flag(each.name), getattr(self, each.name)) for each in chosen)
        return {name: list(value) if isinstance(value, tuple) else value for name, value in pairs}

    @property
    def tx(self) -> int:
        """Transmit antennas."""
        return int(self.antennas.partition("x")[0])

    @property
    def rx(self) -> int:
        """Receive antennas."""
        return int(self.antennas.partition("x")[2])

    @property
    def cancellation(self) -> str:
        """`cancel`, with `auto` worked out. It stays `auto` there, to follow later changes."""
        return automatic_cancellation(self) if self.cancel == "auto" else self.cancel

    @property
    def bits_per_symbol(self) -> int:
        return BITS_PER_SYMBOL[self.modulation]

    @property
    def rank(self) -> int:
        """Symbols sent at once: one an antenna, unless a precoder makes fewer beams."""
        return {"none": self.tx, "svd": min(self.tx, self.rx)}.get(self.precoding, 1)

    @property
    def layers(self) -> int:
        """Symbols that are detected together: one an antenna, or a single-carrier block of each."""
        return self.rank * (BLOCK_SYMBOLS if self.waveform == "single-carrier" else 1)

    @property
    def antennas_per_packet(self) -> int:
        named = {"single": self.rank, "per-antenna": 1}
        return named.get(self.arq) or int(self.arq.partition(":")[2])

    @property
    def layers_per_packet(self) -> int:
        return self.layers // self.streams

    @property
    def streams(self) -> int:
        """Packets in one transmission."""
        return self.rank // self.antennas_per_packet


def flag(name: str) -> str:
    """A setting's name as flags and files spell it."""
    return name.replace("_", "-")


def parse_fields(frozen: Any) -> None:
    """Put each field of a dataclass of settings into its canonical form."""
    for option in fields(frozen):
        given = getattr(frozen, option.name)
        value = values.checked(flag(option.name), given, option.metadata["parse"])
        object.__setattr__(frozen, option.name, value)


def keywords(given: Mapping[str, Any], others: Iterable[str] = ()) -> dict[str, Any]:
    """The same mapping with Python's names for keys. An unknown name is refused.

    others: more names that a misspelt one may have meant.
    """
    known = {flag(option.name): option.name for option in fields(Settings)}
    result = {}
    for key, value in given.items():
        name = flag(str(key).strip().lower())
        if name not in known:
            hint = values.suggestion(name, [*known, *others])
            raise SettingsError(f"{key!r:.60} is not a setting.{hint}")
        if known[name] in result:
            raise SettingsError(f"{name} is given twice.")
        result[known[name]] = value
    return result
