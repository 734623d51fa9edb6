"""The way from GNU Radio's scheduler into Python. Its own takes 100 us a call."""

import ctypes
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pmt

from gnuradio import gr
from gnuradio.harqcomb._runtime import lifetime, supervision
from gnuradio.harqcomb._runtime.pdus import Pmt, address_in

#: The port that every block has, and the message on it that says a sender has ended.
SYSTEM = pmt.intern("system")
DONE = pmt.cons(pmt.intern("done"), pmt.from_long(1))

_Buffer: Any = ctypes.c_char * (sys.maxsize // 2)  # one type for buffers of any length
_hold_state = ctypes.PYFUNCTYPE(ctypes.c_int)(("PyGILState_Ensure", ctypes.pythonapi))
_free_state = ctypes.PYFUNCTYPE(None, ctypes.c_int)(("PyGILState_Release", ctypes.pythonapi))


def _items(capsule: Any, kind: type, count: int) -> np.ndarray:
    return np.frombuffer(_Buffer.from_address(address_in(capsule, None)), kind, count)


class Gateway(gr.basic_block):
    """A GNU Radio block with streams, or none. Subclasses give `general_work`."""

    #: A hierarchical block around this one, which flowgraphs connect in its place.
    _shell: gr.hier_block2 | None = None

    def __init__(
        self, name: str, inputs: int, outputs: int, input_type: type, output_type: type
    ) -> None:
        super().__init__(name, [input_type] * inputs, [output_type] * outputs)
        self._input_type, self._output_type = input_type, output_type
        self._output_count = outputs
        self._held_states: dict[int, int] = {}

    def to_basic_block(self) -> Any:
        supervision.supervise(self)
        lifetime.keep_alive(self)
        return self._shell._impl.to_basic_block() if self._shell else super().to_basic_block()

    def start(self) -> bool:
        """Python would otherwise make a state for the block's thread, with a newly mapped stack,
        for each call."""
        if threading.get_ident() not in self._held_states:
            self._held_states[threading.get_ident()] = _hold_state()
        return True

    def stop(self) -> bool:
        # GNU Radio has noted each buffer's size as its maximum, and at the next start any maximum
        # would make it pass over the minimum. A lower one is the user's.
        for port in range(self._output_count):
            if self.max_output_buffer(port) >= self.min_output_buffer(port):
                self.set_max_output_buffer(port, -1)
        if threading.get_ident() in self._held_states:
            _free_state(self._held_states.pop(threading.get_ident()))
        return True

    def handle_general_work(
        self, room: int, counts: Sequence[int], inputs: Sequence[Any], outputs: Sequence[Any]
    ) -> int:
        """GNU Radio's own defines a class for each port in each call. Collecting those holds up
        every block."""
        offered = zip(inputs, counts, strict=False)
        rows = [_items(capsule, self._input_type, count) for capsule, count in offered]
        spaces = [_items(capsule, self._output_type, room) for capsule in outputs]
        return int(self.general_work(rows, spaces))

    def _handle(self, port: str, handler: Callable[[Pmt], None]) -> None:
        """As `set_msg_handler`, for any function. GNU Radio looks it up on the block, by name."""
        handler.__name__ = f"_handle_port_{port}"
        setattr(self, handler.__name__, handler)
        self.set_msg_handler(pmt.intern(port), handler)

    def _queued(self, port: str) -> Iterator[Pmt]:
        """Take the messages that wait at a port now, ahead of the scheduler."""
        name = pmt.intern(port)
        for _ in range(self.nmsgs(name)):
            yield self.delete_head_nowait(name)

    def _mark_done(self) -> None:
        """Have the scheduler end a block that has no input stream."""
        self.system_handler(DONE)

    def _ask_to_end(self) -> None:
        """From another thread, do as a block upstream does when it ends."""
        self._post(SYSTEM, DONE)
