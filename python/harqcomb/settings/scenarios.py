"""Scenario files and the presets that ship with the package."""

import re
import tomllib
from pathlib import Path
from typing import Any

from harqcomb.settings.text import check_format, read_text
from harqcomb.settings.values import SettingsError, shown, suggestion

FORMAT = 1
_FOLDER = Path(__file__).with_name("presets")
_PRESETS = {
    path.stem: path for where in ("*.toml", "radios/*.toml") for path in sorted(_FOLDER.glob(where))
}
_MAX_BYTES = 1 << 20
_MAX_LINE = 10_000
_LAYOUT = re.compile(r"\s*([\w-]+)\s*=\s*(.*)", re.DOTALL)
_CURLY = re.compile("[\u2018\u201c\u201e]([^'\"]*?)[\u2019\u201c\u201d]")
_COMMENT = re.compile(r"(?:^|\s)#")


def read_scenario(path: str | Path) -> dict[str, Any]:
    """The keys and values of a TOML scenario file, not yet checked."""
    # A comment may be in any code page, and a value may not.
    lines = read_text(path, _MAX_BYTES, "replace").split("\n")
    if max(map(len, lines)) > _MAX_LINE:
        raise SettingsError(f"{path} has a line of over {_MAX_LINE} characters.")
    try:
        scenario = _parse(lines)
    except (ValueError, RecursionError) as error:
        raise SettingsError(f"{path} is not TOML: {error!s:.100}.") from None
    check_format(path, scenario.pop("format", FORMAT), FORMAT)
    for key, value in scenario.items():
        if isinstance(value, dict):
            raise SettingsError(f"{path}: settings go in no table, so remove [{key:.60}].")
        texts = [key, *(value if isinstance(value, list) else [value])]
        if any(isinstance(text, str) and "\N{REPLACEMENT CHARACTER}" in text for text in texts):
            raise SettingsError(f"{path}: {key:.60} is not UTF-8 text. Save the file as UTF-8.")
    return scenario


def _parse(lines: list[str]) -> dict[str, Any]:
    try:
        return tomllib.loads("\n".join(lines))
    except tomllib.TOMLDecodeError:
        return tomllib.loads("\n".join(map(_mended, lines)))


def _mended(line: str) -> str:
    """A line as it is typed after a flag or pasted from a document, as TOML."""
    match = _LAYOUT.fullmatch(line)
    if not match:
        return line.strip()
    key, value = match[1], match[2].strip()
    if not value.startswith(("'", '"')):
        value = _CURLY.sub(r"'\1'", value)
    try:
        tomllib.loads(f"{key} = {value}")
    except tomllib.TOMLDecodeError:
        text = _COMMENT.split(value, maxsplit=1)[0].strip()
        # 7,5 may be one number or two, and a quote or bracket may lack its partner.
        if text and not re.search(r"\d,\d|['\"\[\]{};]", text):
            value = f"'{text}'"
    return f"{key} = {value}"


def preset_names() -> list[str]:
    return list(_PRESETS)


def preset_scenario(name: str) -> dict[str, Any]:
    """The keys and values of a shipped scenario."""
    if name not in _PRESETS:
        hint = suggestion(name, _PRESETS) or f" The presets are {', '.join(_PRESETS)}."
        raise SettingsError(f"there is no preset {shown(name)}.{hint}")
    return read_scenario(_PRESETS[name])
