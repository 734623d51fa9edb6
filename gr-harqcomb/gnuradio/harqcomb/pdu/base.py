"""What the blocks for ordinary PDUs have in common."""

import math
from abc import abstractmethod
from typing import Generic, TypeVar

import numpy as np
import pmt

from gnuradio.harqcomb._runtime import pdus
from gnuradio.harqcomb._runtime.pdus import MalformedError, Pmt
from gnuradio.harqcomb.blocks.base import Block

MOST_PACKETS = 64
State = TypeVar("State")


def whole_number(meta: Pmt, key: str, default: int) -> int:
    value = pdus.entries(meta, key).get(key)
    if value is None:
        return default
    if pmt.is_uint64(value):
        return int(pmt.to_uint64(value))
    if not pmt.is_integer(value):
        raise MalformedError(f"has a {key} that is not a whole number")
    return int(pmt.to_long(value))


def batch(vector: Pmt, dtype: type, *shape: int) -> np.ndarray:
    """A PDU's vector as (items, *shape), for any number of items from 1."""
    values, size = pdus.view(vector, dtype), math.prod(shape)
    if not len(values) or len(values) % size:
        raise MalformedError(f"holds {len(values)} items, which is not a multiple of {size}")
    return values.reshape(-1, *shape)


class SoftBuffers(Generic[State]):
    """What has been combined of the latest packets, by the `packet` in their metadata.

    A packet starts afresh when its `round` does not rise, or its batch size differs.
    """

    def __init__(self) -> None:
        self._held: dict[int, tuple[int, int, State]] = {}

    def earlier(self, packet: int, round: int, size: int) -> State | None:
        last, held_size, state = self._held.get(packet, (round, size, None))
        return state if last < round and held_size == size else None

    def keep(self, packet: int, round: int, size: int, state: State) -> None:
        self._held.pop(packet, None)
        self._held[packet] = round, size, state
        if len(self._held) > MOST_PACKETS:
            del self._held[next(iter(self._held))]


class PduBlock(Block):
    """A PDU on `out` for each on `in`, with its metadata."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._add_input("in", self._on_pdu)
        self._add_outputs("out")

    @abstractmethod
    def _convert(self, meta: Pmt, vector: Pmt) -> tuple[Pmt, np.ndarray]:
        """Gives the metadata and contents of the result, or raises ValueError."""

    def _on_pdu(self, pdu: Pmt) -> None:
        meta, vector = pdus.split(pdu)
        if not pmt.is_dict(meta):
            raise MalformedError("has metadata that is not a dictionary")
        try:
            meta, result = self._convert(meta, vector)
        except MalformedError:
            raise
        except ValueError as error:
            raise MalformedError(f"is refused: {str(error).rstrip('.')}") from None
        self._publish("out", pmt.cons(meta, pdus.to_vector(result)))
