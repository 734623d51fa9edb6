"""Scenario files and the presets that ship with the package."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from harqcomb.settings.values import SettingsError, suggestion

_PRESETS = Path(__file__).with_name("presets")
_MAX_BYTES = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: str | Path, limit: int = _MAX_BYTES) -> str:
    """A text file as an editor may have saved it: UTF-8, or what its byte-order mark says."""
    try:
        with Path(path).open("rb") as file:
            raw = file.read(limit + 1)
    except OSError as error:
        raise SettingsError(f"cannot read {path}: {error.strerror}.") from None
    if len(raw) > limit:
        raise SettingsError(f"{path} is larger than the limit of {limit >> 20} MB.")
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise SettingsError(f"{path}, line {line}: not UTF-8 text. Save it as UTF-8.") from None
    if "\0" in text:
        raise SettingsError(f"{path} is not UTF-8 text. Save it as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_scenario(path: str | Path) -> dict[str, Any]:
    """The keys and values of a TOML scenario file, not yet checked."""
    try:
        return tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise SettingsError(f"{path} is not TOML: {error}. Put text values in quotes.") from None


def preset_names() -> list[str]:
    return sorted(path.stem for path in _PRESETS.glob("*.toml"))


def read_preset(name: str) -> dict[str, Any]:
    """The keys and values of a shipped scenario."""
    names = preset_names()
    if name not in names:
        hint = suggestion(name, names) or f" The presets are {', '.join(names)}."
        raise SettingsError(f"there is no preset {name!r}.{hint}")
    return read_scenario(_PRESETS / f"{name}.toml")
