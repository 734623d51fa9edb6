"""What Companion's block definitions, and the scripts that it makes, call. Nothing else should."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields
from types import SimpleNamespace
from typing import Any

from gnuradio.harqcomb._runtime.supervision import say
from gnuradio.harqcomb.blocks.changes import fixed_message
from harqcomb.settings import Settings, SettingsError, values
from harqcomb.settings.link import flag
from harqcomb.settings.unused import NEEDS, unmet_need

#: By the ID of a HARQ Settings block, the last antennas that could be read.
_antennas: dict[str, str] = {}
#: By the same ID, the last settings that were accepted.
_accepted: dict[str, Settings] = {}


def _given(parameters: Mapping[str, Any]) -> dict[str, Any]:
    return {each.name: parameters[each.name] for each in fields(Settings)}


def evaluate(parameters: Mapping[str, Any], variables: Mapping[str, Any]) -> Any:
    """The value of a HARQ Settings block in the editor.

    Companion evaluates it twice. The first result becomes the variable: without one, other blocks
    would lose their ports and wires, so refused settings then give a stand-in. The second time, the
    variable exists and an exception becomes the block's error message.
    """
    name, given = parameters["id"], _given(parameters)
    with suppress(SettingsError):
        _antennas[name] = values.checked("antennas", given["antennas"], values.antennas)
    try:
        return Settings(**given)
    except SettingsError:
        if name in variables:
            raise
    tx, rx = map(int, _antennas.get(name, Settings.antennas).split("x"))
    return SimpleNamespace(**given, tx=tx, rx=rx)


def hide(parameters: Mapping[str, Any], name: str, usual: bool) -> str:
    """How much of a field to hide. One that is not at its default always shows.

    Companion asks after each letter typed into a list, and drops the cursor if a field comes or
    goes. So refused settings change nothing, except to show a field that their error names.
    """
    if not usual:
        return "none"
    if not any(name in names.split() for names, _, _ in NEEDS):
        return "part"
    block = parameters["id"]
    try:
        _accepted[block] = Settings(**_given(parameters))
    except SettingsError as error:
        if block not in _accepted or flag(name) in re.findall(r"[\w-]+", str(error)):
            return "part"
    return "all" if unmet_need(_accepted[block], name) else "part"


def changed(old: Settings, given: Mapping[str, Any]) -> Settings:
    """The settings after a variable has changed. An exception would abort a Qt program."""
    try:
        return Settings.from_mapping(given)
    except SettingsError as error:
        say(f"the settings stay as they were: {error}")
        return old


def fixed(block: Any, name: str, value: object) -> None:
    """A variable has changed on which a parameter depends, and the block cannot follow."""
    say(f"{block.name()}: {fixed_message(name)}")
