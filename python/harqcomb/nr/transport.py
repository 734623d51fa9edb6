"""NR's transport format, a `harq.format.TransportFormat`."""

from collections.abc import Sequence

import numpy as np

from harqcomb.combining.base import NEW, REPEATED, SILENT
from harqcomb.harq.format import Codewords
from harqcomb.harq.grant import Transmission
from harqcomb.nr.grant import NrGrant
from harqcomb.nr.resources import data_elements
from harqcomb.observation import Observation, tile_count
from harqcomb.settings import Settings
from harqcomb.simd import LANES, Bytes, Complex, Floats, Integers, Mask


def footprint(grant: NrGrant) -> tuple[object, ...]:
    """All of a grant that its transport format depends on."""
    allocation = grant.prb_start, grant.prbs, grant.start_symbol, grant.symbols
    pilots = grant.dmrs_type, grant.dmrs_symbols, grant.cdm_groups_without_data
    return *allocation, *pilots, grant.layers, grant.bits_per_symbol


class NrTransport:
    """The vectors of users who are detected together: every element where any of them has data.

    Users differ in layers and code blocks, so the core sees each layer as a stream with one block.
    A user's layers pass or fail together, and are silent outside its allocation.

    symbols, subcarriers: (vectors,), where each vector lies. bits: (layers,), in each symbol.
    layers, places: for each user, its layers and the numbers of its vectors.
    """

    is_aligned, always_repeats = True, False

    def __init__(self, settings: Settings, grants: Sequence[NrGrant]) -> None:
        self.settings, self.shape = settings, (1, settings.layers)
        prbs = max(grant.prb_start + grant.prbs for grant in grants)
        masks = np.array([data_elements(grant, prbs) for grant in grants])
        used = masks.any(axis=0)
        self.symbols, self.subcarriers = map(np.ascontiguousarray, np.nonzero(used))
        self.vectors = len(self.symbols)
        self.grid = settings.layers, tile_count(self.vectors) * LANES
        self.places = [np.flatnonzero(mask[used]) for mask in masks]
        counts = [grant.layers for grant in grants]
        self.layers = [slice(sum(counts[:i]), sum(counts[: i + 1])) for i in range(len(counts))]
        self.bits = np.repeat([grant.bits_per_symbol for grant in grants], counts)
        self._sent = np.zeros(self.grid, np.uint8)
        for layers, places in zip(self.layers, self.places, strict=True):
            self._sent[layers, places] = 1
        self._silence = (1 - self._sent) * np.uint8(SILENT)
        self._all_new = self._sent * np.uint8(NEW) + self._silence
        #: For each user, where its symbols' LLRs start in the flat (layers, vectors, bits).
        self.llr_places = [
            (bits * (places[:, None] + self.vectors * np.arange(layers.start, layers.stop)))
            .astype(np.uint32)
            .ravel()
            for bits, places, layers in zip(
                (g.bits_per_symbol for g in grants), self.places, self.layers, strict=True
            )
        ]

    def is_repeated(self, transmission: Transmission, earlier: Integers) -> Mask:
        """A layer keeps its key only while it repeats its symbols."""
        return earlier >= 0

    def changes(self, transmission: Transmission, earlier: Integers) -> Bytes:
        if max(earlier[0].tolist()) < 0:
            return self._all_new
        by_layer = np.where(earlier.T >= 0, REPEATED, NEW).astype(np.uint8)
        return np.asarray(by_layer * self._sent + self._silence)

    def beside(self, transmission: Transmission, blocks: Mask) -> Mask:
        return np.asarray(blocks.any(axis=1, keepdims=True))

    def symbol_mask(self, transmission: Transmission, blocks: Mask) -> Bytes:
        return self._sent * blocks.T

    def block_sums(self, transmission: Transmission, values: Floats) -> Floats:
        return np.asarray(np.einsum("vl,lv->l", values[: self.grid[1]], self._sent)[None])

    def modulate(self, transmission: Transmission, codewords: Codewords, blocks: Mask) -> Complex:
        """codewords: for each user among the chosen blocks, its (layers, places) symbols."""
        symbols = np.zeros(self.grid, np.complex64)
        for user, own in codewords.items():
            symbols[self.layers[user], self.places[user]] = own
        return symbols

    def in_slots(self, transmission: Transmission, observation: Observation) -> Observation:
        return observation
