"""A cheaper way from GNU Radio's scheduler into Python than its own, which takes 100 us a call."""

import ctypes
import sys
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from gnuradio import gr
from gnuradio.harqcomb._runtime.pdus import address_in
from harqcomb.simd import Complex

_Memory: Any = ctypes.c_char * (sys.maxsize // 2)  # one type for buffers of any length
_hold_state = ctypes.PYFUNCTYPE(ctypes.c_int)(("PyGILState_Ensure", ctypes.pythonapi))
_free_state = ctypes.PYFUNCTYPE(None, ctypes.c_int)(("PyGILState_Release", ctypes.pythonapi))


def _samples(capsule: Any, count: int) -> Complex:
    return np.frombuffer(_Memory.from_address(address_in(capsule, None)), np.complex64, count)


class Gateway(gr.basic_block):
    """A block with streams of complex samples, or none. Subclasses give `general_work`."""

    def __init__(self, name: str, inputs: int, outputs: int) -> None:
        super().__init__(name, [np.complex64] * inputs, [np.complex64] * outputs)
        self._held_states: dict[int, int] = {}

    def start(self) -> bool:
        """Python would otherwise make a state for the block's thread, with a newly mapped stack,
        for each call."""
        if threading.get_ident() not in self._held_states:
            self._held_states[threading.get_ident()] = _hold_state()
        return True

    def stop(self) -> bool:
        if threading.get_ident() in self._held_states:
            _free_state(self._held_states.pop(threading.get_ident()))
        return True

    def handle_general_work(
        self, room: int, counts: Sequence[int], inputs: Sequence[Any], outputs: Sequence[Any]
    ) -> int:
        """GNU Radio's own defines a class for each port in each call. Collecting those holds up
        every block."""
        rows = [_samples(capsule, count) for capsule, count in zip(inputs, counts, strict=False)]
        return int(self.general_work(rows, [_samples(capsule, room) for capsule in outputs]))
