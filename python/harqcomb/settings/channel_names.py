"""The value of the setting `channel`: a model's name, a file, or an array from Python."""

import hashlib
import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from harqcomb.settings import values
from harqcomb.settings.pinned import FILE, LARGEST_FILE, PinnedFile
from harqcomb.settings.values import SettingsError

PROFILES = ("ped-b", "veh-a", "epa", "eva", "etu", "tdl-a", "tdl-b", "tdl-c")
MODELS = ("awgn", "iid", "block", "room", *PROFILES)
ARRAY = "array:"
_TABLES = ".csv", ".tsv", ".txt"
_model = values.counted((*MODELS, "file:PATH"), "uniform", 256)


class ChannelArrays(str):
    """The text `array:DIGEST`, which is what files record, with a copy of the user's arrays."""

    arrays: dict[str, np.ndarray]


def channel_name(value: Any) -> str:
    """A channel's name in its usual spelling. The channel package checks what a file holds."""
    if isinstance(value, os.PathLike):
        value = f"{FILE}{os.fsdecode(value)}"
    if isinstance(value, str):
        if re.fullmatch(f"{ARRAY}[0-9a-f]{{16}}", value):
            return value
        kind, colon, path = value.partition(":")
        if colon and kind.strip().lower() == "file":
            return str(PinnedFile.parse(path))
    elif isinstance(value, Mapping | list | tuple) or hasattr(value, "__array__"):
        return _wrap(value if isinstance(value, Mapping) else {"h": value})
    return str(_model(value))


def _wrap(given: Mapping[Any, Any]) -> ChannelArrays:
    arrays, digest = {}, hashlib.sha256()
    for key in sorted(given, key=str):
        try:
            array = np.array(given[key], order="C")
        except (TypeError, ValueError):
            raise SettingsError("must be an array with rows of equal length") from None
        if array.dtype.kind not in "iufc":
            raise SettingsError("must hold only numbers")
        if array.nbytes > LARGEST_FILE:
            raise SettingsError(f"is larger than the limit of {LARGEST_FILE >> 20} MiB")
        arrays[str(key)] = array
        digest.update(f"{key} {array.dtype.str} {array.shape}".encode() + array.tobytes())
    name = ChannelArrays(ARRAY + digest.hexdigest()[:16])
    name.arrays = arrays
    return name


def channel_file(name: str) -> PinnedFile | None:
    """The file that a name from `channel_name` reads, if it reads one."""
    return PinnedFile.parse(name.removeprefix(FILE)) if name.startswith(FILE) else None


def has_profile(name: str) -> bool:
    """Whether the channel is paths with delays in ns, which fade at the rate of `doppler`."""
    file = channel_file(name)
    return file.suffix in _TABLES if file else name in (*PROFILES, "room")


def is_trace(name: str) -> bool:
    """Whether the channel is matrices that the user gave."""
    return name.startswith((FILE, ARRAY)) and not has_profile(name)
