"""The one receiver, for the simulator and the air."""

from collections import Counter
from functools import partial
from typing import NamedTuple

import numpy as np

from harqcomb.coding.base import Decoder
from harqcomb.detection.base import Detector
from harqcomb.detection.choice import make_detector
from harqcomb.harq.block_decoder import BlockDecoder, new_decoder
from harqcomb.harq.grant import Transmission
from harqcomb.harq.layout import Layout
from harqcomb.harq.reception import Reception
from harqcomb.harq.refining import Refiner
from harqcomb.harq.rx.llr_buffer import SoftBuffer
from harqcomb.harq.rx.memory import Pool, check_memory
from harqcomb.harq.rx.schemes import SCHEMES
from harqcomb.harq.rx.symbol_buffer import SymbolBuffer, combines_symbols
from harqcomb.observation import Observation
from harqcomb.settings import Settings
from harqcomb.simd import Floats, Integers, Mask


class _Process(NamedTuple):
    symbols: SymbolBuffer
    soft: SoftBuffer
    blocks: BlockDecoder
    refiner: Refiner | None


def _new_process(
    settings: Settings, layout: Layout, decoder: Decoder, shared: SymbolBuffer | None
) -> _Process:
    return _Process(
        shared or SymbolBuffer(settings, layout),
        SoftBuffer(settings, layout),
        BlockDecoder(layout, decoder),
        Refiner(settings.refine) if settings.refine else None,
    )


class Receiver:
    """Combiner, detector, LLR buffer, decoder and CRC, for each of a bounded pool of processes.

    detector: one to use in place of that which the settings name.
    work: counts of code blocks detected, decoded and refined, and of decoder iterations.
    """

    def __init__(
        self, settings: Settings, layout: Layout, processes: int, detector: Detector | None = None
    ) -> None:
        check_memory(settings, layout, processes)
        self._settings, self._layout = settings, layout
        self._detector = detector or make_detector(settings, layout.vectors)
        self._decoder = new_decoder(settings, layout)
        # A belief that remembers nothing can serve every process, and then stays in cache.
        shared = None if combines_symbols(settings) else SymbolBuffer(settings, layout)
        # Not a method: that would be a cycle, and keep the buffers until the next collection.
        make = partial(_new_process, settings, layout, self._decoder, shared)
        self._processes = Pool(processes, make)
        self.work: Counter[str] = Counter()

    def prepare(self) -> None:
        """Make every process's buffers. Each takes a frame's time, which a stream cannot spare."""
        self._processes.fill()

    def receive(
        self, process: int, transmission: Transmission, observation: Observation
    ) -> BlockDecoder:
        """Take in one transmission. The result is good until the process's next."""
        symbols, soft, blocks, refiner = self._processes[process]
        blocks.advance(transmission)
        if not np.count_nonzero(blocks.pending):
            return blocks
        observation = self._layout.in_slots(observation, transmission)
        symbols.combine_slots(transmission, observation)
        soft.advance(transmission)
        parts = self._settings, self._layout, self._detector, self.work
        reception = Reception(*parts, transmission, observation, symbols, soft, blocks)
        SCHEMES[self._settings.cancellation](reception)
        if refiner:
            refiner.refine(reception)
        return blocks

    def posteriors(self, process: int, rounds: Integers, wanted: Mask) -> Floats:
        """Decode some blocks of the last transmission again, for the LLRs of the bits sent.

        rounds, wanted: (blocks, streams). Gives (count, coded bits).
        """
        total = self._processes[process].soft.combined(wanted)
        decoded = self._decoder.decode(total.reshape(wanted.size, -1), wanted.ravel(), soft=True)
        return self._layout.as_sent(decoded.posterior[wanted.ravel()], rounds[wanted])
