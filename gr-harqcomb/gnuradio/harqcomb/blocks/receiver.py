"""The HARQ Receiver block."""

from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any

from gnuradio.harqcomb.blocks import warm_up
from gnuradio.harqcomb.blocks.base import WORK_DONE, live_settings
from gnuradio.harqcomb.blocks.changes import CHANNEL, RECEIVER, Adjustable
from gnuradio.harqcomb.blocks.displays import Displaying
from gnuradio.harqcomb.blocks.outputs import Deliver, Delivering, Measuring
from harqcomb.harq.grant import Slot, Verdict
from harqcomb.link.framing import Framing
from harqcomb.link.receiver import LinkReceiver, Reception
from harqcomb.settings import Settings
from harqcomb.simd import Complex, Mask

# Taking all that the buffers hold would leave the source nowhere to write meanwhile.
_PIECE = 1 << 17
_WAIT_SECONDS = 3e-4  # for a worker, before looking for new samples again


class HarqReceiver(Measuring, Delivering, Displaying, Adjustable):
    """The whole receiver: a stream in for each antenna; `pdus`, `feedback`, `measurements`,
    `channel` and the ports for displays out.

    data: "pdus", or "stream" for an output of bytes in place of that port. A slow reader holds the
    receiver back, and so the sender.
    deliver: called with each PDU's bytes in the block's own thread; their attribute `session` says
    who sent them. Unlike a message port, it holds the stream back while it is busy.
    workers: processes that demodulate and decode on other cores, while the block finds the next
    frames. "auto" chooses by the number of cores. The results are the same for any number.
    """

    # It follows any hopping, but has to compile the kernels for it.
    _live, _ignored = RECEIVER | {"hopping"}, CHANNEL

    def __init__(
        self,
        settings: Settings | None = None,
        *,
        deliver: Deliver | None = None,
        data: str = "pdus",
        workers: int | str | None = "auto",
        **changes: Any,
    ) -> None:
        framing = warm_up.receiving(live_settings(settings, changes))
        super().__init__("HARQ Receiver", inputs=framing.settings.rx)
        self._receiver, self._transport = LinkReceiver(framing, workers), framing.transport
        self._receiver.prepare()
        self._settings = framing.settings
        self._next: deque[Framing] = deque(maxlen=1)
        self._add_measuring(self._receiver.finder)
        self._add_displays()
        self._add_delivering(self._receiver.delivery, deliver, data)

    def counters(self) -> dict[str, Any]:
        return self._receiver.counters() | self._frame_counters()

    def _open(self) -> None:
        self._open_displays()

    def _adjust(self, settings: Settings) -> None:
        framing = warm_up.receiving(settings)
        if settings.to_mapping("receiver") != self._settings.to_mapping("receiver"):
            self._next.append(framing)

    def _work(self, inputs: Sequence[Complex], outputs: Sequence[Complex]) -> int:
        if self._is_abandoned:
            return WORK_DONE
        if self._next:
            framing = self._next.pop()
            self._receiver.reconfigure(framing)
            self._transport = framing.transport
            self._open_displays()
        # While workers are busy one sample is left, so that the scheduler goes on calling.
        offered = min(map(len, inputs))
        if offered == 1 and self._receiver.is_busy:
            self._report(self._receiver.collect(_WAIT_SECONDS))
            return 0
        leaves = bool(self._receiver.workers) and offered > 1
        count = self._unbroken(min(_PIECE, offered - leaves))
        rows = [row[:count] for row in inputs]
        self._report(self._receiver.push(rows, more=count < offered))
        self._publish_numbers()
        self._consume(rows)
        return 0

    def _flush(self) -> None:
        self._report(self._receiver.flush())
        self._deliver_the_rest()
        self._publish_numbers(regardless=True)

    def _report(self, frames: Iterable[Reception]) -> None:
        for slot, verdict, outcome in frames:
            self._answer(outcome)
            self._display(slot, verdict)
            self._measure(
                slot, **({} if verdict is None else {"passed": self._passed(slot, verdict)})
            )

    def _passed(self, slot: Slot, verdict: Verdict) -> Mask:
        """(blocks, streams), or (groups, streams) with ACK groups or unequal blocks."""
        if self._transport.is_aligned and self._transport.groups == 1:
            return verdict.passed
        return self._transport.decoded(slot.transmission, verdict.passed)
