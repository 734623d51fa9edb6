"""The decoder that the setting `decoder` names, for a parity-check matrix."""

from harqcomb.coding.base import Decoder
from harqcomb.coding.ldpc.fixed import FixedDecoder
from harqcomb.coding.ldpc.floating import FloatDecoder
from harqcomb.coding.ldpc.graph import BaseMatrix, Checks, expand
from harqcomb.coding.ldpc.permuting import PermutingDecoder, suits
from harqcomb.coding.ldpc.unstructured import UnstructuredDecoder
from harqcomb.settings import SettingsError


def check_kind(kind: str) -> None:
    if kind not in ("fixed", "min-sum", "sum-product", "flooding"):
        raise SettingsError(f"decoder = {kind} does not decode LDPC codes: use sum-product.")


def matrix_decoder(
    matrix: BaseMatrix | Checks, kind: str, iterations: int, scale: float
) -> Decoder:
    check_kind(kind)
    if isinstance(matrix, BaseMatrix):
        if kind == "fixed":
            form = PermutingDecoder if suits(*matrix) else FixedDecoder
            return form(*matrix, iterations)
        matrix = expand(*matrix)
    if kind == "fixed":
        return UnstructuredDecoder(matrix, iterations)
    return FloatDecoder(matrix, kind, iterations, scale)
