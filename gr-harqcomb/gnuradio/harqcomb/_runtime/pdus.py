"""PDUs to and from NumPy. `pmt.to_pmt` and `pmt.to_python` take milliseconds for one frame."""

import ctypes
import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
import pmt
from numpy.typing import DTypeLike

Pmt: TypeAlias = Any

_VECTORS = {
    np.dtype(np.uint8): ("u8", pmt.make_u8vector, pmt.is_u8vector),
    np.dtype(np.float32): ("f32", pmt.make_f32vector, pmt.is_f32vector),
    np.dtype(np.complex64): ("c32", pmt.make_c32vector, pmt.is_c32vector),
}
address_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
symbol = lru_cache(maxsize=256)(pmt.intern)


class MalformedError(ValueError):
    """A message that its port cannot use. The text continues "The PDU ..."."""


class _Memory:
    """A vector's elements as NumPy sees them. An array made from this keeps the vector alive."""

    def __init__(self, vector: Pmt, dtype: np.dtype[Any]) -> None:
        self._vector = vector
        self.__array_interface__ = {
            "data": (address_in(pmt.blob_data(vector), None), False),
            "shape": (pmt.length(vector),),
            "typestr": dtype.str,
            "version": 3,
        }


def view(vector: Pmt, dtype: DTypeLike, shape: tuple[int, ...] | None = None) -> np.ndarray:
    """A uniform vector's elements, without a copy. Other blocks may be reading them too."""
    kind = np.dtype(dtype)
    name, _, is_kind = _VECTORS[kind]
    if not is_kind(vector):
        raise MalformedError(f"does not hold a {name} vector")
    length = pmt.length(vector)
    if shape is not None and length != math.prod(shape):
        raise MalformedError(f"holds {length} items where {math.prod(shape)} are expected")
    array = np.asarray(_Memory(vector, kind)) if length else np.empty(0, kind)
    return array if shape is None else array.reshape(shape)


def to_vector(array: np.ndarray) -> Pmt:
    """A flat copy of an array of any shape."""
    dtype = np.dtype(np.uint8 if array.dtype == bool else array.dtype)
    vector = _VECTORS[dtype][1](array.size, 0)
    view(vector, dtype, array.shape)[...] = array
    return vector


def _to_tuple(values: tuple[Any, ...]) -> Pmt:
    """`pmt.make_tuple` takes ten at most."""
    return pmt.to_tuple(pmt.to_pmt(list(values))) if len(values) > 10 else pmt.to_pmt(values)


_CONVERTERS: dict[type, Callable[[Any], Pmt]] = {
    np.ndarray: to_vector,
    bool: pmt.from_bool,
    int: pmt.from_long,
    float: pmt.from_double,
    str: symbol,
    tuple: _to_tuple,
}


def with_entries(meta: Pmt, entries: Mapping[str, Any]) -> Pmt:
    """Metadata with more entries: numbers, text, tuples of whole numbers, or arrays."""
    for key, value in entries.items():
        meta = pmt.dict_add(meta, symbol(key), _CONVERTERS.get(type(value), pmt.to_pmt)(value))
    return meta


def split(pdu: Pmt) -> tuple[Pmt, Pmt]:
    """A PDU's metadata and vector."""
    if not pmt.is_pair(pdu) or not pmt.is_uniform_vector(pmt.cdr(pdu)):
        raise MalformedError("is not a pair of metadata and a uniform vector")
    return pmt.car(pdu), pmt.cdr(pdu)


def entries(meta: Pmt, *keys: str) -> dict[str, Pmt]:
    """Those of the keys that the metadata has. It may be any PMT."""
    found = ((key, pmt.assv(symbol(key), meta)) for key in keys)
    return {key: pmt.cdr(entry) for key, entry in found if pmt.is_pair(entry)}


def items(chain: Pmt) -> list[Pmt]:
    """The items of a PMT list."""
    found = []
    while pmt.is_pair(chain):
        found.append(pmt.car(chain))
        chain = pmt.cdr(chain)
    return found


def from_bytes(data: bytes) -> Pmt:
    return pmt.cons(pmt.PMT_NIL, to_vector(np.frombuffer(data, np.uint8)))


def to_bytes(pdu: Pmt, limit: int) -> bytes:
    data = view(split(pdu)[1], np.uint8)
    if len(data) > limit:
        raise MalformedError(f"holds {len(data)} bytes, over the limit of {limit}")
    return data.tobytes()
