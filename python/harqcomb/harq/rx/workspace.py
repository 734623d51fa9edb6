"""What one thread needs to work on any process."""

from collections import Counter
from functools import cached_property

from harqcomb.coding.base import Decoder
from harqcomb.detection.base import SoftDetector
from harqcomb.detection.choice import make_detector
from harqcomb.harq.rx.symbol_buffer import SymbolBuffer
from harqcomb.harq.transport import Transport


class Workspace:
    """One thread's detector and decoders. Nothing in it outlasts a slot, and each part is made at
    its first use.

    work: counts of code blocks detected, decoded and refined, and of decoder iterations.
    """

    def __init__(self, transport: Transport, detector: SoftDetector | None = None) -> None:
        """detector: one to use in place of that which the settings name."""
        self._transport, self._settings = transport, transport.settings
        self._decoders: dict[str, Decoder] = {}
        self.work: Counter[str] = Counter()
        if detector:
            self.detector = detector

    @cached_property
    def detector(self) -> SoftDetector:
        return make_detector(self._settings, self._transport.vectors)

    @cached_property
    def symbols(self) -> SymbolBuffer:
        """A belief that remembers nothing can serve every process, and then stays in cache."""
        return SymbolBuffer(self._transport)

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
