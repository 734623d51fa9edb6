"""Scrambling, DM-RS and the resource elements of an allocation: 3GPP TS 38.211."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from harqcomb.nr.grant import PRB, SYMBOLS, NrGrant
from harqcomb.simd import Bits, Complex, Integers, Mask, convert, load, short_kernel, splat, store

_WARM_UP = 1600
_STRIDE = 16  # each register's taps reach back 28 bits or more, so this many can go at once
_SHIFTS = np.arange(_STRIDE, dtype=np.int32)


@short_kernel
def _gold(seed: int, bits: Bits) -> None:
    first, second, mask = 1, seed, (1 << _STRIDE) - 1
    for at in range(-_WARM_UP, len(bits), _STRIDE):
        if at >= 0:
            word = splat(first ^ second, np.int32, _STRIDE)
            store(bits, at, convert(word >> load(_SHIFTS, 0) & 1, np.uint8))
        first = first >> _STRIDE | ((first ^ first >> 3) & mask) << 31 - _STRIDE
        taps = second ^ second >> 1 ^ second >> 2 ^ second >> 3
        second = second >> _STRIDE | (taps & mask) << 31 - _STRIDE


def gold(seed: int, count: int) -> Bits:
    """The first bits of the pseudo-random sequence with this c_init (section 5.2.1)."""
    bits = np.empty(count + -count % _STRIDE, np.uint8)
    _gold(seed, bits)
    return bits[:count]


class DmrsPort(NamedTuple):
    """A DM-RS port: its CDM group, and its cover codes' second signs in frequency and in time."""

    group: int
    across: int
    along: int


def ports(grant: NrGrant) -> list[DmrsPort]:
    """That of each layer (tables 6.4.1.1.3-1 and -2)."""
    single = 2 * (grant.dmrs_type + 1)
    return [DmrsPort(p % single // 2, (-1) ** p, (-1) ** (p // single)) for p in grant.dmrs_ports]


@lru_cache(maxsize=256)
def pilot_subcarriers(dmrs_type: int, group: int, prbs: int) -> Integers:
    """Those of a CDM group, counted from the start of a resource block."""
    if dmrs_type == 1:
        return np.arange(group, PRB * prbs, 2)
    return (np.arange(2 * group, PRB * prbs, 6)[:, None] + np.arange(2)).ravel()


def pilots(grant: NrGrant) -> Complex:
    """(DM-RS symbols, pilots of one CDM group) in the allocation, at unit power, with no cover."""
    per_prb, first = PRB // (grant.dmrs_type + 1), grant.prb_start - grant.dmrs_reference_prb
    seeds = grant.slot, grant.dmrs_symbols, grant.dmrs_scrambling_id, grant.n_scid
    return _pilots(*seeds, per_prb * first, per_prb * grant.prbs)


@lru_cache(maxsize=512)
def _pilots(
    slot: int, symbols: tuple[int, ...], identity: int, n_scid: int, first: int, count: int
) -> Complex:
    rows = []
    for symbol in symbols:
        time = SYMBOLS * slot + symbol + 1
        seed = ((time * (2 * identity + 1) << 17) + 2 * identity + n_scid) % 2**31
        rows.append(gold(seed, 2 * (first + count))[2 * first :])
    return ((1 - 2 * np.array(rows, np.float32)) * np.float32(0.5**0.5)).view(np.complex64)


def pilot_gain(grant: NrGrant) -> float:
    """The DM-RS takes the power of the elements that carry no data (TS 38.214, table 6.2.2-1)."""
    return float(grant.cdm_groups_without_data**0.5)


def subcarriers(grant: NrGrant) -> slice:
    return slice(PRB * grant.prb_start, PRB * (grant.prb_start + grant.prbs))


def data_elements(grant: NrGrant, prbs: int) -> Mask:
    """(symbols, subcarriers) of a carrier of so many resource blocks. Data fills them by rows."""
    mask = np.zeros((SYMBOLS, PRB * prbs), bool)
    own = mask[:, subcarriers(grant)]
    own[grant.start_symbol : grant.start_symbol + grant.symbols] = True
    for group in range(grant.cdm_groups_without_data):
        taken = pilot_subcarriers(grant.dmrs_type, group, grant.prbs)
        own[np.ix_(np.array(grant.dmrs_symbols), taken)] = False
    return mask
