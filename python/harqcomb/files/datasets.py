"""One file of samples, with its metadata if it has any: SigMF, an archive of that, or raw."""

import json
import os
from collections.abc import Sequence
from contextlib import ExitStack
from operator import itemgetter
from pathlib import Path
from typing import IO, Any

import numpy as np
from sigmf import sigmffile

from harqcomb.files import archives
from harqcomb.files.datatypes import TYPES, part_type, to_floats
from harqcomb.files.interleaving import PIECE, SAMPLE, deinterleave
from harqcomb.files.transfer import open_input
from harqcomb.settings import SettingsError
from harqcomb.settings.text import read_text
from harqcomb.simd import Complex

# What GNU Radio, UHD and other recorders call them.
_OTHER_NAMES = {"fc32": "cf32", "cfile": "cf32", "fc64": "cf64"} | {
    f"{letters}{bits}": f"ci{bits}" for letters in ("sc", "cs") for bits in (8, 16)
}
META, _DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
_MAX_METADATA_BYTES = 512 << 20
_MAX_INDEX = (1 << 63) - 1


def recording_paths(name: str | Path) -> tuple[Path, Path]:
    """The metadata and data files, from the name of either or the name that they share."""
    if not Path(name).name:
        raise SettingsError(f"{str(name)!r} is not the name of a recording.")
    names = sigmffile.get_sigmf_filenames(name)
    return names["meta_fn"], names["data_fn"]


def is_dataset(name: str) -> bool:
    endings = "", META, COLLECTION, *archives.ENDINGS
    return any(os.path.isfile(name + ending) for ending in endings)  # noqa: PTH113, as for `exists`


