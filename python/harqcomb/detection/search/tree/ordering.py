"""Which layers a search decides first (Yamamoto et al. 2012, section 3.3).

Ranks are (tiles, layers, LANES), as `factorise` takes them: the highest is first.
"""

import numpy as np

from harqcomb.observation import Observation
from harqcomb.simd import LANES, Floats, Integers


def ranks(ordering: str, system: Observation, users: int, rounds: Integers) -> Floats:
    """The ranks of an ordering other than sorted QR.

    users: the antennas, or the beams of a precoder. rounds: (tiles, LANES, streams).
    """
    tiles, n = len(system.channel), system.layers
    user, time = np.divmod(np.arange(n), n // users)
    code_first = (time * users + user)[:, None]
    if ordering == "user-first":
        by_layer = np.einsum("trlcv,trlcv->tlv", system.channel, system.channel)
        energy = by_layer.reshape(tiles, users, -1, LANES).sum(axis=2)
        precedence = energy.argsort(axis=1).argsort(axis=1)[:, user]
    else:
        sign = {"code-first": 0, "most-retransmitted": 1, "least-retransmitted": -1}[ordering]
        precedence = sign * rounds.transpose(0, 2, 1).repeat(n // rounds.shape[2], axis=1)
    return np.asarray(precedence * n + code_first, np.float32)


def largest_last(bits: Integers) -> Floats:
    """The ranks that leave an exhaustive search the fewest nodes. bits: (tiles, layers)."""
    return -bits[:, :, None].repeat(LANES, axis=2).astype(np.float32)
