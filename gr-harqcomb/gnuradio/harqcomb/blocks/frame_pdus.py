"""The PDU that carries one frame between blocks. docs/blocks.md describes the layouts."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pmt

from gnuradio.harqcomb._runtime import pdus
from gnuradio.harqcomb._runtime.pdus import MalformedError, Pmt
from harqcomb.combining.triangular import TriangularBelief
from harqcomb.harq.grant import NO_ROUND, Grant, Slot, Transmission
from harqcomb.link.framing import Framing
from harqcomb.link.header import NUMBERS
from harqcomb.modem.hopping import STEPS, Hop
from harqcomb.observation import Observation
from harqcomb.settings import SettingsError
from harqcomb.simd import Mask

_KEYS: tuple[str, ...] = ("kind", "sequence", "session", "frame", "process", "packets", "rounds")
_KEYS += ("passed", "wanted", "overdue", "again", "hop", "start", "age", "decisions")
_DECODED = "packets", "verdict"  # the kinds that say which blocks have passed
FrameData: TypeAlias = np.ndarray | Observation | TriangularBelief


class _Metadata(NamedTuple):
    """The entries of a frame's PDU, parsed and checked.

    sequence: the count of frames at the block that made it. again: in a verdict, that another pass
    over the frame is due; in other kinds, that this is such a pass.
    start: its first sample, or 0. age: in a pass of LLR refining, how many transmissions ago.
    decisions: in a verdict for CSHIC, (blocks, streams, n) bits.
    """

    kind: str
    grant: Grant
    transmission: Transmission
    sequence: int
    overdue: bool
    again: bool = False
    start: int = 0
    age: int | None = None
    wanted: Mask | None = None
    passed: Mask | None = None
    decisions: np.ndarray | None = None


class FramePdu(NamedTuple):
    """A frame's PDU, checked against the link.

    meta, added, said: as in a `Draft`. blocks: (blocks, streams), the code blocks that are worth
    working on; in `packets` and `verdict`, those that have passed.
    data: None if the frame only passes through, as a poll does.
    """

    meta: Pmt
    added: dict[str, Any]
    said: _Metadata
    blocks: Mask
    data: FrameData | None = None

    @property
    def array(self) -> np.ndarray | None:
        """`data`, of a kind that is neither an observation nor a belief."""
        assert self.data is None or isinstance(self.data, np.ndarray)
        return self.data


class Draft(NamedTuple):
    """A frame's PDU that has yet to be made of PMTs. Between stages it need never be.

    meta, added: its metadata is the first with the entries of the second. said: that as parsed.
    data: nobody writes to it again. An observation or a belief may stay as the kernels have it.
    """

    form: "FrameFormat"
    meta: Pmt
    added: dict[str, Any]
    said: _Metadata
    data: FrameData | None

    def pdu(self) -> Pmt:
        data = self.data
        if not (data is None or isinstance(data, np.ndarray)):
            data.to_matrices(matrices := self.form.zeros(self.said.kind))
            data = matrices
        return self.form.pdu(meta=self.meta, data=data, **self.added)


class FrameFormat:
    """Makes and reads the frame PDUs of one link."""

    def __init__(self, framing: Framing) -> None:
        self._settings, layout = framing.settings, framing.transport.widest
        self._framing, self._hop_kinds = framing, framing.first_hop.kinds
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

    def zeros(self, kind: str) -> np.ndarray:
        """The data of a PDU, to fill in."""
        dtype, shape = self._layouts[kind]
        return np.zeros(shape, dtype)

    def first_draft(self, slot: Slot, meta: Pmt, sequence: int, overdue: bool) -> Draft:
        """The `observation` of a slot. meta: holds its grant and start, and the last two."""
        grant, data = slot.grant, None
        as_read = Grant(*grant[:5], hop=self._hop(grant.hop.step if grant.hop.kinds else None))
        if not grant.is_poll:
            seen = slot.observation
            data = Observation(seen.received.copy(), seen.channel.copy(), seen.vectors)
        first = "observation", as_read, slot.transmission, sequence, overdue
        said = _Metadata(*first, start=slot.measured.start)
        return Draft(self, meta, {"kind": "observation"}, said, data)

    def draft(
        self, kind: str, frame: FramePdu, data: FrameData | None = None, **more: Any
    ) -> Draft:
        """The next PDU of a frame. more: entries that it adds or changes."""
        added = frame.added | more | {"kind": kind}
        return Draft(self, frame.meta, added, frame.said._replace(kind=kind, **more), data)

    def read(self, kind: str, pdu: Pmt | Draft) -> FramePdu:
        if not isinstance(pdu, Draft):
            meta, vector = pdus.split(pdu)
            frame = _frame(meta, {}, self._parse(kind, meta))
            if not (pmt.length(vector) if kind == "verdict" else _needs_data(frame)):
                return frame
            _check_values(data := pdus.view(vector, *self._layouts[kind]))
            return frame._replace(data=data)
        if pdu.form._framing is not self._framing or pdu.added["kind"] != kind:
            return self.read(kind, pdu.pdu())
        frame = _frame(pdu.meta, pdu.added, pdu.said)
        return frame._replace(data=pdu.data) if kind == "verdict" or _needs_data(frame) else frame

    def _parse(self, kind: str, meta: Pmt) -> _Metadata:
        # A list of pairs can be read like a dictionary, but nothing can be added to it.
        entries = pdus.entries(meta, *_KEYS) if pmt.is_dict(meta) else {}
        if not pmt.eq(entries.get("kind", pmt.PMT_NIL), pdus.symbol(kind)):
            raise MalformedError(f"is not of kind {kind}")

        def mask(key: str) -> Mask | None:
            return pdus.view(entries[key], np.uint8, self._blocks) != 0 if key in entries else None

        def whole(key: str, low: int, high: int) -> int | None:
            return _whole(entries[key], key, low, high) if key in entries else None

        grant, decisions = self._grant(entries), None
        if kind == "verdict" and "decisions" in entries:
            decisions = pdus.view(entries["decisions"], np.uint8, self._layouts["codewords"][1])
        return _Metadata(
            kind=kind,
            grant=grant,
            transmission=self._transmission(grant),
            sequence=_whole(entries.get("sequence"), "sequence", 0, 2**63),
            overdue=_flag(entries, "overdue"),
            again=_flag(entries, "again"),
            start=whole("start", -(2**63), 2**63) or 0,
            age=whole("age", 0, self._settings.refine),
            wanted=None if kind in _DECODED else mask("wanted"),
            passed=mask("passed") if kind in _DECODED else None,
            decisions=decisions,
        )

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
            hop=self._hop(_whole(entries["hop"], "hop", 0, STEPS) if "hop" in entries else None),
        )

    def _hop(self, step: int | None) -> Hop:
        """A PDU gives the step, if any, and the block's own settings the kinds."""
        if step is None:
            return Hop()
        return Hop(self._hop_kinds, step if self._hop_kinds else 0)


