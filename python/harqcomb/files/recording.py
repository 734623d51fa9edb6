"""Writing SigMF recordings, with the antennas as interleaved channels."""

import json
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from types import TracebackType
from typing import Any, Self

from sigmf import sigmffile

from harqcomb.files.datasets import recording_paths
from harqcomb.files.interleaving import PIECE, interleave
from harqcomb.files.logs import plain
from harqcomb.files.partial import PartialFile, commit_pair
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
        """rows: a (samples,) array for each channel. Gives their length."""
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
