"""The PDU that carries one frame between blocks. docs/blocks.md describes the layouts."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pmt

from gnuradio.harqcomb._runtime import pdus
from gnuradio.harqcomb._runtime.pdus import MalformedError, Pmt
from harqcomb.harq.grant import NO_ROUND, Grant, Transmission
from harqcomb.link.framing import Framing
from harqcomb.link.header import NUMBERS
from harqcomb.modem.hopping import STEPS, Hop
from harqcomb.settings import SettingsError
from harqcomb.simd import Mask

_KEYS: tuple[str, ...] = ("kind", "sequence", "session", "frame", "process", "packets", "rounds")
_KEYS += ("passed", "wanted", "overdue", "again", "hop", "start", "age", "decisions")


class FramePdu(NamedTuple):
    """A frame's PDU, checked against the link.

    sequence: the count of frames at the block that made it. blocks: (blocks, streams), the code
    blocks that are worth working on; in `packets` and `verdict`, those that have passed.
    data: None if the frame only passes through, as a poll does. again: in a verdict, that another
    pass over the frame is due; in other kinds, that this is such a pass.
    start: its first sample, or 0. age: in a pass of LLR refining, how many transmissions ago.
    decisions: in a verdict for CSHIC, (blocks, streams, n) bits.
    """

    meta: Pmt
    grant: Grant
    transmission: Transmission
    sequence: int
    overdue: bool
    blocks: Mask
    data: np.ndarray | None
    again: bool
    start: int
    age: int | None
    decisions: np.ndarray | None


class FrameFormat:
    """Makes and reads the frame PDUs of one link."""

    def __init__(self, framing: Framing) -> None:
        self._settings, layout = framing.settings, framing.transport.widest
        self._hop_kinds = framing.first_hop.kinds
        self._transmission = framing.transport.transmission
        self._blocks = blocks = layout.shape
        vectors, layers = layout.vectors, layout.layers
        self._layouts: dict[str, tuple[type, tuple[int, ...]]] = {
            "symbols": (np.complex64, (layers, vectors)),
            "observation": (np.complex64, (vectors, framing.rows, layers + 1)),
            "belief": (np.complex64, (vectors, layers, layers + 1)),
            "llrs": (np.float32, (*blocks, layout.coded_bits)),
            "codewords": (np.float32, (*blocks, layout.code.n)),
            "packets": (np.uint8, (*blocks, layout.payload_size)),
            "verdict": (np.uint8, (*blocks, layout.payload_size)),
            "sent": (np.uint8, (0,)),
        }

    def pdu(self, kind: str, meta: Pmt, data: np.ndarray | None = None, **more: Any) -> Pmt:
        vector = pdus.to_vector(np.empty(0, self._layouts[kind][0]) if data is None else data)
        return pmt.cons(pdus.with_entries(meta, {"kind": kind, **more}), vector)

    def blank(self, kind: str, meta: Pmt, **more: Any) -> tuple[Pmt, np.ndarray]:
        """A PDU of zeros, and a view to fill it through, which saves copying a large array."""
        vector, data = pdus.new_vector(*self._layouts[kind])
        return pmt.cons(pdus.with_entries(meta, {"kind": kind, **more}), vector), data

    def read(self, kind: str, pdu: Pmt) -> FramePdu:
        meta, vector = pdus.split(pdu)
        # A list of pairs can be read like a dictionary, but nothing can be added to it.
        entries = pdus.entries(meta, *_KEYS) if pmt.is_dict(meta) else {}
        if not pmt.eq(entries.get("kind", pmt.PMT_NIL), pdus.symbol(kind)):
            raise MalformedError(f"is not of kind {kind}")
        grant = self._grant(entries)
        transmission = self._transmission(grant)
        blocks, decoded = transmission.active, kind in ("packets", "verdict")
        key = "passed" if decoded else "wanted"
        if decoded or key in entries:
            mask = pdus.view(entries.get(key, pmt.PMT_NIL), np.uint8, self._blocks)
            blocks = blocks & (mask != 0)
        data = decisions = None
        age = _whole(entries["age"], "age", 0, self._settings.refine) if "age" in entries else None
        if kind == "verdict" and "decisions" in entries:
            decisions = pdus.view(entries["decisions"], np.uint8, self._layouts["codewords"][1])
        filled = not grant.is_poll if kind == "packets" else blocks.any()
        filled &= kind != "codewords" or age is None
        if pmt.length(vector) if kind == "verdict" else filled:
            data = pdus.view(vector, *self._layouts[kind])
            _check_values(data)
        sequence = _whole(entries.get("sequence"), "sequence", 0, 2**63)
        overdue, again = _flag(entries, "overdue"), _flag(entries, "again")
        start = _whole(entries["start"], "start", -(2**63), 2**63) if "start" in entries else 0
        more = data, again, start, age, decisions
        return FramePdu(meta, grant, transmission, sequence, overdue, blocks, *more)

    def _grant(self, entries: Mapping[str, Pmt]) -> Grant:
        settings, streams = self._settings, self._blocks[1]

        def each_stream(key: str, low: int, high: int) -> tuple[int, ...]:
            values = entries.get(key, pmt.PMT_NIL)
            if not pmt.is_tuple(values) or pmt.length(values) != streams:
                raise MalformedError(f"has no tuple of {streams} {key}")
            places = range(streams)
            return tuple(_whole(pmt.tuple_ref(values, i), key, low, high) for i in places)

        return Grant(
            _whole(entries.get("session"), "session", 0, NUMBERS),
            _whole(entries.get("frame"), "frame", 0, NUMBERS),
            _whole(entries.get("process"), "process", 0, settings.processes),
            each_stream("packets", 0, NUMBERS),
            each_stream("rounds", NO_ROUND, settings.rounds),
            hop=self._hop(entries),
        )

    def _hop(self, entries: Mapping[str, Pmt]) -> Hop:
        """A PDU gives the step, and the block's own settings the kinds."""
        if "hop" not in entries:
            return Hop()
        step = _whole(entries["hop"], "hop", 0, STEPS)
        return Hop(self._hop_kinds, step if self._hop_kinds else 0)


