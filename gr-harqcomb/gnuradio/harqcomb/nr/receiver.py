"""The NR Receiver block."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from gnuradio.harqcomb._runtime import pdus
from gnuradio.harqcomb._runtime.pdus import MalformedError, Pmt
from gnuradio.harqcomb.blocks.samples import SampleSink
from harqcomb.nr import Carrier, NrResult
from harqcomb.nr.stream import SlotStream
from harqcomb.settings import SettingsError


class NrReceiver(SampleSink):
    """Decodes PUSCH or PDSCH from samples that start with a slot, as messages on `grants` say.

    first_slot: the number in its frame of the stream's first slot. settings: of the receiver.
    """

    def __init__(
        self, carrier: Carrier, antennas: int = 1, *, first_slot: int = 0, **settings: Any
    ) -> None:
        self._stream = SlotStream(
            carrier, antennas, first_slot, self._report, self._refuse, settings
        )
        super().__init__("NR Receiver", self._stream.antennas, self._stream.push, self._stream.skip)
        self._counts = {"transmissions": 0, "packets_delivered": 0, "grants_refused": 0}
        self._add_input("grants", self._on_grants)
        self._add_outputs("pdus", "measurements")

    def counters(self) -> dict[str, Any]:
        return self._counts | super().counters()

    def _on_grants(self, message: Pmt) -> None:
        try:
            given = pmt.to_python(message)
        except (ValueError, TypeError, RuntimeError):
            given = None
        grants = [given] if isinstance(given, dict) else given
        is_list = isinstance(grants, list | tuple) and len(grants) > 0
        if not (is_list and all(isinstance(each, dict) for each in grants)):
            raise MalformedError("is not a grant as a dictionary, nor a list of them")
        self._stream.schedule(grants)

    def _refuse(self, grants: int, cause: SettingsError) -> None:
        if not self._counts["grants_refused"]:
            self._warn(f"refusing grants. The first: {cause}")
        self._counts["grants_refused"] += grants

    def _report(self, index: int, results: Sequence[NrResult]) -> None:
        for result in results:
            known = {key: value for key, value in result._asdict().items() if value is not None}
            del known["note"]
            payload = pdus.to_vector(np.frombuffer(known.pop("payload", b""), np.uint8))
            pdu = pmt.cons(pdus.with_entries(pmt.make_dict(), known | {"index": index}), payload)
            self._counts["transmissions"] += 1
            self._publish("measurements", pdu)
            if result.passed and not result.passed_earlier:
                self._counts["packets_delivered"] += 1
                self._publish("pdus", pdu)

    def _upstream_done(self) -> None:
        """The grants may end long before their samples come."""

    def _flush(self) -> None:
        self._handle_queued()
        self._stream.finish()
