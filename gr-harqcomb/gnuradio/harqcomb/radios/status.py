"""What a USRP reports of the bursts that it was given, from gr-uhd's `async_msgs`."""

from collections import deque

import pmt

from gnuradio.harqcomb._runtime import pdus
from gnuradio.harqcomb._runtime.pdus import MalformedError, Pmt

_REMEMBERED = 1 << 16  # bursts under way
_ROUNDING_SECONDS = 2e-9
_FAULTS = {
    "time_error": "late_bursts",
    "underflow": "underflows",
    "underflow_in_packet": "underflows",
    "seq_error": "sequence_errors",
    "seq_error_in_burst": "sequence_errors",
}
_WARNINGS = {
    "late_bursts": "a burst reached the radio late, and was lost. If that goes on, raise lead.",
    "underflows": "the radio ran out of samples in a burst, which the receiver will count as a CRC "
    "error. If that goes on, raise lead or lower sample-rate.",
    "sequence_errors": "samples were lost on the way to the radio. Check its cable and the MTU.",
}


def _seconds(stamp: Pmt) -> float:
    """UHD's pair of whole seconds and their fraction."""
    parts = (pmt.car(stamp), pmt.cdr(stamp)) if pmt.is_pair(stamp) else (stamp,)
    if not all(pmt.is_number(part) and not pmt.is_complex(part) for part in parts):
        raise MalformedError("has a time_spec that is not a time")
    return float(sum(map(pmt.to_python, parts)))


class BurstFaults:
    """Counts the bursts that had each fault.

    A radio reports a fault for each packet and channel, and stamps it with the time at which it
    noticed. That may be long after a late burst's own time. But it takes bursts in order, and
    acknowledges each that it ends. So when it finds one late, it has missed every burst that was
    due by then and that it has not yet reported on.
    """

    def __init__(self) -> None:
        self.counts = dict.fromkeys(_WARNINGS, 0)
        self._waiting: deque[float] = deque(maxlen=_REMEMBERED)  # the starts of those bursts
        self._reached: float | None = None  # the start of the last burst that was reported on
        self._last_faulty: dict[str, float | None] = {}

    def expect(self, start: float) -> None:
        """A burst is to begin at this time."""
        self._waiting.append(start)

    def take(self, message: Pmt) -> list[str]:
        """Gives a warning for each fault that is news."""
        meta = pmt.cdr(message) if pmt.is_pair(message) else pmt.PMT_NIL
        entries = pdus.entries(meta, "event_code", "time_spec")
        codes, stamp = pdus.items(entries.get("event_code", pmt.PMT_NIL)), entries.get("time_spec")
        if "event_code" not in entries or not all(map(pmt.is_symbol, codes)):
            raise MalformedError("has no list of symbols as its event_code")
        time = None if stamp is None else _seconds(stamp)
        due, warnings = self._reach(time), []
        for fault in filter(None, (_FAULTS.get(pmt.symbol_to_string(code)) for code in codes)):
            if fault == "late_bursts" and self._is_time_of_error(time):
                bursts = due
            else:
                bursts = int(self._last_faulty.get(fault, -1.0) != self._reached)
            if bursts:
                self._last_faulty[fault] = self._reached
                self.counts[fault] += bursts
                warnings.append(_WARNINGS[fault])
        return warnings

    def _reach(self, time: float | None) -> int:
        """Gives the number of waiting bursts that were due by this time, which wait no more."""
        due = 0
        while time is not None and self._waiting and self._waiting[0] <= time + _ROUNDING_SECONDS:
            self._reached, due = self._waiting.popleft(), due + 1
        return due

    def _is_time_of_error(self, time: float | None) -> bool:
        """A stamp that is exactly a burst's own time names that burst alone."""
        if time is None or self._reached is None:
            return False
        return time > self._reached + _ROUNDING_SECONDS
