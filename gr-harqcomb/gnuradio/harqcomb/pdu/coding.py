"""The PDU Encoder and PDU Decoder blocks."""

from typing import Any

import numpy as np

from gnuradio.harqcomb._runtime.pdus import Pmt
from gnuradio.harqcomb.blocks.warm_up import compiling
from gnuradio.harqcomb.pdu.base import PduBlock, SoftBuffers, batch, whole_number
from harqcomb.library.code import Code
from harqcomb.settings import Settings
from harqcomb.simd import Floats


class PduEncoder(PduBlock):
    """u8 (codewords, k) bits in; the u8 (codewords, n) bits of the PDU's `round` out.

    It takes the arguments of `harqcomb.Code`, and adds no CRC and no scrambling.
    """

    def __init__(self, code: str = Settings.code, **settings: Any) -> None:
        with compiling():
            self._code = Code(code, **settings)
            self._code.encode(np.zeros((1, self._code.k), np.uint8))
        super().__init__("PDU Encoder")

    def _convert(self, meta: Pmt, vector: Pmt) -> tuple[Pmt, np.ndarray]:
        messages = batch(vector, np.uint8, self._code.k)
        return meta, self._code.encode(messages, whole_number(meta, "round", 1))


class PduDecoder(PduBlock):
    """f32 (codewords, n) LLRs in; u8 (codewords, k) bits out.

    It takes the arguments of `harqcomb.Code`.
    combine: add the LLRs of the earlier rounds of a `packet`. Not behind a PDU Combiner, whose
    LLRs count those already.
    """

    def __init__(
        self, code: str = Settings.code, *, combine: bool = False, **settings: Any
    ) -> None:
        with compiling():
            self._code = Code(code, **settings)
            self._code.decode(np.ones((1, self._code.n), np.float32))
        super().__init__("PDU Decoder")
        self._buffers = SoftBuffers[Floats]() if combine else None

    def _convert(self, meta: Pmt, vector: Pmt) -> tuple[Pmt, np.ndarray]:
        llrs = batch(vector, np.float32, self._code.n)
        key = whole_number(meta, "packet", 0), whole_number(meta, "round", 1), len(llrs)
        self._code.positions(key[1])  # refuses a round that the code does not have
        rounds = np.zeros((len(llrs), key[1], self._code.n), np.float32)
        rounds[:, -1] = llrs
        if self._buffers and (earlier := self._buffers.earlier(*key)) is not None:
            rounds[:, : earlier.shape[1]] = earlier
        bits = self._code.decode(rounds)
        if self._buffers:
            self._buffers.keep(*key, rounds)
        return meta, bits
