"""Grants and received slots for the tests of NR."""

import hashlib

import numpy as np

from harqcomb import nr
from support.linear_algebra import gaussian

COMMON = {
    "rnti": 17,
    "prbs": 6,
    "mcs": 12,
    "dmrs_symbols": [2, 11],
    "data_scrambling_id": 5,
    "dmrs_scrambling_id": 9,
}


def grant(**changes):
    return nr.NrGrant(**COMMON | changes)


def payload(first, salt=b""):
    return hashlib.shake_128(salt).digest(first.payload_bits // 8)


def through(rng, grid, antennas, delay=0.0, offset=0.0):
    """Two paths. delay: in symbols. offset: in cycles a symbol."""
    across = np.exp(-2j * np.pi * np.outer([delay, delay + 0.01], np.arange(grid.shape[2])))
    paths = gaussian(rng, antennas, len(grid), 2)
    paths /= np.linalg.norm(paths, axis=2, keepdims=True)
    along = np.exp(2j * np.pi * offset * np.arange(14))[:, None]
    return np.einsum("alk,lsk->ask", paths @ across, grid) * along


def noisy(rng, grid, snr_db):
    parts = rng.standard_normal((2, *grid.shape)) * 10 ** (-snr_db / 20) / 2**0.5
    return grid + parts[0] + 1j * parts[1]


def slot(rng, grants, snr_db, antennas=4, prbs=12):
    """Each user's payload follows from its RNTI."""
    sent = (nr.transmit(each, own_payload(each), prbs) for each in grants)
    return noisy(rng, sum(through(rng, each, antennas) for each in sent), snr_db)


def own_payload(first):
    return payload(first, b"%d" % first.rnti)