class Dataset:
    """The samples of one SigMF recording or raw file, open for reading.

    raw_type: the type of a file that has no metadata. By default its extension says.

    member: in an archive of several recordings, the name of this one's metadata.
    paths: the files that it reads. about, captures: SigMF's global object and captures.
    datatype: as SigMF names it, with the byte order.
    """

    def __init__(self, name: str, raw_type: str | None, stack: ExitStack, member: str = "") -> None:
        self._file: IO[bytes]
        self.about: dict[str, Any] = {}
        self.captures: list[dict[str, Any]] = []
        self._stack, self._left = stack, 1 << 62
        path, (meta, data) = Path(name), recording_paths(name)
        packed = [Path(name + end) for end in archives.ENDINGS if Path(name + end).is_file()]
        if name.endswith(archives.ENDINGS):
            self._open_archive(path, member)
        elif meta.exists() or path == meta or (path == data and not raw_type):
            self._open_pair(meta, data)
        elif path.exists() or raw_type:
            self._open_raw(path, raw_type)
        elif packed:
            self._open_archive(packed[0], member)
        else:
            self._open_pair(meta, data)
        self.channels = self._whole(self.about, "core:num_channels", 1, 1, 64)
        self.datatype = self._sample_type(self.about.get("core:datatype"))
        self._piece = np.empty((PIECE, 2 * self.channels), part_type(self.datatype))
        self._skip_header()
        # A stream should not have to wait for the kernel.
        deinterleave(
            np.zeros((1, self.channels), SAMPLE), list(np.zeros((self.channels, 1), SAMPLE))
        )

    def _open_raw(self, path: Path, raw_type: str | None) -> None:
        self.paths, self._file = [path], self._stack.enter_context(open_input(path))
        name, _, order = (raw_type or path.suffix[1:]).lower().partition("_")
        name = _OTHER_NAMES.get(name, name)
        if not raw_type and name not in TYPES:
            raise SettingsError(
                f"{path} has no SigMF metadata, so give its --sample-format: cf32 from a File "
                "Sink, or ci16 from rx_samples_to_file with its default type."
            )
        self.about["core:datatype"] = f"{name}_{order}" if order else name

    def _open_pair(self, meta: Path, data: Path) -> None:
        self.paths = [meta]
        size = meta.stat().st_size if meta.is_file() else 0
        self._parse(read_text(meta, min(max(size, 1 << 20), _MAX_METADATA_BYTES)))
        if isinstance(named := self.about.get("core:dataset"), str) and Path(named).name:
            data = meta.parent / Path(named).name
        self._sample_type(self.about.get("core:datatype"))
        if not os.path.exists(data):  # noqa: PTH110, since that raises for a name that is too long
            raise SettingsError(f"{data} is missing: {meta} only describes the samples in it.")
        self.paths.append(data)
        self._file = self._stack.enter_context(open_input(data))
        if trailing := self._whole(self.about, "core:trailing_bytes", 0, 0, 1 << 62):
            self._left = data.stat().st_size - trailing

    def _open_archive(self, path: Path, member: str) -> None:
        self.paths = [path]
        with archives.opened(path, self._stack) as members:
            metas = [member] if member else [name for name in members if name.endswith(META)]
            if len(metas) != 1:
                raise SettingsError(
                    f"{path} holds the metadata of {len(metas)} recordings, not 1, "
                    "and no collection that joins them."
                )
            self._parse(members[metas[0]]().read(_MAX_METADATA_BYTES))
            if (data := metas[0].removesuffix(META) + _DATA) not in members:
                raise SettingsError(f"{data} is missing from {path}.")
            self._file = self._stack.enter_context(members[data]())

    def _parse(self, text: str | bytes) -> None:
        """No schema is applied: recorders leave out fields that it requires, and that we do not."""
        start = f"{self.paths[0]} is not SigMF metadata"
        try:
            metadata = json.loads(text, object_hook=_without_notes)
        except (ValueError, RecursionError) as error:
            raise SettingsError(f"{start}: {error}.") from None
        if not isinstance(metadata, dict) or not isinstance(metadata.get("global"), dict):
            raise SettingsError(f"{start}: it has no global object.")
        self.about = {key: value for key, value in metadata["global"].items() if value is not None}
        if isinstance(captures := metadata.get("captures"), list):
            self.captures = [each for each in captures if isinstance(each, dict)]

    def _whole(self, entries: dict[str, Any], key: str, default: int, low: int, high: int) -> int:
        value = entries.get(key, default)
        if type(value) not in (int, float) or not low <= value <= high or value % 1:
            raise SettingsError(f"{self.paths[0]} has {key} = {value!r:.40}.")
        return int(value)

    def _sample_type(self, datatype: Any) -> str:
        name, _, order = str(datatype).strip().lower().partition("_")
        start = f"{self.paths[0]} has samples of type {datatype!r:.40}"
        if name.startswith("r") and f"c{name[1:]}" in TYPES:
            raise SettingsError(f"{start}, which are real-valued. The receiver needs complex I/Q.")
        if name not in TYPES or order not in ("", "le", "be"):
            raise SettingsError(f"{start}, not one of {', '.join(TYPES)}, with _le or _be.")
        return f"{name}_{order or 'le'}"

    def _skip_header(self) -> None:
        sizes = [self._whole(each, "core:header_bytes", 0, 0, 1 << 24) for each in self.captures]
        if any(sizes[1:]):
            raise SettingsError(f"{self.paths[0]} has headers between its captures.")
        self._header = len(self._file.read(sizes[0])) if sizes else 0
        self._left -= self._header

    def runs(self) -> dict[int, int]:
        """Where each unbroken run of samples begins: by its index in the file, that in the
        recorder's stream."""
        offset = self._whole(self.about, "core:offset", 0, 0, _MAX_INDEX)
        starts = [
            self._whole(each, "core:sample_start", offset, 0, _MAX_INDEX) for each in self.captures
        ]
        # SigMF's indices include the offset. Where one is below it, they count from the file.
        base = offset if min(starts, default=offset) >= offset else 0
        found, ahead = {0: offset}, offset
        captures = sorted(zip(starts, self.captures, strict=True), key=itemgetter(0))
        for start, capture in captures:
            if capture.get("core:global_index") is not None:
                index = self._whole(capture, "core:global_index", 0, 0, _MAX_INDEX)
                if index - (start - base) != ahead:
                    ahead = index - (start - base)
                    place = 0 if start == captures[0][0] else start - base
                    found[place] = place + ahead
        return found

    def stored(self, first: int, size: int) -> bytes:
        """Up to `size` bytes from sample `first` on, once reading is over. A pipe gives none."""
        try:
            self._file.seek(self._header + first * self._piece[0].nbytes)
            return self._file.read(size)
        except (OSError, *archives.DAMAGE):
            return b""

    def skip(self, count: int) -> None:
        """Pass over this many samples."""
        while count > 0 and (taken := len(self._take(count))):
            count -= taken

    def read(self, rows: Sequence[Complex], at: int, most: int) -> int:
        """Put up to PIECE samples into an array for each channel. Fewer than asked is the end.

        rows: (room,) each, filled from index `at`.
        """
        parts = to_floats(self._take(most))
        deinterleave(parts.view(SAMPLE), rows, at)
        return len(parts)

    def _take(self, most: int) -> np.ndarray:
        width = self._piece[0].nbytes
        piece = self._piece[: max(min(most, self._left // width), 0)]
        try:
            size = self._file.readinto(piece.view(np.uint8).reshape(-1))  # type: ignore[attr-defined]
        except archives.DAMAGE:
            size = self._left = 0
        self._left -= size
        return piece[: size // width]


def _without_notes(entries: dict[str, Any]) -> dict[str, Any] | None:
    """A long run has a note for each of very many frames, and the receiver must not use them."""
    return None if "harqcomb:frame" in entries else entries
