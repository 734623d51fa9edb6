"""Park, "Post-Cancellation-Based LLR Refining for MIMO Multiple ARQ Systems"."""

from collections import deque

import numpy as np

from harqcomb.harq.reception import Reception
from harqcomb.harq.rx.symbol_buffer import SymbolBuffer


class Refiner:
    """After decoding, cancels the packets that passed from recent transmissions, and replaces the
    stored LLRs of those that will be sent again. One serves one process.

    Every transmission is kept. The paper's Table 1 keeps one only if it refines it at once, and so
    loses many of the chances to look back.
    """

    def __init__(self, depth: int) -> None:
        self._recent: deque[SymbolBuffer] = deque(maxlen=depth)

    def refine(self, reception: Reception) -> None:
        settings, heard, passed = reception.settings, reception.soft.heard, reception.blocks.passed
        self._recent.appendleft(reception.symbols.fork())
        going_on = reception.blocks.pending & (reception.transmission.rounds < settings.rounds - 1)
        for age, symbols in enumerate(self._recent):
            sent = heard > age
            # Later transmissions can look back at this one only through packets that go on.
            useful = (going_on & sent).any(axis=1, keepdims=True)
            changed = reception.cancel(symbols, passed & sent & useful).any(axis=1, keepdims=True)
            # Wrong decisions may have been cancelled from the newest LLRs, even if none passed.
            wanted = going_on & sent & (changed | (age == 0 and settings.cancellation != "none"))
            if not wanted.any():
                continue
            reception.detector.detect(
                symbols.belief, wanted, reception.soft.llrs(age), symbols.rounds
            )
            left = (~symbols.known).sum(axis=1)[wanted.any(axis=1)] * settings.layers_per_packet
            reception.work["refinings"] += int(wanted.sum())
            reception.work["refining_operations"] += int(np.sum(left**2 * (left + settings.rx)))
