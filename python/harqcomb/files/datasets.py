"""One file of samples, with its metadata if it has any: SigMF, an archive of that, or raw."""

import json
import lzma
import os
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from sigmf import sigmffile

from harqcomb.files.interleaving import PIECE, SAMPLE, deinterleave
from harqcomb.files.transfer import open_input
from harqcomb.settings import SettingsError
from harqcomb.settings.text import read_text
from harqcomb.simd import Complex

TYPES = "cf32", "cf64", "ci32", "ci16", "ci8", "cu32", "cu16", "cu8"
# What GNU Radio, UHD and other recorders call them.
_OTHER_NAMES = {"fc32": "cf32", "cfile": "cf32", "fc64": "cf64"} | {
    f"{letters}{bits}": f"ci{bits}" for letters in ("sc", "cs") for bits in (8, 16)
}
_ARCHIVES = ".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"
_META, _DATA = ".sigmf-meta", ".sigmf-data"
_MAX_METADATA_BYTES = 512 << 20
_DAMAGE = tarfile.TarError, zipfile.BadZipFile, EOFError, zlib.error, lzma.LZMAError


def recording_paths(name: str | Path) -> tuple[Path, Path]:
    """The metadata and data files, from the name of either or the name that they share."""
    if not Path(name).name:
        raise SettingsError(f"{str(name)!r} is not the name of a recording.")
    names = sigmffile.get_sigmf_filenames(name)
    return names["meta_fn"], names["data_fn"]


def is_dataset(name: str) -> bool:
    return any(Path(name + ending).is_file() for ending in ("", _META, *_ARCHIVES))


class Dataset:
    """raw_type: the type of a file that has no metadata. By default its extension says.

    paths: the files that it reads. about, captures: SigMF's global object and captures.
    """

    def __init__(self, name: str, raw_type: str | None, stack: ExitStack) -> None:
        self._file: IO[bytes]
        self.about: dict[str, Any] = {}
        self.captures: list[dict[str, Any]] = []
        self._stack, self._left = stack, 1 << 62
        path, (meta, data) = Path(name), recording_paths(name)
        archives = [Path(name + ending) for ending in _ARCHIVES if Path(name + ending).is_file()]
        if name.endswith(_ARCHIVES):
            self._open_archive(path)
        elif meta.exists() or path == meta or (path == data and not raw_type):
            self._open_pair(meta, data)
        elif path.exists() or raw_type:
            self._open_raw(path, raw_type)
        elif archives:
            self._open_archive(archives[0])
        else:
            self._open_pair(meta, data)
        self.channels = self._whole(self.about, "core:num_channels", 1, 1, 64)
        self._kind = self._sample_type(self.about.get("core:datatype"))
        self._piece = np.empty((PIECE, 2 * self.channels), self._kind["component_dtype"])
        self._skip_header()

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

    def _open_archive(self, path: Path) -> None:
        """The library would unpack a compressed archive into memory, so this reads it in place."""
        self.paths, file = [path], self._stack.enter_context(open_input(path))
        try:
            members = _zip_members(file) if path.suffix == ".zip" else _tar_members(file)
            metas = [n for n in members if n.endswith(_META) and not Path(n).name.startswith("._")]
            if len(metas) != 1:
                raise SettingsError(f"{path} holds the metadata of {len(metas)} recordings, not 1.")
            self._parse(members[metas[0]]().read(_MAX_METADATA_BYTES))
            if (data := metas[0].removesuffix(_META) + _DATA) not in members:
                raise SettingsError(f"{data} is missing from {path}.")
            self._file = self._stack.enter_context(members[data]())
        except _DAMAGE:
            raise SettingsError(f"{path} is not a SigMF archive, or is damaged.") from None
        except RuntimeError:
            raise SettingsError(
                f"{path} has a password, or a compression that Python lacks. Unpack it first."
            ) from None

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

    def _sample_type(self, datatype: Any) -> dict[str, Any]:
        name, _, order = str(datatype).strip().lower().partition("_")
        start = f"{self.paths[0]} has samples of type {datatype!r:.40}"
        if name.startswith("r") and f"c{name[1:]}" in TYPES:
            raise SettingsError(f"{start}, which are real-valued. The receiver needs complex I/Q.")
        if name not in TYPES or order not in ("", "le", "be"):
            raise SettingsError(f"{start}, not one of {', '.join(TYPES)}, with _le or _be.")
        return dict(sigmffile.dtype_info(f"{name}_{order or 'le'}"))

    def _skip_header(self) -> None:
        sizes = [self._whole(each, "core:header_bytes", 0, 0, 1 << 24) for each in self.captures]
        if any(sizes[1:]):
            raise SettingsError(f"{self.paths[0]} has headers between its captures.")
        self._left -= len(self._file.read(sizes[0])) if sizes else 0

    def gaps(self) -> dict[int, int]:
        """How many samples the recorder lost, by the index of the sample that follows them."""
        found, lost = {}, None
        for capture in self.captures:
            if "core:global_index" in capture:
                start = self._whole(capture, "core:sample_start", 0, 0, 1 << 62)
                behind = self._whole(capture, "core:global_index", 0, 0, 1 << 62) - start
                if lost is not None and behind != lost:
                    found[start] = abs(behind - lost)
                lost = behind
        return found

    def read(self, rows: Sequence[Complex], at: int, most: int) -> int:
        """Put up to PIECE samples into an array for each channel. Fewer than asked is the end."""
        width = self._piece[0].nbytes
        piece = self._piece[: max(min(most, self._left // width), 0)]
        try:
            size = self._file.readinto(piece.view(np.uint8).reshape(-1))  # type: ignore[attr-defined]
        except _DAMAGE:
            size = self._left = 0
        self._left -= size
        parts = piece[: size // width].astype("<f4", copy=False)
        if self._kind["is_fixedpoint"]:
            parts *= 2.0 ** (1 - 8 * self._kind["component_size"])
            parts -= float(self._kind["is_unsigned"])
        deinterleave(parts.view(SAMPLE), rows, at)
        return len(parts)


def _zip_members(file: IO[bytes]) -> dict[str, Callable[[], Any]]:
    archive = zipfile.ZipFile(file)
    return {name: partial(archive.open, name) for name in archive.namelist()}


def _tar_members(file: IO[bytes]) -> dict[str, Callable[[], Any]]:
    """For each file in it, a function that opens that file."""
    found = []
    with tarfile.open(fileobj=file) as archive, suppress(*_DAMAGE):
        for member in archive:
            found.append(member)
    # A cut-off archive may still hold what is needed, but its decompressor must start afresh.
    file.seek(0)
    archive = tarfile.open(fileobj=file)  # noqa: SIM115
    return {each.name: partial(archive.extractfile, each) for each in found if each.isfile()}


def _without_notes(entries: dict[str, Any]) -> dict[str, Any] | None:
    """A long run has a note for each of very many frames, and the receiver must not use them."""
    return None if "harqcomb:frame" in entries else entries
