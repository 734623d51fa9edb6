"""The head's formats, one for each size of header, and their transmitter."""

import zlib
from functools import cache

import numpy as np

from harqcomb.coding.codes import find_code
from harqcomb.simd import Bits, Complex
from harqcomb.waveform.fourier import Transform
from harqcomb.waveform.sequences import cubic, low_peaks, scatter
from harqcomb.waveform.shape import SHAPE_BYTES, Shape

BLOCK = 512
SIGNS = (1, 1, -1)
PREAMBLE_BLOCKS = len(SIGNS)
HEADER_BLOCKS = 4
BLOCKS = PREAMBLE_BLOCKS + HEADER_BLOCKS
PREAMBLE_SAMPLES = PREAMBLE_BLOCKS * BLOCK
HEAD_SAMPLES = BLOCKS * BLOCK
_EDGE = 216
_BAND = np.arange(-_EDGE, _EDGE + 1)
#: The subcarriers that the head uses, numbered from DC.
HEAD_CARRIERS = _BAND[_BAND != 0]
_CRC_BYTES = 4
_CODE_LENGTHS = (576, 1152, 2304)  # of the WiMAX codes of rate 1/2
_LEVELS = np.array([0.5**0.5, -(0.5**0.5)], np.float32)


def header_sizes(tx: int) -> tuple[int, ...]:
    """The bytes that a caller's header may have, rising. All but the first are long headers."""
    filling = (length // 16 - _CRC_BYTES - SHAPE_BYTES for length in _CODE_LENGTHS)
    return tuple(sorted({10 + 4 * tx, 14 + 4 * tx, *filling}))


@cache
def preamble(tx: int) -> Complex:
    """(tx, HEAD_CARRIERS): the first block of each antenna."""
    return low_peaks(cubic(len(_BAND), np.arange(tx)) * (_BAND != 0))[:, _BAND != 0]


class HeadFormat:
    """The head for one size of header: seven blocks without prefixes.

    Bin k of block b carries, on antenna t, weights[b, t, k] * symbols[slots[b, k]]. The last symbol
    is 1, and serves the preamble.
    weights: (BLOCKS, tx, BLOCK). slots: (BLOCKS, BLOCK). sent: (bits,) places in the codeword.
    """

    def __init__(self, tx: int, header_bytes: int) -> None:
        self.tx, self.header_bytes = tx, header_bytes
        self._shaped = header_bytes != header_sizes(tx)[0]
        shape_bytes = SHAPE_BYTES if self._shaped else 0
        self._message_bits = 8 * (header_bytes + shape_bytes + _CRC_BYTES)
        length = min(n for n in _CODE_LENGTHS if n >= 2 * self._message_bits)
        self.code = find_code(f"wimax:{length}:1/2")
        # The code is shortened: the rest of its message is zeros, which are not sent.
        self.sent = np.r_[: self._message_bits, self.code.k : self.code.n]
        symbols, used = len(self.sent) // 2, HEAD_CARRIERS

        self.weights = np.zeros((BLOCKS, tx, BLOCK), np.complex64)
        self.weights[:PREAMBLE_BLOCKS, :, used] = np.multiply.outer(SIGNS, preamble(tx))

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
        """The QPSK symbols of the sent bits of an (n,) codeword, and a final 1."""
        parts = np.empty(len(self.sent) + 2, np.float32)
        parts[:-2], parts[-2:] = _LEVELS.take(codeword.take(self.sent)), (1, 0)
        return parts.view(np.complex64)

    def encode(self, header: bytes, shape: Shape) -> Bits:
        """The (n,) codeword. Only a long header tells the shape."""
        content = bytes(header) + (shape.pack() if self._shaped else b"")
        octets = np.frombuffer(_with_crc(content), np.uint8)
        message = np.unpackbits(octets, count=self.code.k, bitorder="little")
        return self.code.encode(message[None])[0]

    def check(self, codeword: Bits) -> tuple[bytes, Shape | None] | None:
        """The header and any shape in a decoded (n,) codeword, if it passes its CRC."""
        octets = np.packbits(codeword[: self._message_bits], bitorder="little").tobytes()
        content = octets[:-_CRC_BYTES]
        if _with_crc(content) != octets:
            return None
        shape = Shape.unpack(content[-SHAPE_BYTES:]) if self._shaped else None
        return content[: self.header_bytes], shape


@cache
def head_formats(tx: int) -> tuple[HeadFormat, ...]:
    """One for each of the `header_sizes`."""
    return tuple(HeadFormat(tx, size) for size in header_sizes(tx))


def _with_crc(content: bytes) -> bytes:
    return content + zlib.crc32(content).to_bytes(_CRC_BYTES, "little")


class HeadModulator:
    """Makes heads of a given mean power per antenna. For one thread at a time."""

    def __init__(self, tx: int, mean_power: float) -> None:
        scale = np.float32((mean_power / len(HEAD_CARRIERS)) ** 0.5)
        self._by_size = {
            head.header_bytes: (head, np.ascontiguousarray(head.weights.swapaxes(0, 1)) * scale)
            for head in head_formats(tx)
        }
        self._transform = Transform(tx, BLOCKS, BLOCK, inverse=True)

    def modulate(self, header: bytes, shape: Shape) -> Complex:
        """(tx, HEAD_SAMPLES) samples, valid until the next call."""
        if len(header) not in self._by_size:
            sizes = " or ".join(map(str, self._by_size))
            raise ValueError(f"the header must have {sizes} bytes, not {len(header)}")
        head, weights = self._by_size[len(header)]
        symbols = head.symbols(head.encode(header, shape))
        np.multiply(weights, symbols.take(head.slots), out=self._transform.source)
        self._transform.run()
        return self._transform.result.reshape(head.tx, HEAD_SAMPLES)
