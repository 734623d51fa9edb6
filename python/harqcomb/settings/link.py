"""The link described as data. One definition serves flags, files, Python and Companion."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any

from harqcomb.settings import values
from harqcomb.settings.groups.channel import ChannelSettings
from harqcomb.settings.groups.link import BITS_PER_SYMBOL, UNQUANTISED, LinkSettings
from harqcomb.settings.groups.receiver import ReceiverSettings
from harqcomb.settings.groups.waveform import BLOCK_SYMBOLS, WaveformSettings
from harqcomb.settings.pairings import automatic_cancellation, check_pairings
from harqcomb.settings.values import SettingsError


@dataclass(frozen=True, kw_only=True)
class Settings(ChannelSettings, WaveformSettings, ReceiverSettings, LinkSettings):
    """Everything about a link, checked and in canonical form.

    The groups `link` and `waveform` must be the same at both ends.

    >>> Settings(antennas="2X4", modulation="16-QAM").rx
    4
    """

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


#: Where the defaults of `sim` differ from those of a live link.
SIMULATION_DEFAULTS = {"waveform": "none", "feedback_bits": UNQUANTISED, "cancel": "none"} | {
    each.name: each.metadata["simulation"]
    for each in fields(Settings)
    if "simulation" in each.metadata
}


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
