"""The PUSCH requirements of 3GPP TS 38.104, tables 8.2.1.2-1 to -7, for 2 and 4 antennas.

The numbers were taken from ocudu/ocudu-matlab, not from the standard's text.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

# The MCS, delay profile and Doppler of each kind of row.
_QPSK, _QAM16, _QAM64 = (2, "tdl-b", 400), (16, "tdl-c", 100), (20, "tdl-a", 10)
# The rows of a table: number, layers, receive antennas and kind.
_ROWS = (
    (1, 1, 2, _QPSK),
    (2, 1, 2, _QAM16),
    (3, 1, 2, _QAM64),
    (4, 1, 4, _QPSK),
    (5, 1, 4, _QAM16),
    (6, 1, 4, _QAM64),
    (10, 2, 2, _QPSK),
    (11, 2, 2, _QAM16),
    (12, 2, 4, _QPSK),
    (13, 2, 4, _QAM16),
    (19, 4, 4, _QPSK),
    (20, 4, 4, (12, "tdl-c", 100)),
)
# For each table's kHz and resource blocks, its rows' dB. Only some tables have the last two.
_SNRS = {
    (15, 25): (-2.3, 10.1, 12.3, -5.8, 6.2, 8.8, 1.0, 18.2, -2.3, 11.0, 1.8, 14.6),
    (15, 52): (-2.5, 10.2, 12.2, -6.0, 6.3, 8.6, 1.7, 18.3, -2.0, 11.2),
    (15, 106): (-2.1, 10.0, 12.4, -5.5, 6.2, 8.6, 2.1, 18.3, -1.8, 11.1),
    (30, 24): (-2.3, 10.2, 12.8, -5.6, 6.4, 8.6, 1.3, 18.4, -2.2, 11.2, 1.6, 14.9),
    (30, 51): (-2.9, 10.2, 12.5, -6.0, 6.4, 8.6, 1.3, 18.1, -2.2, 11.3),
    (30, 106): (-2.5, 10.0, 12.4, -5.8, 6.3, 8.5, 1.3, 19.5, -2.3, 11.3),
    (30, 273): (-2.8, 10.2, 13.0, -5.8, 6.5, 9.0, 1.4, 19.2, -2.2, 11.6, 2.0, 15.8),
}


class Requirement(NamedTuple):
    """A row: 70% of the most throughput at `snr_db`, which is of all layers at one antenna."""

    table: int
    row: int
    khz: int
    prbs: int
    layers: int
    antennas: int
    mcs: int
    channel: str
    doppler: int
    snr_db: float

    @property
    def settings(self) -> dict[str, Any]:
        """For `sim`, on top of the preset nr-pusch."""
        return {
            "antennas": f"{self.layers}x{self.antennas}",
            "grant": {"prbs": self.prbs, "mcs": self.mcs, "scs_hz": 1000 * self.khz},
            "channel": self.channel,
            "doppler": self.doppler,
        }


def requirements() -> Iterator[Requirement]:
    for table, ((khz, prbs), snrs) in enumerate(_SNRS.items(), 1):
        for (row, layers, antennas, kind), snr in zip(_ROWS, snrs, strict=False):
            yield Requirement(table, row, khz, prbs, layers, antennas, *kind, snr)
