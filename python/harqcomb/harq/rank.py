"""The rank report: the SINR that each packet met, and that each set of streams would have.

An SINR here is that of LMMSE in one transmission alone. It is averaged over a packet as capacity
is, to 2^mean(log2(1 + SINR)) - 1.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from harqcomb.combining.base import NEW, SILENT
from harqcomb.combining.kalman import KalmanBelief
from harqcomb.harq import cqi
from harqcomb.harq.transport import Transport
from harqcomb.modem.rearrangement import pick_vectors
from harqcomb.observation import Observation
from harqcomb.simd import LANES, Floats, Mask

_PACKET_VECTORS, _SET_VECTORS = 3 * LANES, 12 * LANES  # that are sampled
_MOST_STREAMS = 4  # beyond which only nested sets are tried


class RankReport(NamedTuple):
    """SINRs in dB. sets: (sets, streams), for each of `stream_sets`. packets: (groups, streams)."""

    sets: Floats
    packets: Floats


@cache
def stream_sets(streams: int) -> Mask:
    """(sets, streams): those that a sender may choose among. The first has all streams."""
    full = (1 << streams) - 1
    sets = range(full, 0, -1) if streams <= _MOST_STREAMS else [full >> i for i in range(streams)]
    return np.array([[each >> stream & 1 for stream in range(streams)] for each in sets], bool)


def rank_report_bytes(groups: int, streams: int) -> int:
    return (len(stream_sets(streams)) + groups) * streams


def read_rank_report(data: bytes, shape: tuple[int, int]) -> RankReport:
    """shape: (groups, streams)."""
    decibels = cqi.to_decibels(data[: rank_report_bytes(*shape)]).reshape(-1, shape[1])
    return RankReport(decibels[: -shape[0]], decibels[-shape[0] :])


class RankMeter:
    """Makes rank reports, from a sample of each frame's vectors."""

    def __init__(self, transport: Transport) -> None:
        self._settings, self._groups = transport.settings, transport.groups
        self._sets, self._length = stream_sets(self._settings.streams), transport.group_vectors
        self._counts = np.array([_SET_VECTORS] * len(self._sets) + [_PACKET_VECTORS] * self._groups)
        self._belief = KalmanBelief(int(self._counts.sum()), self._settings.layers)
        # Runs of neighbours, which both a frame's order and bare vectors spread over the channel.
        self._within = _runs(_PACKET_VECTORS, self._length)

    def measure(self, seen: Observation, active: Mask) -> bytes:
        """seen: of a whole frame. active: (groups, streams), the packets in it."""
        firsts = np.arange(self._groups) * self._length
        sent = firsts[active.any(axis=1)]
        across = _runs(_SET_VECTORS, len(sent) * self._length)
        across = sent[across // self._length] + across % self._length
        places = np.concatenate([across] * len(self._sets) + [*(firsts[:, None] + self._within)])
        layers = np.vstack([self._sets, active]).T.repeat(self._settings.layers_per_packet, axis=0)
        changes = np.where(layers, NEW, SILENT).astype(np.uint8).repeat(self._counts, axis=1)
        self._belief.update(np.ascontiguousarray(changes), pick_vectors(seen, places))
        sinr = self._belief.likelihoods()[:, 2, : len(places)]
        sums = np.add.reduceat(np.log1p(sinr.clip(0)), self._counts.cumsum() - self._counts, axis=1)
        means = (sums / self._counts * layers).reshape(
            self._settings.streams, -1, len(self._counts)
        )
        return cqi.from_decibels(10 * np.log10(np.expm1(means.mean(axis=1).T) + 1e-3))


def _runs(count: int, length: int) -> np.ndarray:
    """(count,) places among so many vectors, in runs of LANES that are spread evenly."""
    runs = count // LANES
    starts = (np.arange(runs) + 0.5) * length // runs
    return (starts.astype(np.int64)[:, None] + np.arange(LANES)).ravel() % length
