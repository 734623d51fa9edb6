"""Recordings, read and written as streams. docs/recordings.md describes the metadata."""

import json
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import fields
from pathlib import Path
from types import TracebackType
from typing import Any, Self

from sigmf import sigmffile

from harqcomb.files.datasets import Dataset, is_dataset, recording_paths
from harqcomb.files.interleaving import PIECE, interleave
from harqcomb.files.logs import plain
from harqcomb.files.partial import PartialFile, commit_pair
from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.link import keywords
from harqcomb.settings.text import check_format
from harqcomb.simd import Complex
from harqcomb.version import __version__

FORMAT = 1


class RecordingWriter:
    """A recording that replaces any earlier one only when the `with` block ends without an error.

    described: settings, as `Settings.to_mapping` gives them. radio: those of the radio that the
    samples come from. They cannot be had again, so Ctrl-C then keeps the recording too, and an
    error leaves its partial files.
    """

    def __init__(
        self,
        name: str | Path,
        channels: int,
        described: Mapping[str, Any],
        radio: Mapping[str, Any] | None = None,
    ) -> None:
        extension = {"name": "harqcomb", "version": f"{FORMAT}.0.0", "optional": True}
        about = {
            "core:datatype": "cf32_le",
            "core:num_channels": channels,
            "core:sample_rate": described["sample-rate"],
            "core:recorder": "gr-harqcomb",
            "core:extensions": [extension],
            "harqcomb:format": FORMAT,
            "harqcomb:version": __version__,
            "harqcomb:settings": dict(described),
        }
        self._tuning = {"core:frequency": radio["frequency"]} if radio else {}
        if radio:
            about |= {"core:hw": radio["model"], "harqcomb:radio": dict(radio)}
        self._about = sigmffile.SigMFFile(global_info=about).get_global_info()
        self._paths, self._from_radio = recording_paths(name), bool(radio)
        self._samples = self._lost = 0

    def write(self, rows: Sequence[Complex]) -> int:
        """rows: an array for each channel. Gives their length."""
        for start in range(0, len(rows[0]), PIECE):
            self._data.write(interleave([row[start:] for row in rows]).data)
        self._samples += len(rows[0])
        return len(rows[0])

    def skip(self, lost: int) -> None:
        """So many samples are missing before the next ones. That starts a new capture."""
        self._lost += lost
        place = {
            "core:sample_start": self._samples,
            "core:global_index": self._samples + self._lost,
        }
        self._add("captures", place | self._tuning)

    def annotate(self, frame: Mapping[str, Any], length: int) -> None:
        """frame: its measurements, with `start`, `frame` and `rounds`. length: in samples."""
        label = "poll" if max(frame["rounds"]) < 0 else f"frame {frame['frame']}"
        place = {"core:sample_start": max(frame["start"], 0), "core:sample_count": length}
        self._add("annotations", place | {"core:label": label, "harqcomb:frame": frame})

    def _add(self, name: str, entry: Mapping[str, Any]) -> None:
        spool = self._lists[name]
        spool.write(b"," * bool(spool.tell()) + b"\n" + json.dumps(plain(entry)).encode())

    def _write_metadata(self, about: Mapping[str, Any]) -> None:
        file = self._meta.file
        with self._meta.named_errors():
            file.seek(0)
            file.write(b'{"global": ' + json.dumps(about, indent=2, sort_keys=True).encode())
            for name, spool in self._lists.items():
                file.write(f',\n"{name}": ['.encode())
                spool.seek(0)
                shutil.copyfileobj(spool, file)
                file.write(b"\n]")
            file.write(b"}\n")
        self._meta.sync()

    def _let_go(self, part: PartialFile) -> None:
        if self._from_radio and self._samples:
            part.close()
        else:
            part.discard()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._meta = PartialFile(self._paths[0])
            stack.callback(self._let_go, self._meta)
            self._data = PartialFile(self._paths[1])
            stack.callback(self._let_go, self._data)
            # The lists grow with the run, so they wait on the disk.
            self._lists = {
                name: stack.enter_context(tempfile.TemporaryFile(dir=self._meta.path.parent))
                for name in ("captures", "annotations")
            }
            self.skip(0)
            # What a killed run leaves is then a recording, once it is renamed.
            self._write_metadata(self._about)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, kind: object, error: object, trace: TracebackType | None) -> None:
        with self._stack:
            if kind is None or (kind is KeyboardInterrupt and self._from_radio):
                self._write_metadata(self._about | {"harqcomb:samples": self._samples})
                commit_pair(self._data, self._meta)


class RecordingReader:
    """name: a recording, or a comma list of them whose channels are the antennas, in order.

    settings: those stored that a receiver may know, by Python keyword; so not the channel's.
    gaps: as `Dataset.gaps`. cut: once all is read, how it was cut off, or nothing.
    """

    def __init__(self, name: str | Path, raw_type: str | None = None) -> None:
        self._name = name = str(name)
        with ExitStack() as stack:
            names = [name] if is_dataset(name) else name.split(",")
            self._parts = [Dataset(each, raw_type, stack) for each in names]
            first = self._parts[0]
            self.settings, self.gaps = _stored_settings(first.paths[0], first.about), first.gaps()
            self.close = stack.pop_all().close
        self.paths = [path for part in self._parts for path in part.paths]
        self.channels = sum(part.channels for part in self._parts)
        self._promised, self._samples = first.about.get("harqcomb:samples"), 0
        self._ended, self.cut = False, ""

    def check_antennas(self, settings: Settings) -> None:
        if self.channels != settings.rx:
            name = self.paths[0] if len(self._parts) == 1 else self._name
            raise SettingsError(
                f"{name} has {self.channels} channel{'s' * (self.channels > 1)}, but "
                f"antennas = {settings.antennas} needs {settings.rx}. Give a file for each antenna "
                f"as a comma list, or use --antennas {settings.tx}x{self.channels}."
            )

    def read(self, rows: Sequence[Complex]) -> int | None:
        """Fill an array for each channel as far as possible. Gives the count; None at the end."""
        done, room = 0, min(map(len, rows))
        while done < room and not self._ended:
            wanted, counts, first = min(room - done, PIECE), [], 0
            for part in self._parts:
                counts.append(part.read(rows[first : first + part.channels], done, wanted))
                first += part.channels
            done, self._samples = done + min(counts), self._samples + min(counts)
            if min(counts) < wanted:
                self._end(uneven=min(counts) < max(counts))
        return None if self._ended and not done else done

    def _end(self, *, uneven: bool) -> None:
        self._ended = True
        if isinstance(self._promised, int) and self._samples < self._promised:
            self.cut = f"it holds {self._samples} of its {self._promised} samples"
        elif uneven:
            self.cut = f"its files differ in length, and the shortest has {self._samples} samples"


def _stored_settings(path: Path, about: Mapping[str, Any]) -> dict[str, Any]:
    check_format(path, about.get("harqcomb:format", FORMAT), FORMAT)
    stored = about.get("harqcomb:settings", {})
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
