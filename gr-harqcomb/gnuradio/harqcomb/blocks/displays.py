"""The receiver's ports for stock displays, and for other programs."""

import json
import time
from typing import Any

import numpy as np
import pmt

from gnuradio.harqcomb._runtime import pdus
from gnuradio.harqcomb.blocks.base import Block
from gnuradio.harqcomb.blocks.probe import SymbolProbe
from harqcomb.harq.grant import Slot, Verdict
from harqcomb.harq.transport import Transport

NUMBER_PORTS = "snr", "goodput", "rounds"
_REFRESH_SECONDS = 0.2  # a display's message queue has no bound, and its drawing is slow
_COPIES = 16  # of a number: a Number Sink waits until it has a whole SIMD register of floats


class Displaying(Block):
    """A block with the ports `symbols`, `snr`, `goodput`, `rounds`, `acks` and `view`.

    Subclasses count `_delivered_bytes`, and give `samples` and `delivered_by_round` as counters.
    """

    _transport: Transport
    _delivered_bytes: int

    def _add_displays(self) -> None:
        self._add_outputs("symbols", *NUMBER_PORTS, "acks", "view")
        self._probe: SymbolProbe | None = None
        self._symbols_due: dict[int, float] = {}
        self._numbers_due, self._snrs = 0.0, list[float]()
        self._shown = np.zeros(4)  # `_totals` when the numbers last left

    def _open_displays(self) -> None:
        """At the start, and whenever the combiner may have changed."""
        self._probe = SymbolProbe(self._transport) if self._connected("symbols") else None
        self._shows_numbers = any(map(self._connected, NUMBER_PORTS))
        self._publish("view", self.alias_pmt())

    def _display(self, slot: Slot, verdict: Verdict | None) -> None:
        if self._shows_numbers:
            self._snrs.append(float(slot.measured.snr))
        if verdict is not None and self._connected("acks"):
            self._publish_acks(slot, verdict)
        for sent, symbols in self._probe.see(slot) if self._probe else ():
            if (now := time.monotonic()) >= self._symbols_due.get(sent, 0):
                self._symbols_due[sent] = now + _REFRESH_SECONDS
                meta = pdus.with_entries(pmt.make_dict(), {"round": sent + 1})
                self._publish("symbols", pmt.cons(meta, pdus.to_vector(symbols)))

    def _publish_acks(self, slot: Slot, verdict: Verdict) -> None:
        grant = slot.grant
        decoded = self._transport.decoded(slot.transmission, verdict.passed).ravel().tolist()
        entries: dict[str, Any] = {
            name: getattr(grant, name)
            for name in ("session", "frame", "process", "packets", "rounds")
        }
        entries["acks"] = tuple(
            "none" if sent < 0 else "ack" if whole else "nack"
            for sent, whole in zip(grant.rounds, decoded, strict=True)
        )
        line = np.frombuffer(f"{json.dumps(entries)}\n".encode(), np.uint8)
        meta = pdus.with_entries(pmt.make_dict(), entries)
        self._publish("acks", pmt.cons(meta, pdus.to_vector(line)))

    def _totals(self) -> np.ndarray:
        """(4,): samples, bytes, packets, and the rounds that those took."""
        counters = self.counters()
        packets = np.array(counters["delivered_by_round"])
        rounds = packets @ np.arange(1, len(packets) + 1)
        return np.array([counters["samples"], self._delivered_bytes, packets.sum(), rounds])

    def _publish_numbers(self, *, regardless: bool = False) -> None:
        """Each is a mean over the time since the last."""
        if not self._shows_numbers or (time.monotonic() < self._numbers_due and not regardless):
            return
        self._numbers_due, totals = time.monotonic() + _REFRESH_SECONDS, self._totals()
        samples, size, packets, rounds = totals - self._shown
        numbers = {}
        if samples:
            numbers["goodput"] = 8e-6 * size / samples * self._transport.settings.sample_rate
        if packets:
            numbers["rounds"] = rounds / packets
        if self._snrs:
            numbers["snr"] = np.mean(self._snrs)
        self._shown, self._snrs = totals, []
        for name, value in numbers.items():
            number = pdus.to_vector(np.full(_COPIES, value, np.float32))
            self._publish(name, pmt.cons(pmt.make_dict(), number))