def _whole(value: Pmt | None, key: str, low: int, high: int) -> int:
    number = pmt.to_long(value) if value is not None and pmt.is_integer(value) else high
    if not low <= number < high:
        raise MalformedError(f"has no {key} from {low} to {high - 1}")
    return int(number)


def _flag(entries: Mapping[str, Pmt], key: str) -> bool:
    if key in entries and not pmt.is_bool(entries[key]):
        raise MalformedError(f"has an {key} that is neither true nor false")
    return key in entries and bool(pmt.to_bool(entries[key]))


def _is_finite(values: np.ndarray) -> bool:
    return math.isfinite(values.max()) and math.isfinite(values.min())


def _check_values(data: np.ndarray) -> None:
    if data.dtype == np.complex64 and not _is_finite(data.view(np.float32)):
        raise MalformedError("holds values that are not finite")
    if data.dtype == np.float32 and math.isnan(data.max()):
        raise MalformedError("holds LLRs that are not numbers")


def check_fits_a_pdu(framing: Framing, advice: str) -> None:
    """Refuse a link whose frames of symbols a PDU cannot describe."""
    if not framing.transport.is_fixed:
        raise SettingsError(f"a frame's PDU cannot say what adapt chose: {advice}.")
    if framing.is_elastic:
        raise SettingsError(
            f"a frame's PDU has one packet on each stream, and ack-groups has several: {advice}."
        )


def check_answers(answer: FramePdu, published: int) -> None:
    """published: how many frames the block that takes the answer has given out."""
    if answer.sequence >= published:
        raise MalformedError(f"answers frame {answer.sequence}, and only {published} have left")


def check_same_frame(later: FramePdu, first: FramePdu) -> None:
    if later.grant != first.grant:
        raise MalformedError(f"has the sequence of another frame, {first.sequence}")


def grant_meta(grant: Grant, **more: Any) -> Pmt:
    fields = grant._asdict()
    if mcs := fields.pop("mcs"):
        fields["choices"] = mcs
    if fields.pop("hop").kinds:
        fields["hop"] = grant.hop.step
    return pdus.with_entries(pmt.make_dict(), fields | more)
