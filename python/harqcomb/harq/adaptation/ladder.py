"""How the packets of each choice fill a frame."""

from collections.abc import Iterator

import numpy as np

from harqcomb.harq.frame_layout import frame_layout
from harqcomb.harq.grant import NO_ROUND, Transmission
from harqcomb.harq.layout import vectors_per_block
from harqcomb.harq.mcs import CHOICES, RATES
from harqcomb.link.header import Header
from harqcomb.settings import Settings
from harqcomb.simd import Bytes, Complex


def shortest_frame(settings: Settings) -> int:
    """Vectors that hold one block of QPSK, or two of 16-QAM, and so on."""
    links = (choice.fixed(settings) for choice in CHOICES[:: len(RATES)])
    return max(vectors_per_block(link) * link.bits_per_symbol // 2 for link in links)


class Ladder:
    """A stream is laid out just as on the fixed link of its choice.

    Streams then differ in their code blocks. So outside this package a whole packet counts as one
    block, and payloads have `shape`: (1, streams, the largest packet), each packet at the start.

    links, layouts, packet_bytes: for each choice. widest: the layout that uses the most vectors.
    """

    def __init__(self, settings: Settings, vectors: int) -> None:
        self.settings = settings
        self.links = [choice.fixed(settings) for choice in CHOICES]
        self.layouts = [frame_layout(link, vectors) for link in self.links]
        self.packet_bytes = [layout.shape[0] * layout.payload_size for layout in self.layouts]
        self.widest = max(self.layouts, key=lambda layout: layout.vectors)
        self.shape = 1, settings.streams, max(self.packet_bytes)

    def parts(self, header: Header) -> Iterator[tuple[int, Transmission]]:
        """Each choice that a frame uses, and its blocks with the other streams as if silent."""
        pairs = list(zip(header.choices, header.rounds, strict=True))
        for choice in sorted({choice for choice, sent in pairs if sent >= 0}):
            rounds = tuple(sent if own == choice else NO_ROUND for own, sent in pairs)
            yield choice, header._replace(rounds=rounds).transmission(self.layouts[choice].shape[0])

    def encode(self, header: Header, payloads: Bytes) -> Complex:
        """(layers, vectors) symbols."""
        symbols = np.zeros((self.widest.layers, self.widest.vectors), np.complex64)
        for choice, transmission in self.parts(header):
            layout, packets = self.layouts[choice], payloads[0, :, : self.packet_bytes[choice]]
            blocks = packets.reshape(len(packets), -1, layout.payload_size).swapaxes(0, 1)
            symbols[:, : layout.vectors] += layout.encode(blocks, transmission)
        return symbols
