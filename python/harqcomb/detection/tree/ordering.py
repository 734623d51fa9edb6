"""Which layers a search decides first (Yamamoto et al. 2012, section 3.3)."""

import numpy as np

from harqcomb.observation import Observation
from harqcomb.simd import LANES, Floats, Integers


def ranks(ordering: str, system: Observation, antennas: int, rounds: Integers) -> Floats | None:
    """(tiles, layers, LANES) for `factorise`: the highest is first. None stands for sorted QR.

    rounds: (blocks, streams), where the blocks share the system's vectors equally.
    """
    if ordering == "sorted-qr":
        return None
    tiles, n = len(system.channel), system.layers
    antenna, time = np.divmod(np.arange(n), n // antennas)
    code_first = (time * antennas + antenna)[:, None]
    if ordering == "user-first":
        by_layer = np.einsum("trlcv,trlcv->tlv", system.channel, system.channel)
        energy = by_layer.reshape(tiles, antennas, -1, LANES).sum(axis=2)
        precedence = energy.argsort(axis=1).argsort(axis=1)[:, antenna]
    else:
        sign = {"code-first": 0, "most-retransmitted": 1, "least-retransmitted": -1}[ordering]
        blocks, streams = rounds.shape
        block = np.minimum(np.arange(tiles * LANES) // (system.vectors // blocks), blocks - 1)
        by_stream = sign * rounds[block].reshape(tiles, LANES, streams).transpose(0, 2, 1)
        precedence = by_stream.repeat(n // streams, axis=1)
    return np.asarray(precedence * n + code_first, np.float32)
