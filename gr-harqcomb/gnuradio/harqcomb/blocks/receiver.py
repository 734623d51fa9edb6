"""The HARQ Receiver block."""

from collections.abc import Iterable, Sequence
from typing import Any

from gnuradio.harqcomb.blocks import warm_up
from gnuradio.harqcomb.blocks.base import live_settings
from gnuradio.harqcomb.blocks.outputs import Deliver, Delivering, Measuring
from harqcomb.harq.grant import Slot, Verdict
from harqcomb.link.receiver import LinkReceiver, Reception
from harqcomb.settings import Settings
from harqcomb.simd import Complex, Mask

# Taking all that the buffers hold would leave the source nowhere to write meanwhile.
_PIECE = 1 << 17


class HarqReceiver(Measuring, Delivering):
    """The whole receiver: a stream in for each antenna; `pdus`, `feedback`, `measurements` and
    `channel` out.

    deliver: called with each PDU's bytes in the block's own thread; their attribute `session` says
    who sent them. Unlike a message port, it holds the stream back while it is busy.
    """

    def __init__(
        self, settings: Settings | None = None, *, deliver: Deliver | None = None, **changes: Any
    ) -> None:
        framing = warm_up.receiving(live_settings(settings, changes))
        super().__init__("HARQ Receiver", inputs=framing.settings.rx)
        self._receiver, self._transport = LinkReceiver(framing), framing.transport
        self._receiver.prepare()
        self._add_delivering(deliver)
        self._add_measuring(self._receiver.finder)

    def counters(self) -> dict[str, Any]:
        return self._receiver.counters() | self._frame_counters()

    def _work(self, inputs: Sequence[Complex], outputs: Sequence[Complex]) -> int:
        count = self._unbroken(min(_PIECE, *map(len, inputs)))
        rows = [row[:count] for row in inputs]
        self._report(self._receiver.push(rows))
        self._consume(rows)
        return 0

    def _flush(self) -> None:
        self._report(self._receiver.flush())
        self._deliver(self._receiver.delivery.flush())

    def _report(self, frames: Iterable[Reception]) -> None:
        for slot, verdict, outcome in frames:
            self._answer(outcome)
            self._measure(
                slot, **({} if verdict is None else {"passed": self._passed(slot, verdict)})
            )

    def _passed(self, slot: Slot, verdict: Verdict) -> Mask:
        """(blocks, streams), or (groups, streams) with ACK groups or unequal blocks."""
        if self._transport.is_aligned and self._transport.groups == 1:
            return verdict.passed
        return self._transport.decoded(slot.transmission, verdict.passed)
