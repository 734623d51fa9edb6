"""The HARQ Feedback block, the last stage."""

from dataclasses import asdict
from typing import Any

from gnuradio.harqcomb.blocks.frame_pdus import FramePdu
from gnuradio.harqcomb.blocks.outputs import Deliver, Delivering
from gnuradio.harqcomb.stages.base import Stage, staged_framing
from harqcomb.harq.grant import Verdict
from harqcomb.link.delivery import Delivery
from harqcomb.settings import Settings


class HarqFeedback(Stage, Delivering):
    """`packets` in; user `pdus` and `feedback` out, as from the HARQ Receiver.

    It repeats the decoder's `verdict` once a frame is delivered. A demodulator that waits for this
    one is also held back by a slow `deliver`, or a slow reader of the stream of bytes.
    """

    def __init__(
        self,
        settings: Settings | None = None,
        *,
        deliver: Deliver | None = None,
        data: str = "pdus",
        **changes: Any,
    ) -> None:
        framing = staged_framing(settings, changes)
        super().__init__("HARQ Feedback", framing, "packets")
        self._add_outputs("verdict")
        self._add_delivering(Delivery(framing), deliver, data)

    def counters(self) -> dict[str, Any]:
        return asdict(self._delivery.counters) | super().counters()

    def _take(self, frame: FramePdu) -> None:
        if self._is_abandoned:
            self._ask_to_end()
            return
        peer = self._delivery.peers.hear(frame.said.grant.session, frame.said.start)
        verdict = None if frame.array is None else Verdict(frame.blocks, frame.array)
        self._answer(
            self._delivery.accept(peer, frame.said.grant, frame.said.transmission, verdict)
        )
        if self._connected("verdict"):
            self._send("verdict", "verdict", frame)

    def _flush(self) -> None:
        self._deliver_the_rest()
