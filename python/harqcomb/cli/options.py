"""The flags that the commands share, made from the fields of `Settings`."""

import argparse
import json
import math
from collections.abc import Collection, Mapping
from dataclasses import Field, fields
from typing import Any

from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.link import flag, keywords
from harqcomb.settings.scenarios import preset_names, read_preset, read_scenario

_PREFIX = "setting_"  # keeps a setting apart from a command's own flag of the same name


def add_settings(parser: argparse.ArgumentParser, skip: Collection[str] = ()) -> None:
    """Add --preset, --config, --json, and a flag for every setting whose name is not in `skip`."""
    presets = ", ".join(preset_names())
    parser.add_argument("--preset", metavar="NAME", help=f"start from a scenario: {presets}")
    parser.add_argument("--config", metavar="FILE", help="TOML file that overrides the preset")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    skipped, groups = set(map(flag, skip)), {}
    for option in fields(Settings):
        if flag(option.name) in skipped:
            continue
        title = f"{option.metadata['group']} settings"
        if title not in groups:
            groups[title] = parser.add_argument_group(title)
        is_switch = isinstance(option.default, bool)
        form: dict[str, Any] = {"nargs": "?", "const": True} if is_switch else {}
        groups[title].add_argument(
            f"--{flag(option.name)}",
            dest=_PREFIX + option.name,
            metavar="BOOL" if is_switch else "VALUE",
            help=_help(option).replace("%", "%%"),
            **form,
        )


def _help(option: Field[Any]) -> str:
    choices, default = option.metadata["choices"], option.default
    text = option.metadata["help"] + (f": {', '.join(choices)}" if choices else "")
    if default is None or default == () or default is False:
        return str(text)
    return f"{text} (default {default:{'g' if isinstance(default, float) else ''}})"


def given_settings(args: argparse.Namespace) -> dict[str, Any]:
    """What the user set, unchecked, by Python keyword. Flags beat the file, and it the preset."""
    given = keywords(read_preset(args.preset)) if args.preset is not None else {}
    if args.config is not None:
        scenario = read_scenario(args.config)
        try:
            given |= keywords(scenario)
        except SettingsError as error:
            raise SettingsError(f"{args.config}: {error}") from None
    flags = ((name, value) for name, value in vars(args).items() if name.startswith(_PREFIX))
    return given | {name.removeprefix(_PREFIX): value for name, value in flags if value is not None}


def print_json(result: Any) -> None:
    """Print strict JSON. A number that is not finite becomes null."""
    print(json.dumps(_plain(result), allow_nan=False))


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
