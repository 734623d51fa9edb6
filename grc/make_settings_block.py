"""Writes Companion's HARQ Settings block from the fields of `Settings`. Run it after a change."""

from dataclasses import Field, fields
from pathlib import Path
from typing import Any

import yaml

from harqcomb.settings import Settings
from harqcomb.settings.link import flag

TARGET = Path(__file__).with_name("variable_harqcomb_settings.block.yml")
_ALWAYS_SHOWN = ("antennas", "modulation", "code", "arq", "rounds", "combiner", "channel", "snr")
# Settings that take free text get a drop-down that can also be typed in.
_OFFERED = {
    "antennas": "1x1 1x2 2x2 2x4 4x4",
    "code": "wimax:576:1/2 wimax:2304:1/2 wimax:2304:3/4A wimax:2304:5/6 umts:768 ctc:480",
    "arq": "single per-antenna",
    "hopping": "auto none phases phases,antennas phases,subcarriers",
    "channel": "auto awgn room block uniform:16 ped-b veh-a epa eva etu tdl-a tdl-b tdl-c",
}
_ABOUT = """Describes a link once, for all the other blocks to refer to by its ID.

The parameters have the same names as the flags of the harqcomb command. Link and Waveform must be \
the same at both ends. auto and None take a default that depends on other settings.
A field that has no effect with the other settings is hidden.

A variable may change hopping, and the Receiver and Channel tabs, while the flowgraph runs.
"""
_UNITS = {
    "dB": "snr backoff iq_gain",
    "Hz": "doppler cfo phase_noise",
    "samples/s": "sample_rate",
    "samples": "prefix lead_in",
    "ppm": "clock_offset",
    "ns": "antenna_delay",
    "degrees": "antenna_phase iq_phase",
    "linear": "k_factor dc_offset clip",
    "TXxRX": "antennas",
}


def _label(name: str) -> str:
    unit = next((unit for unit, names in _UNITS.items() if name in names.split()), "")
    return f"{flag(name)} ({unit})" if unit else flag(name)


def _is_enum(option: Field[Any]) -> bool:
    """An enum cannot be tied to a variable, so the receiver's choices are text with a drop-down."""
    return bool(option.metadata["choices"]) and option.metadata["group"] != "receiver"


def _parameter(option: Field[Any]) -> dict[str, Any]:
    default, choices = option.default, list(option.metadata["choices"])
    group = option.metadata["group"]
    entry: dict[str, Any] = {"id": option.name, "label": _label(option.name)}
    if group != "link":
        entry["category"] = group.title()
    if choices:
        entry |= {"dtype": "enum" if _is_enum(option) else "string", "default": default or "auto"}
        entry["options"] = ["auto"] * (default is None) + choices
    elif isinstance(default, bool):
        entry |= {"dtype": "bool", "default": str(default)}
        entry |= {"options": ["False", "True"], "option_labels": ["No", "Yes"]}
    elif isinstance(default, str) or option.type is str:
        entry |= {"dtype": "string", "default": default or "auto"}
    else:
        dtype = {int: "int", float: "real"}.get(type(default), "raw")
        entry |= {"dtype": dtype, "default": f"{default:g}" if dtype == "real" else repr(default)}
    if option.name in _OFFERED:
        entry["options"] = _OFFERED[option.name].split()
    if option.name not in _ALWAYS_SHOWN:
        # The block shows the rest only where they differ from the default.
        usual = entry["default"] if entry["dtype"] in ("enum", "string") else default
        arguments = f"locals(), {option.name!r}, {option.name} == {usual!r}"
        entry["hide"] = f"${{ harqcomb.companion.hide({arguments}) }}"
    return entry


def _value(option: Field[Any]) -> str:
    quote = "'" if _is_enum(option) else ""
    return f"{quote}${{{option.name}}}{quote}"


def _represent_text(dumper: yaml.SafeDumper, text: str) -> yaml.Node:
    return dumper.represent_scalar("tag:yaml.org,2002:str", text, "|" if "\n" in text else None)


def block_definition() -> str:
    options = fields(Settings)
    arguments = "".join(f"    {option.name}={_value(option)},\n" for option in options)
    # Companion rewrites the names of variables in a callback, so it has no keyword and no bare ID.
    entries = "".join(f"    {option.name!r}: {_value(option)},\n" for option in options)
    follow = f"self.set_${{id}}(harqcomb.companion.changed(self.get_${{id}}(), {{\n{entries}}}))"
    helps = "".join(f"{flag(option.name)}: {option.metadata['help']}\n" for option in options)
    definition = {
        "id": "variable_harqcomb_settings",
        "label": "HARQ Settings",
        "category": "[HARQ Combining]",
        "flags": ["show_id", "python"],
        "parameters": list(map(_parameter, options)),
        "value": "${ harqcomb.companion.evaluate(locals(), globals()) }",
        "templates": {
            "imports": "from gnuradio import harqcomb",
            "var_make": f"self.${{id}} = ${{id}} = harqcomb.Settings(\n{arguments})",
            "callbacks": [follow],
        },
        "documentation": f"{_ABOUT}\n{helps}",
        "file_format": 1,
    }
    dumper = type("Dumper", (yaml.SafeDumper,), {})
    dumper.add_representer(str, _represent_text)
    text = yaml.dump(definition, Dumper=dumper, sort_keys=False, width=100)
    return (
        f"# Written by {Path(__file__).name}. Change that, or the settings, and not this.\n{text}"
    )


if __name__ == "__main__":
    TARGET.write_text(block_definition())
