"""How stages pass PDUs to each other without a change of thread."""

import threading
from collections import deque
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
import pmt

from gnuradio.harqcomb._runtime import pdus, supervision
from gnuradio.harqcomb.blocks.base import Block
from gnuradio.harqcomb.blocks.frame_pdus import Draft

_RELAYED_PORTS = "out", "verdict"
_KEPT_BY_MALLOC = 16 << 20


class _Errands(threading.local):
    """What the present thread has yet to pass on. depth: how many blocks it is in."""

    def __init__(self) -> None:
        self.waiting: deque[tuple[Relay, str, Draft]] = deque()
        self.depth = 0


_errands = _Errands()


class Relay(Block):
    """A block whose PDUs, on a port that leads only to others of its kind, bypass the scheduler.

    The thread that drafted a PDU runs the handler that takes it, once its own has returned. Making
    and parsing PMTs, and threads taking turns in one interpreter, take longer than the work.

    _turn: held while any thread is in the block.
    """

    _is_open = False

    def _add_relaying(self) -> None:
        self._turn: AbstractContextManager[Any] = threading.RLock()
        self._followers: dict[str, list[tuple[Relay, str]]] = {}
        # Once glibc has freed so much at a time, it stops returning each frame's PDUs to the
        # system, only to fault their pages in again.
        np.empty(_KEPT_BY_MALLOC, np.uint8)

    def start(self) -> bool:
        started = super().start()
        self._followers = {}
        for name in self._subscribers.keys() & _RELAYED_PORTS:
            aliases = map(pmt.symbol_to_string, map(pmt.car, self._subscribers[name]))
            ports = map(pmt.symbol_to_string, map(pmt.cdr, self._subscribers[name]))
            followers = list(zip(map(supervision.block_called, aliases), ports, strict=True))
            if all(isinstance(each, Relay) and port in each._handlers for each, port in followers):
                self._followers[name] = followers
        # What was queued while the flowgraph stood still must not be overtaken.
        self._is_open = not any(self.nmsgs(pdus.symbol(name)) for name in self._handlers)
        return started

    def stop(self) -> bool:
        with self._turn:
            self._is_open = False
        stopped = super().stop()
        self._followers = {}
        return stopped

    def _relay(self, name: str, draft: Draft) -> None:
        """Publish a frame's PDU."""
        if name in self._followers:
            _errands.waiting += [(*follower, draft) for follower in self._followers[name]]
        else:
            self._publish(name, draft.pdu())

    def _guarded(self, function: Callable[..., Any], *arguments: Any) -> Any:
        _errands.depth += 1
        try:
            with self._turn:
                result = super()._guarded(function, *arguments)
            if _errands.depth == 1:
                self._pass_on()
        finally:
            _errands.depth -= 1
        return result

    def _pass_on(self) -> None:
        """Deliver all that this thread has published, and all that comes of that."""
        while _errands.waiting:
            block, port, draft = _errands.waiting.popleft()
            with block._turn:
                if block._is_open:
                    block._handlers[port](draft)
                else:
                    block._post(pdus.symbol(port), draft.pdu())
