"""The state of one HARQ process in any transport format, and the four things done with it."""

from abc import ABC, abstractmethod
from collections import deque
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from harqcomb.detection.base import Part, Priors
from harqcomb.detection.cancelling import cancel_others
from harqcomb.harq.format import Codewords, TransportFormat
from harqcomb.harq.grant import Transmission
from harqcomb.harq.history import History
from harqcomb.harq.rx.symbol_buffer import SymbolBuffer, combines_symbols
from harqcomb.harq.rx.workspace import Detectors
from harqcomb.modem.demapping import demap
from harqcomb.observation import Observation
from harqcomb.simd import Complex, Floats, Mask

Format = TypeVar("Format", bound=TransportFormat)
Space = TypeVar("Space", bound=Detectors)


class Pass(NamedTuple):
    """One turn of the detector and the decoder that a scheme asks for.

    symbols: what to detect from. wanted: (blocks, streams).
    soft: the decoder's output becomes the detector's priors in the next pass.
    guesses: symbols on the grid. If given, each is detected alone, with the others' cancelled.
    age: if given, the LLRs of the transmission so many ago are made anew, and nothing is decoded.
    second: by the search of `second_chance`, in place of the link's detector.
    """

    symbols: SymbolBuffer
    wanted: Mask
    soft: bool = False
    guesses: Complex | None = None
    age: int | None = None
    second: bool = False


class ProcessState(ABC, Generic[Format, Space]):
    """All that is known of one process's packets. It can combine, detect, decode and cancel.

    Each transport format has a subclass, which holds the LLRs and decodes them.
    passed, pending: (blocks, streams) of the latest transmission, by whether they have passed.
    recent: copies of the latest transmissions' symbols, newest first, for LLR refining.
    """

    transmission: Transmission
    observation: Observation
    symbols: SymbolBuffer

    def __init__(self, transport: Format) -> None:
        self.transport, self.settings = transport, transport.settings
        self.history = History(transport.shape)
        self.passed = self.pending = np.zeros(transport.shape, bool)
        self.recent: deque[SymbolBuffer] = deque(maxlen=self.settings.refine)
        self._remembers = combines_symbols(self.settings)
        self.cancellation = self.settings.cancellation
        self._priors: dict[int, Priors] = {}

    @abstractmethod
    def _parts(self, transmission: Transmission, wanted: Mask, age: int) -> list[Part]:
        """Where the detector is to write the LLRs of the transmission `age` ago."""

    @abstractmethod
    def decode(self, step: Pass, workspace: Space) -> None:
        """Decode the wanted blocks from the LLRs of all their rounds, and check their CRCs."""

    @abstractmethod
    def regenerate(self, blocks: Mask) -> Codewords:
        """The best guess of what the chosen (blocks, streams) sent."""

    @cached_property
    def own_symbols(self) -> SymbolBuffer:
        return SymbolBuffer(self.transport)

    def advance(self, transmission: Transmission, *, always: bool = False) -> bool:
        """Turn to a transmission. False if all of it has passed before, so that it is of no use.

        always: take it in even then.
        """
        self.transmission, self.earlier = transmission, self.history.earlier(transmission)
        self._active, self._priors = transmission.active, {}
        self._set_passed(self.passed & (self.earlier >= 0))
        useful = always or bool(np.count_nonzero(self.pending))
        if useful:
            self.history.record(transmission, self.earlier)
        return useful

    def combine(self, observation: Observation, workspace: Space | None = None) -> None:
        """Fold the transmission into `symbols`, which may be the workspace's if nothing is kept."""
        self.symbols = workspace.symbols if workspace and not self._remembers else self.own_symbols
        self.observation = self.transport.in_slots(self.transmission, observation)
        self.symbols.combine(self.transmission, self.earlier, self.observation)

    def detect(self, step: Pass, workspace: Space) -> None:
        """Replace the wanted blocks' LLRs."""
        belief, age = step.symbols.belief, step.age or 0
        parts = self._parts(step.symbols.transmission, step.wanted, age)
        if step.guesses is None:
            (workspace.second_detector if step.second else workspace.detector).detect(belief, parts)
        else:
            self._demap(cancel_others(belief.triangular(), step.guesses, belief.prior), parts)
        if step.age is not None:
            left = (~step.symbols.known).sum(axis=1)[step.wanted.any(axis=1)]
            left *= self.settings.layers_per_packet
            workspace.work["refinings"] += int(step.wanted.sum())
            workspace.work["refining_operations"] += int(
                np.sum(left**2 * (left + self.settings.rx))
            )
            return
        workspace.work["detections"] += int(np.count_nonzero(step.wanted))
        if self.settings.detector in ("lmmse", "zf"):
            for age, likelihoods in enumerate(belief.earlier_likelihoods(), 1):
                sent = step.wanted & (self.history.heard > age)
                self._demap(likelihoods, self._parts(self.transmission, sent, age))

    def _demap(self, likelihoods: Floats, parts: list[Part]) -> None:
        max_log = self.settings.llrs == "max-log"
        for part in parts:
            demap(likelihoods, part.bits_per_symbol, part.wanted, part.llrs, max_log)

    def _set_passed(self, passed: Mask) -> None:
        self.passed, self.pending = passed, self._active & ~passed

    def cancel(self, symbols: SymbolBuffer, blocks: Mask) -> Mask:
        """Cancel the decoder's decisions on (blocks, streams). Gives those not cancelled before."""
        news = blocks & ~symbols.known & symbols.transmission.active
        if news.any():
            symbols.cancel(news, self.regenerate(news))
        return news

    def beside(self, blocks: Mask) -> Mask:
        """The blocks that share a vector with any of these. It broadcasts to (blocks, streams)."""
        return self.transport.beside(self.transmission, blocks)
