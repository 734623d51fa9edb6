"""The Frame Logger block."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pmt

from gnuradio.harqcomb._runtime import pdus
from gnuradio.harqcomb._runtime.pdus import MalformedError, Pmt
from gnuradio.harqcomb.blocks.base import Block
from harqcomb.files.logs import ArrayLog, LineLog
from harqcomb.settings import SettingsError

_MAX_QUEUED = 4096
_WHOLE, _REAL = ("session", "frame", "process", "start"), ("snr", "cfo", "clock_offset")
_APART = "sinr", "interference"  # a source of measurements need not give these


class FrameLogger(Block):
    """Writes what leaves a receiver's `measurements` and `channel` ports.

    measurements: a file for a line of JSON a frame. channel: a .npy file, (frames, subcarriers,
    rx, tx). note: called with each frame's measurements.
    """

    def __init__(
        self,
        measurements: str | Path | None = None,
        channel: str | Path | None = None,
        *,
        note: Callable[[dict[str, Any]], object] | None = None,
    ) -> None:
        if measurements and channel and Path(measurements).resolve() == Path(channel).resolve():
            raise SettingsError(f"measurements and channel cannot both go to {channel}.")
        super().__init__("Frame Logger")
        self._lines = LineLog(measurements) if measurements else None
        self._arrays = ArrayLog(channel) if channel else None
        self._note, self._refused = note, 0
        self._shape: tuple[int, ...] = ()
        self._add_input("measurements", self._on_measurements)
        self._add_input("channel", self._on_channel)

    def counters(self) -> dict[str, Any]:
        return {"pdus_refused": self._refused} | super().counters()

    def _keeps_up(self, port: str) -> bool:
        if self.nmsgs(pmt.intern(port)) <= _MAX_QUEUED:
            return True
        self._refused += 1
        self._warn("the disk cannot keep up, so the logs lack some frames.")
        return False

    def _on_measurements(self, pdu: Pmt) -> None:
        meta, vector = pdus.split(pdu)
        entries = pdus.entries(meta, *_WHOLE, *_REAL, "packets", "rounds", "passed", *_APART)
        frame: dict[str, Any] = {key: _number(entries, key) for key in _WHOLE + _REAL}
        frame |= {key: _integers(entries, key) for key in ("packets", "rounds")}
        frame["noise"] = pdus.view(vector, np.float32).tolist()
        if not frame["noise"] or len(frame["packets"]) != len(frame["rounds"]):
            raise MalformedError("lacks the noise, or has not as many packets as rounds")
        if "sinr" in entries:
            frame["sinr"] = _number(entries, "sinr")
        if "interference" in entries:
            frame["interference"] = pdus.view(entries["interference"], np.float32).tolist()
        if "passed" in entries:
            passed = pdus.view(entries["passed"], np.uint8)
            streams = len(frame["rounds"])
            if not len(passed) or len(passed) % streams:
                raise MalformedError(f"has a passed that does not fit {streams} streams")
            frame["decoded"] = [bool(passed[each::streams].all()) for each in range(streams)]
        if self._note:
            self._note(frame)
        if self._lines and self._keeps_up("measurements"):
            self._lines.add(frame)

    def _on_channel(self, pdu: Pmt) -> None:
        meta, vector = pdus.split(pdu)
        shape = _integers(pdus.entries(meta, "shape"), "shape")
        if len(shape) != 3 or min(shape) < 1:
            raise MalformedError("has a shape that is not (subcarriers, rx, tx)")
        estimate = pdus.view(vector, np.complex64, shape)
        self._shape = self._shape or shape
        if shape != self._shape:
            raise MalformedError(f"has the shape {shape}, and those before it {self._shape}")
        if self._arrays and self._keeps_up("channel"):
            self._arrays.add(estimate)

    def _close(self) -> None:
        for log in (self._lines, self._arrays):
            if log:
                self._guarded(log.flush)


def _number(entries: dict[str, Pmt], key: str) -> float:
    value = entries.get(key, pmt.PMT_NIL)
    if pmt.is_integer(value):
        return int(pmt.to_long(value))
    if key not in _WHOLE and pmt.is_real(value):
        return float(pmt.to_double(value))
    raise MalformedError(f"has no {'whole number' if key in _WHOLE else 'number'} as its {key}")


def _integers(entries: dict[str, Pmt], key: str) -> tuple[int, ...]:
    value = entries.get(key, pmt.PMT_NIL)
    items = [
        pmt.tuple_ref(value, i) for i in range(pmt.length(value) if pmt.is_tuple(value) else 0)
    ]
    if not items or not all(map(pmt.is_integer, items)):
        raise MalformedError(f"has no tuple of {key}")
    return tuple(map(pmt.to_long, items))
