"""A block's message outputs, kept open until its last message has left."""

import pmt

from gnuradio import gr
from gnuradio.harqcomb._runtime.gateway import SYSTEM
from gnuradio.harqcomb._runtime.pdus import Pmt, items, symbol

_END_NOTICE = pmt.intern("_ended")


class Outlet:
    """The twin of a GNU Radio block, which publishes for it and which the scheduler does not know.

    At the end of a stream, the scheduler tells a block's subscribers "done" before it calls `stop`,
    so they would miss the last messages. While the block runs, the twin holds its subscriptions,
    and is itself the only subscriber. So it also learns whether the block has run to its end, which
    GNU Radio 3.11 offers no other way to ask.

    subscribers: for each port, the pairs of a block's alias and a port that were connected to it
    when the flowgraph last started.
    """

    def __init__(self, block: gr.basic_block) -> None:
        self._block, self._twin = block, gr.basic_block(block.name(), None, None)
        self.subscribers: dict[str, list[Pmt]] = {}
        block.message_port_register_out(_END_NOTICE)
        block.message_port_sub(_END_NOTICE, pmt.cons(self._twin.alias_pmt(), SYSTEM))

    def add(self, name: str) -> None:
        for each in (self._block, self._twin):
            each.message_port_register_out(pmt.intern(name))
        self.subscribers[name] = []

    def publish(self, name: str, message: Pmt) -> None:
        self._twin.message_port_pub(symbol(name), message)

    def open(self) -> None:
        """Take over the block's subscriptions, as it starts."""
        while self._twin.nmsgs(SYSTEM):
            self._twin.delete_head_nowait(SYSTEM)
        for name in self.subscribers:
            self.subscribers[name] = items(self._block.message_subscribers(pmt.intern(name)))
        self._move_subscriptions(self._block, self._twin)

    @property
    def block_is_done(self) -> bool:
        """The block has run to its end since it started, and was not just stopped or locked."""
        return bool(self._twin.nmsgs(SYSTEM))

    def announce_done(self) -> None:
        """Tell the subscribers that no more messages will come."""
        self._twin.notify_msg_neighbors()

    def close(self) -> None:
        """Hand the subscriptions back, so that the flowgraph can be rewired."""
        self._move_subscriptions(self._twin, self._block)

    def _move_subscriptions(self, source: gr.basic_block, target: gr.basic_block) -> None:
        for name, subscribers in self.subscribers.items():
            for subscriber in subscribers:
                source.message_port_unsub(pmt.intern(name), subscriber)
                target.message_port_sub(pmt.intern(name), subscriber)
