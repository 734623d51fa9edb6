"""SigMF recordings, read and written as streams. Antennas are interleaved channels.

The global object holds `harqcomb:format`, and the link's settings in `harqcomb:settings`.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import numpy as np
from sigmf import sigmffile

from harqcomb.files.interleaving import PIECE, SAMPLE, deinterleave, interleave
from harqcomb.files.partial import PartialFile
from harqcomb.files.transfer import open_input
from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.link import keywords
from harqcomb.settings.scenarios import read_text
from harqcomb.simd import Complex

FORMAT = 1
_DATATYPE = "cf32_le"
_MAX_METADATA_BYTES = 64 << 20


def recording_paths(name: str | Path) -> tuple[Path, Path]:
    """The metadata and data files, from the name of either or the name that they share."""
    if not Path(name).name:
        raise SettingsError(f"{str(name)!r} is not the name of a recording.")
    names = sigmffile.get_sigmf_filenames(name)
    return names["meta_fn"], names["data_fn"]


class RecordingWriter:
    """A recording that replaces any earlier one only when the `with` block ends without an error.

    described: settings, as `Settings.to_mapping` gives them.
    """

    def __init__(self, name: str | Path, channels: int, described: Mapping[str, Any]) -> None:
        extension = {"name": "harqcomb", "version": f"{FORMAT}.0.0", "optional": True}
        recording = sigmffile.SigMFFile(
            global_info={
                "core:datatype": _DATATYPE,
                "core:num_channels": channels,
                "core:sample_rate": described["sample-rate"],
                "core:recorder": "gr-harqcomb",
                "core:extensions": [extension],
                "harqcomb:format": FORMAT,
                "harqcomb:settings": dict(described),
            }
        )
        recording.add_capture(0)
        self._text = recording.dumps() + "\n"
        self._paths = recording_paths(name)

    def write(self, rows: Sequence[Complex]) -> int:
        """rows: an array for each channel. Gives their length."""
        for start in range(0, len(rows[0]), PIECE):
            self._data.file.write(interleave([row[start:] for row in rows]).data)
        return len(rows[0])

    def __enter__(self) -> Self:
        self._meta = PartialFile(self._paths[0])
        try:
            self._data = PartialFile(self._paths[1])
        except SettingsError:
            self._meta.discard()
            raise
        return self

    def __exit__(self, kind: object, error: object, trace: TracebackType | None) -> None:
        try:
            if kind is None:
                self._meta.file.write(self._text.encode())
                self._meta.sync()
                self._data.commit()
                self._meta.commit()
        finally:
            self._data.discard()
            self._meta.discard()


class RecordingReader:
    """settings: those stored that a receiver may know, by Python keyword; so not the channel's."""

    def __init__(self, name: str | Path) -> None:
        self.paths = meta, data = recording_paths(name)
        about = _global_object(meta)
        datatype, self.channels = about.get("core:datatype"), about.get("core:num_channels", 1)
        if datatype != _DATATYPE:
            raise SettingsError(f"{meta} has samples of type {datatype!r:.40}, not {_DATATYPE}.")
        if type(self.channels) is not int or not 1 <= self.channels <= 64:
            raise SettingsError(f"{meta} has core:num_channels = {self.channels!r:.40}.")
        self.settings = _stored_settings(meta, about)
        self._file = open_input(data)
        self._piece = np.empty((PIECE, self.channels), SAMPLE)

    def check_antennas(self, settings: Settings) -> None:
        if self.channels != settings.rx:
            raise SettingsError(
                f"{self.paths[0]} has {self.channels} channel{'s' * (self.channels > 1)}, but "
                f"antennas = {settings.antennas} needs {settings.rx}. Record every antenna, "
                f"or use --antennas {settings.tx}x{self.channels}."
            )

    def read(self, rows: Sequence[Complex]) -> int | None:
        """Fill an array for each channel as far as possible. Gives the count; None at the end."""
        done, room = 0, min(map(len, rows))
        while done < room:
            piece = self._piece[: room - done]
            count = self._file.readinto(piece) // piece[0].nbytes  # type: ignore[attr-defined]
            deinterleave(piece[:count], rows, done)
            done += count
            if count < len(piece):
                return done or None
        return done

    def close(self) -> None:
        self._file.close()


def _global_object(path: Path) -> dict[str, Any]:
    text = read_text(path, _MAX_METADATA_BYTES)
    try:
        metadata = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise SettingsError(f"{path} is not SigMF metadata: {error}.") from None
    if not isinstance(metadata, dict) or not isinstance(metadata.get("global"), dict):
        raise SettingsError(f"{path} is not SigMF metadata: it has no global object.")
    return dict(sigmffile.SigMFFile(global_info=metadata["global"]).get_global_info())


def _stored_settings(path: Path, about: Mapping[str, Any]) -> dict[str, Any]:
    version, stored = about.get("harqcomb:format", FORMAT), about.get("harqcomb:settings", {})
    if version != FORMAT:
        raise SettingsError(f"{path} has format {version!r:.20}; this release reads {FORMAT}.")
    if not isinstance(stored, dict):
        raise SettingsError(f"{path}: harqcomb:settings is not an object.")
    try:
        settings = keywords(stored)
    except SettingsError as error:
        raise SettingsError(f"{path}: {error}") from None
    if "core:sample_rate" in about:
        settings["sample_rate"] = about["core:sample_rate"]
    hidden = {option.name for option in fields(Settings) if option.metadata["group"] == "channel"}
    return {name: value for name, value in settings.items() if name not in hidden}
