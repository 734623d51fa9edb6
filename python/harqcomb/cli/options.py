"""The flags that the commands share, made from the fields of `Settings`."""

import argparse
import json
from collections.abc import Collection, Iterable
from dataclasses import Field, fields
from typing import Any

from harqcomb.files.logs import plain
from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.link import flag
from harqcomb.settings.radio import Radio, split_radio
from harqcomb.settings.scenarios import preset_names, preset_scenario, read_scenario

_PREFIX = "setting_"  # keeps a setting apart from a command's own flag of the same name


def add_settings(parser: argparse.ArgumentParser, skip: Collection[str] = ()) -> None:
    """Add --preset, --config, --json, and a flag for every setting whose name is not in `skip`."""
    presets = ", ".join(preset_names())
    parser.add_argument("--preset", metavar="NAME", help=f"start from a scenario: {presets}")
    parser.add_argument("--config", metavar="FILE", help="TOML file that overrides the preset")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    skipped = set(map(flag, skip))
    _add_flags(parser, (each for each in fields(Settings) if flag(each.name) not in skipped))


def add_axis_flag(parser: argparse.ArgumentParser, text: str) -> None:
    choices = "snr (of each transmit antenna; the default), total-snr or ebn0"
    parser.add_argument("--axis", default="snr", help=f"{text}: {choices}")


def add_radio_settings(parser: argparse.ArgumentParser) -> None:
    _add_flags(parser, fields(Radio))


def _add_flags(parser: argparse.ArgumentParser, options: Iterable[Field[Any]]) -> None:
    groups = {}
    for option in options:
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
    if default in (None, (), "") or default is False or option.name == "frequency":
        return str(text)
    return f"{text} (default {default:{'g' if isinstance(default, float) else ''}})"


def given_settings(args: argparse.Namespace) -> dict[str, Any]:
    """What the user set, unchecked, by Python keyword. Flags beat the file, and it the preset."""
    return _given(args)[1]


def given_radio(args: argparse.Namespace) -> dict[str, Any]:
    """The same for the settings of a radio, which other commands pass over in a scenario."""
    return _given(args)[0]


def given_radio_flags(args: argparse.Namespace) -> list[str]:
    names = (each.name for each in fields(Radio))
    return [flag(name) for name in names if getattr(args, _PREFIX + name) is not None]


def _given(args: argparse.Namespace) -> tuple[dict[str, Any], dict[str, Any]]:
    layers = []
    if args.preset is not None:
        layers.append((args.preset, preset_scenario(args.preset)))
    if args.config is not None:
        # A pipe can be read only once.
        if "scenario" not in vars(args):
            args.scenario = read_scenario(args.config)
        layers.append((args.config, args.scenario))
    flags = ((name, value) for name, value in vars(args).items() if name.startswith(_PREFIX))
    layers.append(("flags", {name.removeprefix(_PREFIX): v for name, v in flags if v is not None}))
    radio: dict[str, Any] = {}
    link: dict[str, Any] = {}
    for source, layer in layers:
        try:
            of_radio, of_link = split_radio(layer)
            radio, link = radio | of_radio, link | of_link
        except SettingsError as error:
            raise SettingsError(f"{source}: {error}") from None
    return radio, link


def differences(text: str) -> dict[str, str]:
    """`a=1,b=x,y` as a mapping. A piece with no name of its own goes on the value before it."""
    found: dict[str, str] = {}
    for piece in text.split(","):
        name, equals, value = piece.partition("=")
        if equals and name in found:
            raise SettingsError(f"--compare {text!r:.60} gives {name:.60} twice.")
        if equals and ":" not in name:
            found[name] = value
        elif found:
            found[next(reversed(found))] += f",{piece}"
        else:
            raise SettingsError(f"--compare {text!r:.60} must be NAME=VALUE, such as combiner=llr.")
    return found


def print_json(result: Any) -> None:
    """Print strict JSON. A number that is not finite becomes null."""
    print(json.dumps(plain(result), allow_nan=False))
