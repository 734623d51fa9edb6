"""The decoder that the setting `decoder` names, for a parity-check matrix."""

from harqcomb.coding.base import Decoder
from harqcomb.coding.ldpc.fixed import FixedDecoder
from harqcomb.coding.ldpc.floating import FloatDecoder
from harqcomb.coding.ldpc.graph import BaseMatrix, Checks, expand
from harqcomb.coding.ldpc.layers import HIGHEST_DEGREE
from harqcomb.coding.ldpc.mapped import Mapping, mapped
from harqcomb.coding.ldpc.permuting import PermutingDecoder, seats_for
from harqcomb.coding.ldpc.unstructured import UnstructuredDecoder
from harqcomb.settings import SettingsError


def check_kind(kind: str) -> None:
    if kind not in ("fixed", "min-sum", "sum-product", "flooding"):
        raise SettingsError(f"decoder = {kind} does not decode LDPC codes: use sum-product.")


def matrix_decoder(
    matrix: BaseMatrix | Checks,
    kind: str,
    iterations: int,
    scale: float,
    mapping: Mapping | None = None,
) -> Decoder:
    """mapping: unless a codeword is the matrix's columns, in their order."""
    check_kind(kind)
    if isinstance(matrix, BaseMatrix):
        if kind == "fixed" and matrix.degrees.max() <= HIGHEST_DEGREE:
            if seats := seats_for(matrix, mapping):
                return PermutingDecoder(matrix, seats, iterations, mapping)
            return FixedDecoder(matrix, iterations, mapping)
        matrix = expand(*matrix)
    if kind == "fixed":
        return mapped(UnstructuredDecoder(matrix, iterations), mapping)
    return mapped(FloatDecoder(matrix, kind, iterations, scale), mapping)
