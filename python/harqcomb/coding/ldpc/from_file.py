"""The user's own LDPC code."""

import hashlib

import numpy as np

from harqcomb.coding.base import ChannelCode, Decoder, walk_circle
from harqcomb.coding.ldpc.choice import matrix_decoder
from harqcomb.coding.ldpc.derived_encoder import DerivedEncoder
from harqcomb.coding.ldpc.graph import BaseMatrix, expand
from harqcomb.coding.ldpc.mapped import Mapping
from harqcomb.coding.ldpc.matrix_file import read_matrix
from harqcomb.settings import SettingsError
from harqcomb.settings.code_names import CodeFile
from harqcomb.simd import Bits, Integers

_SHORTEST = 40  # the CRC and one byte
_GOLDEN_RATIO = (5**0.5 - 1) / 2


class FileCode(ChannelCode):
    """The code of the matrix at `PATH`. Its name comes from the matrix, and not from the file.

    checks: the matrix. places: (n,) where each of its columns is in the codeword.
    """

    def __init__(self, parameters: str) -> None:
        file = CodeFile.parse(parameters)
        try:
            self._matrix, punctured = read_matrix(file.read(), file.option)
            if isinstance(self._matrix, BaseMatrix):
                self.checks, self._z = expand(*self._matrix), self._matrix.z
            else:
                self.checks, self._z = self._matrix, 1
            self._encoder = DerivedEncoder(self.checks)
            self.n, self.k, self.places = self.checks.n, self._encoder.k, self._encoder.places
            self._columns = np.argsort(self.places)
            self._sent = ~punctured[self._columns]
            self._check_sizes()
        except SettingsError as error:
            raise SettingsError(f"{file.path}: {str(error).rstrip('.')}.") from None
        content = np.r_[self._z, punctured, self.checks.starts, self.checks.bits].astype("<i8")
        self.name = f"file:{self.n}:{self.k}:{hashlib.sha256(content.tobytes()).hexdigest()[:8]}"

    def _check_sizes(self) -> None:
        if self.k < _SHORTEST:
            raise SettingsError(
                f"the code has {self.k} message bits, and the CRC with one byte needs {_SHORTEST}"
            )
        if self.usual_bits <= self.k:
            raise SettingsError(f"puncturing leaves {self.usual_bits} bits for {self.k} of message")

    @property
    def usual_bits(self) -> int:
        return int(self._sent.sum())

    def _add_parity(self, codewords: Bits) -> None:
        self._encoder.add_parity(codewords)

    def decoder(self, kind: str = "fixed", iterations: int = 20, scale: float = 0.75) -> Decoder:
        mapping = Mapping(self.places[None], self.n)
        return matrix_decoder(self._matrix, kind, iterations, scale, mapping)

    def parity_order(self, per_round: int) -> Integers:
        """If not all fit: whole circulants, spread evenly, and then the columns of weight 1.

        Those extend a code of higher rate, as in 5G NR, so they keep their order.
        """
        columns, unsent = self._columns[self.k :], ~self._sent[self.k :]
        rank = np.zeros(len(columns))
        if self.k + per_round < self.usual_bits:
            alone = np.bincount(self.checks.bits, minlength=self.n)[columns] == 1
            rank = np.where(alone, 1, columns // self._z * _GOLDEN_RATIO % 1)
        return self.k + np.lexsort((rank, unsent))

    def sent_positions(self, retransmit: str, coded_bits: int, rounds: int) -> Integers:
        message, parity = (
            np.flatnonzero(self._sent[: self.k]),
            self.parity_order(coded_bits - self.k),
        )
        return walk_circle(message, parity[self._sent[parity]], retransmit, coded_bits, rounds)
