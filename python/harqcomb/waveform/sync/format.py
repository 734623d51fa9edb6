"""The head's format, and its transmitter."""

import zlib

import numpy as np

from harqcomb.coding.codes import find_code
from harqcomb.simd import Bits, Complex
from harqcomb.waveform.fourier import Transform
from harqcomb.waveform.sequences import cubic, low_peaks, scatter

BLOCK = 512
SIGNS = (1, 1, -1)
PREAMBLE_BLOCKS = len(SIGNS)
HEADER_BLOCKS = 4
BLOCKS = PREAMBLE_BLOCKS + HEADER_BLOCKS
PREAMBLE_SAMPLES = PREAMBLE_BLOCKS * BLOCK
HEAD_SAMPLES = BLOCKS * BLOCK
_EDGE = 216
_CRC_BYTES = 4


class HeadFormat:
    """Seven blocks without prefixes. Bin k of block b carries, on antenna t,
    weights[b, t, k] * symbols[slots[b, k]]. The last symbol is 1, and serves the preamble.
    """

    def __init__(self, tx: int) -> None:
        self.tx, self.header_bytes = tx, 10 + 4 * tx
        self.code = find_code("wimax:576:1/2")
        self._message_bits = 8 * (self.header_bytes + _CRC_BYTES)
        # The code is shortened: the rest of its message is zeros, which are not sent.
        self.sent = np.r_[: self._message_bits, self.code.k : self.code.n]
        symbols = len(self.sent) // 2

        band = np.arange(-_EDGE, _EDGE + 1)
        used = band[band != 0]
        self.weights = np.zeros((BLOCKS, tx, BLOCK), np.complex64)
        sequences = low_peaks(cubic(len(band), np.arange(tx)) * (band != 0))[:, band != 0]
        self.weights[:PREAMBLE_BLOCKS, :, used] = np.multiply.outer(SIGNS, sequences)

        slot = np.arange(HEADER_BLOCKS * len(used))
        block, place = divmod(slot, len(used))
        copy, symbol = divmod(slot, symbols)
        bins = used[(scatter(len(used))[place] + 54 * block) % len(used)]
        self.weights[PREAMBLE_BLOCKS + block, (copy + symbol) % tx, bins] = tx**0.5 * cubic(
            len(slot), 1000
        )
        self.slots = np.full((BLOCKS, BLOCK), symbols, np.int32)
        self.slots[PREAMBLE_BLOCKS + block, bins] = symbol

    def symbols(self, codeword: Bits) -> Complex:
        """The QPSK symbols of a codeword's sent bits, and a final 1."""
        parts = np.empty(len(self.sent) + 2, np.float32)
        parts[:-2], parts[-2:] = _LEVELS.take(codeword.take(self.sent)), (1, 0)
        return parts.view(np.complex64)

    def encode(self, header: bytes) -> Bits:
        if len(header) != self.header_bytes:
            raise ValueError(f"the header must have {self.header_bytes} bytes, not {len(header)}")
        octets = np.frombuffer(_with_crc(bytes(header)), np.uint8)
        message = np.unpackbits(octets, count=self.code.k, bitorder="little")
        return self.code.encode(message[None])[0]

    def check(self, codeword: Bits) -> bytes | None:
        """The header in a decoded codeword, if it passes its CRC."""
        octets = np.packbits(codeword[: self._message_bits], bitorder="little").tobytes()
        header = octets[:-_CRC_BYTES]
        return header if _with_crc(header) == octets else None


_LEVELS = np.array([0.5**0.5, -(0.5**0.5)], np.float32)


def _with_crc(header: bytes) -> bytes:
    return header + zlib.crc32(header).to_bytes(_CRC_BYTES, "little")


class HeadModulator:
    """Makes heads of a given mean power per antenna."""

    def __init__(self, head: HeadFormat, mean_power: float) -> None:
        self._head = head
        scale = np.float32((mean_power / (2 * _EDGE)) ** 0.5)
        self._weights = np.ascontiguousarray(head.weights.swapaxes(0, 1)) * scale
        self._transform = Transform(head.tx, BLOCKS, BLOCK, inverse=True)

    def modulate(self, header: bytes) -> Complex:
        """(tx, HEAD_SAMPLES) samples, valid until the next call."""
        symbols = self._head.symbols(self._head.encode(header))
        np.multiply(self._weights, symbols.take(self._head.slots), out=self._transform.source)
        self._transform.run()
        return self._transform.result.reshape(self._head.tx, HEAD_SAMPLES)
