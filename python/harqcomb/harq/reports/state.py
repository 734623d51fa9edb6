"""Channel state in a report: a precoder for each cell."""

import numpy as np

from harqcomb.combining.linear_feedback import precoding
from harqcomb.combining.linear_feedback.mixing import Mixing
from harqcomb.harq.reports.fields import Reader, ReportError, pack_flags
from harqcomb.observation import Observation
from harqcomb.settings import Settings
from harqcomb.simd import LANES, Complex, Integers


class StateFormat:
    """The channel state in a report, as bytes and as a precoder.

    cells: (vectors,). size: bytes in a report. blind: the precoder for want of a report.
    """

    def __init__(self, settings: Settings, cells: Integers) -> None:
        self._shape = count, tx, rank = int(cells.max()) + 1, settings.tx, settings.rank
        self._places = np.pad(cells, (0, -len(cells) % LANES)).astype(np.uint32)[None]
        self._latest = len(cells) - 1 - np.unique(cells[::-1], return_index=True)[1]
        self._bits, self._books = np.arange(settings.codebook_bits), None
        self.size = 4 * count * tx * rank
        if settings.precoding != "svd":
            self._books = precoding.codebooks(settings.precoding, tx, settings.codebook_bits)
            self.size = -(-count * settings.codebook_bits // 8)
        spread = np.exp(-2j * np.pi * np.outer(range(tx), range(rank)) / tx) / np.sqrt(rank)
        self.blind = self._mixing(np.tile(np.eye(tx) if rank == tx else spread, (count, 1, 1)))

    def pack(self, seen: Observation) -> bytes:
        """From the channel of each cell's last vector, as the antennas see it."""
        parts = seen.channel[self._latest // LANES, ..., self._latest % LANES]
        channel = parts[..., 0] + 1j * parts[..., 1]
        if self._books is None:
            precoders = np.ascontiguousarray(precoding.svd_precoders(channel))
            return precoders.view(float).astype("<f2").tobytes()
        indices = precoding.best_beams(channel, self._books)
        return pack_flags(indices[:, None] >> self._bits & 1 == 1)

    def read(self, reader: Reader) -> Mixing:
        count, tx, _ = self._shape
        if self._books is not None:
            indices = reader.flags(count * len(self._bits)).reshape(count, -1) @ (1 << self._bits)
            return self._mixing(precoding.beams(indices, self._books))
        precoders = reader.numbers(self.size // 2, "<f2").view(np.complex64).reshape(self._shape)
        if not np.allclose(np.linalg.norm(precoders, axis=(1, 2)) ** 2, tx, rtol=0.01):
            raise ReportError("a report holds a precoder of the wrong power")
        return self._mixing(precoders)

    def _mixing(self, precoders: Complex) -> Mixing:
        return Mixing(
            np.ascontiguousarray(np.moveaxis(precoders, 0, 2), np.complex64), self._places
        )
