"""The receiver of an adaptive link: one belief for all streams, and a bit-level chain for each
choice in use. A Gaussian belief does not depend on the constellations, so it can be shared."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from harqcomb.coding.base import Decoder
from harqcomb.combining.base import NEW, REPEATED, SILENT, Belief
from harqcomb.harq import cqi as quality
from harqcomb.harq.adaptation.ladder import Ladder
from harqcomb.harq.block_decoder import BlockDecoder, new_decoder
from harqcomb.harq.grant import History, Transmission
from harqcomb.harq.layout import Layout
from harqcomb.harq.rx.llr_buffer import SoftBuffer
from harqcomb.harq.rx.memory import Pool, check_memory
from harqcomb.harq.rx.symbol_buffer import combines_symbols, new_belief
from harqcomb.link.header import Header
from harqcomb.modem.demapping import demap, new_likelihoods
from harqcomb.observation import Observation
from harqcomb.settings import Settings
from harqcomb.simd import Bytes, Floats, Mask


class Packets(NamedTuple):
    """passed: (1, streams). payloads: as in `Ladder`. qualities: from `quality.measure`."""

    passed: Mask
    payloads: Bytes
    qualities: bytes


class _Chain:
    """The streams of one process that have one choice. Masks are (blocks, streams)."""

    def __init__(self, link: Settings, layout: Layout, decoder: Decoder) -> None:
        self._layout, self._soft = layout, SoftBuffer(link, layout)
        self.blocks, self._max_log = BlockDecoder(layout, decoder), link.llrs == "max-log"
        self._cancelled = np.zeros(layout.shape, bool)

    def advance(self, transmission: Transmission) -> None:
        self.transmission = transmission
        self.blocks.advance(transmission)
        self._soft.advance(transmission)
        self._cancelled &= self.blocks.passed

    def decode(self, likelihoods: Floats, wanted: Mask, work: Counter[str]) -> None:
        if count := int(wanted.sum()):
            demap(
                likelihoods, self._layout.bits_per_symbol, wanted, self._soft.llrs(), self._max_log
            )
            iterations = self.blocks.decode(self._soft.combined(wanted), wanted).iterations
            work.update(detections=count, decodings=count, iterations=int(iterations.sum()))

    def mark(self, blocks: Mask, vectors: Mask) -> None:
        """Set the vectors that hold any of the blocks."""
        vectors[: self._layout.vectors] |= blocks.any(axis=1).repeat(self._layout.length)

    def touching(self, vectors: Mask) -> Mask:
        """(blocks, 1): the blocks that lie in any of the vectors."""
        by_block = vectors[: self._layout.vectors].reshape(-1, self._layout.length)
        return np.asarray(by_block.any(axis=1, keepdims=True))

    def cancel(self, belief: Belief, useful: Mask) -> Mask:
        """Condition the belief on what has passed in the useful vectors. Gives the new blocks."""
        layout, news = self._layout, self.blocks.passed & ~self._cancelled & self.touching(useful)
        if news.any():
            symbols = layout.modulate(self.blocks.codewords(news), self.transmission.rounds)
            padding = (0, 0), (0, belief.grid[1] - layout.grid[1])
            belief.condition(np.pad(layout.symbol_mask(news), padding), np.pad(symbols, padding))
            self._cancelled |= news
        return news


class _Process:
    def __init__(self, settings: Settings, widest: Layout) -> None:
        self.belief, self.history = new_belief(settings, widest), History()
        self.chains: dict[int, _Chain] = {}
        #: With LLR combining, each symbol's SINR summed over its rounds.
        self.sinr = None if combines_symbols(settings) else np.zeros(widest.grid, np.float32)


class AdaptiveReceiver:
    """It learns each packet's choice from the header alone. work: as in `Receiver`."""

    def __init__(self, ladder: Ladder, processes: int) -> None:
        settings, widest = ladder.settings, ladder.widest
        check_memory(ladder.links[-1], ladder.layouts[-1], processes * settings.streams)
        self._ladder, self._settings = ladder, settings
        by_code = {layout.code.name: layout for layout in ladder.layouts}
        self._decoders = {name: new_decoder(settings, layout) for name, layout in by_code.items()}
        self._likelihoods = new_likelihoods(widest.layers, widest.vectors)
        self._processes = Pool(processes, lambda: _Process(settings, widest))
        self.work: Counter[str] = Counter()

    def prepare(self) -> None:
        """Make every process's belief before the stream starts."""
        self._processes.fill()

    def receive(self, header: Header, observation: Observation) -> Packets:
        """Take in a frame that is not a poll."""
        process = self._processes[header.process]
        qualities = quality.measure(self._detect(process, header, observation), self._ladder)
        parts = dict(self._ladder.parts(header))
        process.chains = {each: process.chains.get(each) or self._chain(each) for each in parts}
        for choice, chain in process.chains.items():
            chain.advance(parts[choice])
            chain.decode(self._likelihoods, chain.blocks.pending, self.work)
        if self._settings.cancellation == "crc":
            self._redetect(process)
        payloads = np.zeros(self._ladder.shape, np.uint8)
        passed = np.zeros(payloads.shape[:2], bool)
        for chain in process.chains.values():
            for stream in np.flatnonzero(chain.transmission.active[0]):
                packet = chain.blocks.payloads[:, stream].ravel()
                payloads[0, stream, : len(packet)] = packet
                passed[0, stream] = chain.blocks.passed[:, stream].all()
        return Packets(passed, payloads, qualities)

    def _chain(self, choice: int) -> _Chain:
        layout = self._ladder.layouts[choice]
        return _Chain(self._ladder.links[choice], layout, self._decoders[layout.code.name])

    def _detect(self, process: _Process, header: Header, observation: Observation) -> Floats:
        """Combine, and fill in the likelihoods. Gives each symbol's SINR over all its rounds."""
        belief, streams = process.belief, len(header.rounds)
        repeated = process.history.follow(header.transmission(1))[0] >= 0
        changes = np.full(belief.grid, SILENT, np.uint8)
        for stream, rows in enumerate(changes.reshape(streams, -1, belief.grid[1])):
            if header.rounds[stream] >= 0:
                kept = repeated[stream] and process.sinr is None
                used = self._ladder.layouts[header.choices[stream]].vectors
                rows[:, :used] = REPEATED if kept else NEW
        belief.update(changes, observation)
        sinr = belief.likelihoods(self._likelihoods)[:, 2, : belief.grid[1]]
        if process.sinr is None:
            return sinr
        process.sinr.reshape(streams, -1)[~repeated] = 0
        process.sinr += sinr
        return process.sinr

    def _redetect(self, process: _Process) -> None:
        """Cancel what passes and try the others again, until nothing more passes."""
        chains = process.chains.values()
        while True:
            useful, helped = np.zeros((2, process.belief.vectors), bool)
            for chain in chains:
                chain.mark(chain.blocks.pending, useful)
            for chain in chains:
                chain.mark(chain.cancel(process.belief, useful), helped)
            if not helped.any():
                return
            process.belief.likelihoods(self._likelihoods)
            for chain in chains:
                wanted = chain.blocks.pending & chain.touching(helped)
                chain.decode(self._likelihoods, wanted, self.work)