def _frame(meta: Pmt, added: dict[str, Any], said: _Metadata) -> FramePdu:
    """Without its data."""
    blocks, mask = said.transmission.active, said.passed if said.kind in _DECODED else said.wanted
    if mask is not None:
        blocks = blocks & mask
    elif said.kind in _DECODED:
        raise MalformedError("does not say which blocks have passed")
    return FramePdu(meta, added, said, blocks)


def _needs_data(frame: FramePdu) -> bool:
    if frame.said.kind == "packets":
        return not frame.said.grant.is_poll
    is_refined = frame.said.kind == "codewords" and frame.said.age is not None
    return np.count_nonzero(frame.blocks) > 0 and not is_refined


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
    if answer.said.sequence >= published:
        raise MalformedError(
            f"answers frame {answer.said.sequence}, and only {published} have left"
        )


def check_same_frame(later: FramePdu, first: FramePdu) -> None:
    if later.said.grant != first.said.grant:
        raise MalformedError(f"has the sequence of another frame, {first.said.sequence}")


def grant_meta(grant: Grant, **more: Any) -> Pmt:
    fields = grant._asdict()
    if mcs := fields.pop("mcs"):
        fields["choices"] = mcs
    if fields.pop("hop").kinds:
        fields["hop"] = grant.hop.step
    return pdus.with_entries(pmt.make_dict(), fields | more)
