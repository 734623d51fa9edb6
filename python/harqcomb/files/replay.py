"""Reading a recording back: its samples, and the settings that were stored with it."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import fields
from pathlib import Path
from typing import Any, cast

from harqcomb.files.collection import Joint, gaps_of, line_up, open_collection
from harqcomb.files.datasets import Dataset, is_dataset
from harqcomb.files.interleaving import PIECE
from harqcomb.files.recording import FORMAT
from harqcomb.files.resampling import Read, Resampler
from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.link import keywords
from harqcomb.settings.text import check_format
from harqcomb.settings.values import number
from harqcomb.simd import Complex

#: The share of the sample rate that each waveform fills.
_BANDWIDTHS = {"ofdm": 433 / 512, "single-carrier": 1.0}
# Radios report a rate with rounding errors, and the receiver follows far more than this.
_SAME_RATE = 1e-6
_MOST_STEP = 1e4


class RecordingReader:
    """Plays recorded samples back, as a stream for each antenna.

    name: a recording, a collection, or a comma list of recordings. Their channels are the
    antennas, in order. rate: that of the samples, in place of what their metadata says.

    settings: those stored that a receiver may know, by Python keyword; so not the channel's.
    gaps: how many samples were lost, by the index of the one that follows them.
    cut: once all is read, how it was cut off, or nothing. step: samples read for each one given.
    """

    def __init__(
        self, name: str | Path, raw_type: str | None = None, rate: float | None = None
    ) -> None:
        self._name = name = str(name)
        self._joints: deque[Joint] = deque()
        with ExitStack() as stack:
            self.paths: list[Path] = []
            names = [name] if is_dataset(name) else name.split(",")
            if collection := open_collection(name, stack) if len(names) == 1 else None:
                self.paths, self._parts = [collection[0]], collection[1]
            else:
                self._parts = [Dataset(each, raw_type, stack) for each in names]
            self.paths += [path for part in self._parts for path in part.paths]
            first, runs = self._parts[0], [part.runs() for part in self._parts]
            self.gaps = gaps_of(runs[0])
            if collection and any(each != runs[0] for each in runs):
                self._joints += line_up(collection[0], runs)
                self.gaps = {joint.at: joint.lost for joint in self._joints if joint.lost}
            self.rate = rate or self._stated_rate()
            self.settings = {"sample_rate": self.rate} if self.rate else {}
            self.settings |= _stored_settings(first.paths[0], first.about)
            self.close = stack.pop_all().close
        self.channels = sum(part.channels for part in self._parts)
        self._promised = None if self._joints else first.about.get("harqcomb:samples")
        self._ended, self._samples, self.cut = False, 0, ""
        self.step, self._read = 1.0, cast(Read, self._read_stored)

    def _stated_rate(self) -> float | None:
        rates = []
        for part in self._parts:
            if (stated := part.about.get("core:sample_rate")) is not None:
                try:
                    rates.append(float(number(1, 1e12)(stated)))
                except SettingsError as error:
                    start = f"{part.paths[0]} has core:sample_rate = {stated!r:.40}"
                    raise SettingsError(f"{start}, which {error}.") from None
        if rates and max(rates) > min(rates) * (1 + _SAME_RATE):
            listed = " and ".join(f"{each / 1e6:g}" for each in sorted(set(rates)))
            raise SettingsError(f"the antennas of {self._name} differ in rate: {listed} MS/s.")
        return rates[0] if rates else None

    def resample_for(self, settings: Settings) -> None:
        """Give the samples, and count `gaps`, at the link's rate. Call it before `read`."""
        if not self.rate or abs((step := self.rate / settings.sample_rate) - 1) <= _SAME_RATE:
            return
        start = f"{self._name} was recorded at {self.rate / 1e6:g} MS/s"
        link = f"sample-rate = {settings.sample_rate / 1e6:g} MS/s"
        advice = "If either rate is wrong, give --sample-rate or --recorded-rate."
        if step < (share := _BANDWIDTHS[settings.waveform]):
            width = f"{share * settings.sample_rate / 1e6:.4g} MHz"
            raise SettingsError(
                f"{start}, which is too low a rate: at {link} the signal is {width} wide. {advice}"
            )
        if step > _MOST_STEP:
            raise SettingsError(f"{start}, over {_MOST_STEP:g} times {link}. {advice}")
        stored, self.gaps = self.gaps, {}
        for index, lost in stored.items():
            place = math.ceil(index / step)
            self.gaps[place] = self.gaps.get(place, 0) + max(round(lost / step), 1)
        self.step, self._read = step, Resampler(self._read_stored, self.channels, step).read

    def stored(self, first: int, size: int) -> tuple[bytes, str, int]:
        """Bytes of the first file from about sample `first` on, and the datatype and channels as
        which they were read. Call it when reading is over."""
        part = self._parts[0]
        # A multiple of every width that a sample could really have.
        first = int(first * self.step) // 192 * 192
        return part.stored(first, size), part.datatype, part.channels

    def check_antennas(self, settings: Settings) -> None:
        if self.channels != settings.rx:
            name = self.paths[0] if len(self._parts) == 1 else self._name
            raise SettingsError(
                f"{name} has {self.channels} channel{'s' * (self.channels > 1)}, but "
                f"antennas = {settings.antennas} needs {settings.rx}. Give a file for each antenna "
                f"as a comma list, or use --antennas {settings.tx}x{self.channels}."
            )

    def read(self, rows: Sequence[Complex]) -> int | None:
        """Fill a (room,) array for each channel as far as possible. Gives the count; None at the
        end.
        """
        return self._read(rows)

    def _read_stored(self, rows: Sequence[Complex]) -> int | None:
        done, room = 0, min(map(len, rows))
        while done < room and not self._ended:
            wanted, counts, first = min(room - done, PIECE, self._until_joint()), [], 0
            for part in self._parts:
                counts.append(part.read(rows[first : first + part.channels], done, wanted))
                first += part.channels
            done, self._samples = done + min(counts), self._samples + min(counts)
            if min(counts) < wanted:
                self._end(uneven=min(counts) < max(counts))
        return None if self._ended and not done else done

    def _until_joint(self) -> int:
        """Pass over what only some streams hold. Gives how many samples may then be read."""
        if self._joints and self._joints[0].at == self._samples:
            for part, count in zip(self._parts, self._joints.popleft().skips, strict=True):
                part.skip(count)
        return self._joints[0].at - self._samples if self._joints else PIECE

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
    hidden = {option.name for option in fields(Settings) if option.metadata["group"] == "channel"}
    return {name: value for name, value in settings.items() if name not in hidden}
