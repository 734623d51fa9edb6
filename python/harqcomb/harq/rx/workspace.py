"""What one thread needs to work on any process."""

from collections import Counter
from dataclasses import replace
from functools import cached_property
from math import prod

import numpy as np

from harqcomb.coding.base import Decoder
from harqcomb.detection.base import SoftDetector
from harqcomb.detection.choice import make_detector
from harqcomb.harq.format import TransportFormat
from harqcomb.harq.rank import RankMeter
from harqcomb.harq.rx.symbol_buffer import SymbolBuffer
from harqcomb.harq.transport import Transport
from harqcomb.settings.groups.receiver import second_detector
from harqcomb.settings.pairings import adapts_nr
from harqcomb.simd import Floats


class Detectors:
    """One thread's detectors, for any transport format. Nothing in it outlasts a slot, and each
    part is made at its first use.

    work: counts of code blocks detected, decoded and refined, and of decoder iterations.
    """

    def __init__(self, transport: TransportFormat, detector: SoftDetector | None = None) -> None:
        """detector: one to use in place of that which the settings name."""
        self._transport, self._settings = transport, transport.settings
        self.work: Counter[str] = Counter()
        if detector:
            self.detector = detector

    @cached_property
    def detector(self) -> SoftDetector:
        return make_detector(self._settings, self._transport.vectors)

    @cached_property
    def second_detector(self) -> SoftDetector:
        """The search of `second_chance`."""
        name = second_detector(self._settings)
        searching = replace(self._settings, detector=name, second_chance=False, llrs="auto")
        return make_detector(searching, self._transport.vectors)

    @cached_property
    def symbols(self) -> SymbolBuffer:
        """A belief that remembers nothing can serve every process, and then stays in cache."""
        return SymbolBuffer(self._transport)


class Workspace(Detectors):
    """One thread's detectors and decoders, for a link.

    spares_decoder: blocks that cannot pass are not decoded, and so have no best guess.
    """

    _transport: Transport

    def __init__(self, transport: Transport, detector: SoftDetector | None = None) -> None:
        super().__init__(transport, detector)
        self._decoders: dict[str, Decoder] = {}
        guesses = self._settings.cancellation in ("cshic", "cihic")
        self.spares_decoder = adapts_nr(self._settings) and not guesses

    @cached_property
    def rank_meter(self) -> RankMeter:
        return RankMeter(self._transport)

    @cached_property
    def llr_room(self) -> Floats:
        """For the decoder's input, whatever the MCS. Only the pages that are used take memory."""
        sizes = (prod(layout.shape) * layout.code.n for layout in self._transport.layouts)
        return np.empty(max(sizes), np.float32)

    def decoder(self, mcs: int) -> Decoder:
        settings, code = self._settings, self._transport.layouts[mcs].code
        if code.name not in self._decoders:
            iterations = settings.iterations
            if settings.cancellation == "cihic":
                # As in Park 2024, the passes share one budget of iterations.
                iterations = max(iterations // settings.passes, 1)
            decoder = code.decoder(settings.decoder, iterations, settings.min_sum_scale)
            self._decoders[code.name] = decoder
        return self._decoders[code.name]

    def prepare(self) -> "Workspace":
        """Make the detector and every decoder now, which also refuses those that cannot be."""
        _ = self.detector, [self.decoder(mcs) for mcs in range(len(self._transport.layouts))]
        return self
