"""The Frame Logger block."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pmt

from gnuradio.harqcomb import pdus
from gnuradio.harqcomb.block import Block
from gnuradio.harqcomb.pdus import MalformedError, Pmt
from harqcomb.files.logs import ArrayLog, LineLog

_MAX_QUEUED = 4096
_NUMBERS = "session", "frame", "process", "start", "snr", "cfo", "clock_offset"


class FrameLogger(Block):
    """Writes what leaves a receiver's `measurements` and `channel` ports.

    measurements: a file for a line of JSON a frame. channel: a .npy file, (frames, subcarriers,
    rx, tx). note: called with each frame's measurements. dropped: PDUs that a slow disk cost.
    """

    def __init__(
        self,
        measurements: str | Path | None = None,
        channel: str | Path | None = None,
        *,
        note: Callable[[dict[str, Any]], object] | None = None,
    ) -> None:
        super().__init__("Frame Logger")
        self._lines = LineLog(measurements) if measurements else None
        self._arrays = ArrayLog(channel) if channel else None
        self._note, self.dropped = note, 0
        self._add_input("measurements", self._on_measurements)
        self._add_input("channel", self._on_channel)

    def _keeps_up(self, port: str) -> bool:
        if self.nmsgs(pmt.intern(port)) <= _MAX_QUEUED:
            return True
        self.dropped += 1
        self._warn("the disk cannot keep up, so the logs lack some frames.")
        return False

    def _on_measurements(self, pdu: Pmt) -> None:
        meta, vector = pdus.split(pdu)
        entries = pdus.entries(meta)
        if not all(pmt.is_number(entries.get(key, pmt.PMT_NIL)) for key in _NUMBERS):
            raise MalformedError("is not a frame's measurements")
        frame = {key: pmt.to_python(entries[key]) for key in _NUMBERS}
        frame |= {key: _integers(entries, key) for key in ("packets", "rounds")}
        frame["noise"] = pdus.view(vector, np.float32).tolist()
        if "passed" in entries:
            passed = pdus.view(entries["passed"], np.uint8)
            streams = len(frame["rounds"])
            frame["decoded"] = [bool(passed[each::streams].all()) for each in range(streams)]
        if self._note:
            self._note(frame)
        if self._lines and self._keeps_up("measurements"):
            self._lines.add(frame)

    def _on_channel(self, pdu: Pmt) -> None:
        meta, vector = pdus.split(pdu)
        estimate = pdus.view(vector, np.complex64, _integers(pdus.entries(meta), "shape"))
        if self._arrays and self._keeps_up("channel"):
            self._arrays.add(estimate)

    def _close(self) -> None:
        for log in (self._lines, self._arrays):
            if log:
                self._guarded(log.flush)


def _integers(entries: dict[str, Pmt], key: str) -> tuple[int, ...]:
    value = entries.get(key, pmt.PMT_NIL)
    items = [
        pmt.tuple_ref(value, i) for i in range(pmt.length(value) if pmt.is_tuple(value) else 0)
    ]
    if not items or not all(map(pmt.is_integer, items)):
        raise MalformedError(f"has no tuple of {key}")
    return tuple(map(pmt.to_long, items))
