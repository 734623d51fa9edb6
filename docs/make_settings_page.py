"""Writes the tables of settings.md from the fields of `Settings`. Run it after a change."""

import itertools
from dataclasses import Field, fields
from pathlib import Path
from typing import Any

from harqcomb.settings import Settings
from harqcomb.settings.link import flag
from harqcomb.settings.unused import NEEDS

TARGET = Path(__file__).with_name("settings.md")
_HEADINGS = "| Setting | Default | Meaning | No effect without |"
_FIRST_TABLE = "## Link\n"


def _row(option: Field[Any]) -> str:
    default, about = option.default, option.metadata
    shown = f"{default:g}" if isinstance(default, float) else str(default).lower()
    shown = {None: "auto", (): "none"}.get(default, default if isinstance(default, str) else shown)
    choices = ", ".join(f"`{choice}`" for choice in about["choices"])
    meaning = f"{about['help']}{choices and ': '}{choices}"
    needs = "; ".join(need for names, need, _ in NEEDS if option.name in names.split())
    return f"| `{flag(option.name)}` | `{shown}` | {meaning} | {needs} |"


def page() -> str:
    parts = [TARGET.read_text().partition(_FIRST_TABLE)[0].rstrip()]
    for group, options in itertools.groupby(fields(Settings), lambda each: each.metadata["group"]):
        table = [_HEADINGS, "|---|---|---|---|", *map(_row, options)]
        parts += [f"## {group.title()}", "\n".join(table)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    TARGET.write_text(page())
