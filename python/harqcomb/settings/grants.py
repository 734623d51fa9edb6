"""The value of the setting `grant`: `KEY=VALUE:KEY=VALUE`. The simulator checks what they mean."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from harqcomb.settings.values import SettingsError

_LONGEST = 1000
_PAIR = re.compile(r"([a-z_0-9]+)=([\w.+-]+(?:,[\w.+-]+)*)", re.ASCII)


def grant_text(value: Any) -> str:
    """From text or a mapping, with the keys in order."""
    if isinstance(value, Mapping):
        value = ":".join(f"{key}={_written(each)}" for key, each in value.items())
    if not isinstance(value, str) or len(value) > _LONGEST:
        raise SettingsError(f"must be up to {_LONGEST} characters, such as prbs=24:mcs=2")
    return ":".join(f"{key}={text}" for key, text in sorted(grant_keys(value).items())) or "auto"


def grant_keys(text: str) -> dict[str, str]:
    found: dict[str, str] = {}
    text = "" if text.strip().lower() == "auto" else "".join(text.split())
    for part in filter(None, text.split(":")):
        key, _, value = part.partition("=")
        if not _PAIR.fullmatch(f"{(key := key.lower().replace('-', '_'))}={value}"):
            raise SettingsError("must be KEY=VALUE pairs with colons between, as prbs=24:mcs=2")
        if key in found:
            raise SettingsError(f"has {key:.60} twice")
        found[key] = value
    return found


def _written(value: Any) -> str:
    is_list = isinstance(value, list | tuple | range) or (
        isinstance(value, np.ndarray) and value.ndim
    )
    return ",".join(map(str, value[:_LONGEST])) if is_list else str(value)
