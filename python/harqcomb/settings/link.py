"""The link described as data. One definition serves flags, files, Python and Companion."""

from collections.abc import Iterable, Mapping
from dataclasses import InitVar, dataclass, fields
from typing import Any

from harqcomb.settings import values
from harqcomb.settings.options import Options
from harqcomb.settings.rules import check_rules
from harqcomb.settings.scenarios import preset_scenario
from harqcomb.settings.values import SettingsError


class _DerivedText(str):
    """A default that was worked out from other settings, and is known by its identity."""


class _DerivedInteger(int):
    """As `_DerivedText`."""


class _DerivedReal(float):
    """As `_DerivedText`."""


_DERIVED: dict[type, type] = {str: _DerivedText, int: _DerivedInteger, float: _DerivedReal}
_STORED: dict[type, type] = {tuple: list} | {marked: kind for kind, marked in _DERIVED.items()}


@dataclass(frozen=True, kw_only=True)
class Settings(Options):
    """Everything about a link, checked and in canonical form.

    The groups `link` and `waveform` must be the same at both ends. A default that depends on other
    settings follows them through `dataclasses.replace`, and a value that was given stays.

    >>> Settings(antennas="2X4", modulation="16-QAM").rx
    4
    """

    # No setting. `replace` hands it on, beside every field as if that had been given.
    _derived: InitVar[Mapping[str, Any] | None] = None

    def __post_init__(self, _derived: Mapping[str, Any] | None) -> None:
        for name, value in (_derived or {}).items():
            if getattr(self, name) is value:
                object.__setattr__(self, name, None)
        parse_fields(self)
        derived = {
            name: _DERIVED[type(default)](default)
            for name, default in dependent_defaults(self).items()
            if getattr(self, name) is None
        }
        vars(self).update(derived, _derived=derived)
        check_rules(self)

    @classmethod
    def from_mapping(cls, given: Mapping[str, Any], *, simulation: bool = False) -> "Settings":
        """Settings from names spelt with hyphens or underscores, on the live or sim defaults."""
        defaults: dict[str, Any] = SIMULATION_DEFAULTS if simulation else {}
        return cls(**defaults | keywords(given))

    @classmethod
    def from_preset(cls, name: str, **changes: Any) -> "Settings":
        """The link that `--preset` names, on the live defaults. It cannot be that of a radio."""
        return cls(**keywords(preset_scenario(name)) | changes)

    def to_mapping(self, *groups: str) -> dict[str, Any]:
        """The settings of some groups, by default all, as JSON or TOML would hold them."""
        wanted = (each for each in fields(self) if not groups or each.metadata["group"] in groups)
        return {flag(each.name): _plain(getattr(self, each.name)) for each in wanted}


#: Where the defaults of `sim` differ from those of a live link.
SIMULATION_DEFAULTS = {
    each.name: each.metadata["simulation"]
    for each in fields(Settings)
    if "simulation" in each.metadata
}


def dependent_defaults(settings: Settings) -> dict[str, Any]:
    """What `auto` means for the settings whose default follows from others."""
    bare = settings.waveform == "none"
    return {
        "channel": {"none": "iid", "nr": "tdl-c"}.get(settings.waveform, "veh-a"),
        "csi": "perfect" if bare else "estimated",
        "doppler": 0.0 if settings.channel == "room" else 100.0,
        "prefix": settings.fft_size // 8,
    }


def _plain(value: Any) -> Any:
    return _STORED[type(value)](value) if type(value) in _STORED else value


def chosen(settings: Settings) -> dict[str, Any]:
    """The keywords that make these settings, without the defaults that follow from others."""
    names = (each.name for each in fields(settings) if each.name not in vars(settings)["_derived"])
    return {name: getattr(settings, name) for name in names}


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
