"""What a USRP reports of the bursts that it was given, from gr-uhd's `async_msgs`."""

import bisect
from collections import deque

import pmt

from gnuradio.harqcomb._runtime import pdus
from gnuradio.harqcomb._runtime.pdus import MalformedError, Pmt

_REMEMBERED = 1024  # bursts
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
    """counts: bursts, by fault. A radio reports one for each packet and channel of a burst."""

    def __init__(self) -> None:
        self.counts = dict.fromkeys(_WARNINGS, 0)
        self._starts: deque[float] = deque(maxlen=_REMEMBERED)
        self._last_faulty: dict[str, float] = {}

    def expect(self, start: float) -> None:
        """What is reported from this time on is about a new burst."""
        self._starts.append(start)

    def take(self, message: Pmt, now: float) -> list[str]:
        """Gives a warning for each fault that is news. now: for a message without a time."""
        meta = pmt.cdr(message) if pmt.is_pair(message) else pmt.PMT_NIL
        entries = pdus.entries(meta, "event_code", "time_spec")
        codes, stamp = pdus.items(entries.get("event_code", pmt.PMT_NIL)), entries.get("time_spec")
        if "event_code" not in entries or not all(map(pmt.is_symbol, codes)):
            raise MalformedError("has no list of symbols as its event_code")
        place = bisect.bisect(self._starts, now if stamp is None else _seconds(stamp))
        burst, warnings = self._starts[place - 1] if place else 0.0, []
        for code in codes:
            fault = _FAULTS.get(pmt.symbol_to_string(code))
            if fault and self._last_faulty.get(fault) != burst:
                self._last_faulty[fault] = burst
                self.counts[fault] += 1
                warnings.append(_WARNINGS[fault])
        return warnings
