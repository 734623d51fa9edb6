"""The NR Transmitter block."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import pmt

from gnuradio.harqcomb.blocks.base import WORK_DONE, Block
from harqcomb.nr import Carrier, transmit
from harqcomb.nr.grant import as_grant
from harqcomb.settings import SettingsError
from harqcomb.simd import Complex


class NrTransmitter(Block):
    """Sends each payload in one slot for each redundancy version, and then ends. It hears no ACKs.

    It has a stream for each layer. Each slot's grant leaves on `grants` before its samples.
    source: an iterable of bytes, one for each transport block, which zeros fill up.
    """

    def __init__(
        self,
        carrier: Carrier,
        grant: Mapping[str, Any],
        source: Iterable[bytes],
        versions: Sequence[int] = (0,),
    ) -> None:
        firsts = [as_grant({**grant, "rv": version}) for version in versions]
        if not firsts:
            raise SettingsError("versions must list at least one redundancy version.")
        self._size = firsts[0].payload_bits // 8
        self._rest = transmit(firsts[0], bytes(self._size), carrier.carrier_prbs)[:, 0, :0]
        super().__init__("NR Transmitter", outputs=firsts[0].layers)
        self._slots = self._each_slot(carrier, dict(grant), iter(source), [g.rv for g in firsts])
        self._add_outputs("grants")

    def _each_slot(
        self, carrier: Carrier, grant: dict[str, Any], source: Iterator[bytes], versions: list[int]
    ) -> Iterator[Complex]:
        indices = itertools.count()
        for payload in source:
            filled = memoryview(payload).tobytes().ljust(self._size, b"\0")
            for sent, version in enumerate(versions):
                index = next(indices)
                slot = index % carrier.slots_per_frame
                own = grant | {"slot": slot, "rv": version, "new": not sent}
                grid = transmit(own, filled, carrier.carrier_prbs)
                self._publish("grants", pmt.to_pmt(own | {"index": index}))
                yield carrier.modulate(grid, slot)

    def _work(self, inputs: Sequence[Complex], outputs: Sequence[Complex]) -> int:
        if not self._rest.size:
            if (following := next(self._slots, None)) is None:
                return WORK_DONE
            self._rest = following
        count = min(self._rest.shape[1], *map(len, outputs))
        for output, samples in zip(outputs, self._rest, strict=True):
            output[:count] = samples[:count]
        self._rest = self._rest[:, count:]
        return count
