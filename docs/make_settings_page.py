"""Writes the tables of settings and of bit rates in settings.md. Run it after a change."""

import itertools
import re
from dataclasses import Field, fields
from pathlib import Path
from typing import Any

from harqcomb.link.framing import Framing
from harqcomb.link.segmentation import MIN_PACKET_BYTES
from harqcomb.settings import Settings
from harqcomb.settings.link import flag
from harqcomb.settings.unused import NEEDS

TARGET = Path(__file__).with_name("settings.md")
_HEADINGS = "| Setting | Default | Meaning | No effect without |"
_FIRST_TABLE = "## Link\n"
_MODULATIONS = "bpsk", "qpsk", "16qam", "64qam", "256qam"
_CODE_RATES = "1/2", "2/3A", "3/4A", "5/6"
_OTHER_LINKS = (
    "--antennas 1x1",
    "--antennas 4x4",
    "--arq single",
    "--code wimax:576:1/2",
    "--frame-symbols 18",
    "--frame-symbols 108",
    "--band wide",
    "--sample-rate 7.68M",
    "--sample-rate 30.72M",
)


def _row(option: Field[Any]) -> str:
    default, about = option.default, option.metadata
    shown = f"{default:g}" if isinstance(default, float) else str(default).lower()
    shown = {None: "auto", (): "none"}.get(default, default if isinstance(default, str) else shown)
    choices = ", ".join(f"`{choice}`" for choice in about["choices"])
    meaning = f"{about['help']}{choices and ': '}{choices}"
    needs = "; ".join(need for names, need, _ in NEEDS if option.name in names.split())
    return f"| `{flag(option.name)}` | `{shown}` | {meaning} | {needs} |"


def _capacity(given: dict[str, str]) -> tuple[int, float, float]:
    """The user's bytes in a packet, the Mbit/s without retransmissions, and a frame's ms."""
    settings = Settings.from_mapping(given)
    framing = Framing(settings)
    user_bytes = framing.packet_bytes - (MIN_PACKET_BYTES - 1)
    seconds = framing.waveform.samples / settings.sample_rate
    return user_bytes, 8e-6 * user_bytes * settings.streams / seconds, 1e3 * seconds


def _rates_by_mcs() -> list[str]:
    rows = ["| `modulation` | Rate " + " | ".join(_CODE_RATES) + " |", "|---|--:|--:|--:|--:|"]
    for modulation in _MODULATIONS:
        links = ({"modulation": modulation, "code": f"wimax:2304:{rate}"} for rate in _CODE_RATES)
        cells = (f"{size:,} B, {rate:.1f}" for size, rate, _ in map(_capacity, links))
        rows.append(f"| `{modulation}` | {' | '.join(cells)} |")
    return rows


def _rates_by_flag() -> list[str]:
    rows = ["| Flags | Bytes in a packet | Mbit/s | Frame, ms |", "|---|--:|--:|--:|"]
    for flags in _OTHER_LINKS:
        name, value = flags.removeprefix("--").split()
        size, rate, duration = _capacity({name: value})
        rows.append(f"| `{flags}` | {size:,} | {rate:.1f} | {duration:.1f} |")
    return rows


def _with_table(text: str, rows: list[str]) -> str:
    """Replaces the table whose first heading is the same."""
    start = re.escape(rows[0][: rows[0].index(" |") + 2])
    return re.sub(rf"(?m)^{start}.*(\n\|.*)*", "\n".join(rows), text)


def page() -> str:
    prose = TARGET.read_text().partition(_FIRST_TABLE)[0].rstrip()
    parts = [_with_table(_with_table(prose, _rates_by_mcs()), _rates_by_flag())]
    for group, options in itertools.groupby(fields(Settings), lambda each: each.metadata["group"]):
        table = [_HEADINGS, "|---|---|---|---|", *map(_row, options)]
        parts += [f"## {group.title()}", "\n".join(table)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    TARGET.write_text(page())
