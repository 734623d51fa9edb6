"""Reading a recording back: its samples, and the settings that were stored with it."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import fields
from pathlib import Path
from typing import Any

from harqcomb.files.datasets import Dataset, is_dataset
from harqcomb.files.interleaving import PIECE
from harqcomb.files.recording import FORMAT
from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.link import keywords
from harqcomb.settings.text import check_format
from harqcomb.simd import Complex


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
