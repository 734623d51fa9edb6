"""One transmission on a shared channel, as DCI and RRC describe it."""

import re
from collections.abc import Collection, Mapping
from dataclasses import MISSING, dataclass, field, fields
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from harqcomb.nr.tables import MCS_TABLES, block_size
from harqcomb.settings import SettingsError
from harqcomb.settings.values import Parser, checked, choice, integer, number, suggestion, switch

SYMBOLS, PRB, MOST_PRBS = 14, 12, 275
_LARGEST_BLOCK = 1_277_992
_FIRST_PORT = 1000  # the downlink's number for DM-RS port 0
#: Features that are not decoded, by the keys that would ask for them.
_REFUSED = {
    r"transform_?precod|dft_s": "transform precoding (DFT-s-OFDM)",
    r"(^|_)pt_?rs": "PT-RS",
    r"(^|_)(uci|ack|csi_?(part)?_?[12])(_|$)": "UCI on the shared channel",
    r"freq.*hop|^hopping": "frequency hopping",
    r"interleav": "interleaved mapping of resource blocks",
    r"extended": "the extended cyclic prefix",
}


def one_of(*allowed: float) -> Parser:
    def parse(value: Any) -> float:
        given = number(-1e12, 1e12)(value)
        if given not in allowed:
            raise SettingsError(f"must be one of {', '.join(map(str, allowed))}")
        return allowed[allowed.index(given)]

    return parse


def _distinct(item: Parser) -> Parser:
    """MATLAB's jsonencode writes a list of one as a bare number."""

    def parse(value: Any) -> tuple[int, ...]:
        value = value.tolist() if isinstance(value, np.ndarray) else value
        items = tuple(map(item, value if isinstance(value, list | tuple | range) else [value]))
        if not items or len(set(items)) < len(items):
            raise SettingsError("must list one or more numbers, each once")
        return items

    return parse


def _port(value: Any) -> int:
    return int(integer(0, _FIRST_PORT + 11)(value) % _FIRST_PORT)


def _key(parse: Parser, default: Any = MISSING) -> Any:
    return field(default=default, metadata={"parse": parse})


@dataclass(frozen=True, kw_only=True)
class NrGrant:
    """Where a transport block lies in a slot, and how it was coded. docs/nr.md has each key.

    >>> NrGrant(rnti=17, prbs=106, mcs=16, layers=2, dmrs_symbols=[2, 11],
    ...       data_scrambling_id=0, dmrs_scrambling_id=0).payload_bits
    77896
    """

    rnti: int = _key(integer(0, 65535))
    direction: str = _key(choice("uplink", "downlink"), "uplink")
    slot: int = _key(integer(0, 39), 0)
    harq_process: int = _key(integer(0, 31), 0)
    new: bool = _key(switch, False)
    rv: int = _key(integer(0, 3), 0)
    prb_start: int = _key(integer(0, MOST_PRBS - 1), 0)
    prbs: int = _key(integer(1, MOST_PRBS))
    start_symbol: int = _key(integer(0, SYMBOLS - 1), 0)
    symbols: int = _key(integer(1, SYMBOLS), SYMBOLS)
    layers: int = _key(integer(1, 4), 1)
    mcs: int | None = _key(integer(0, 31), None)
    mcs_table: str = _key(choice(*MCS_TABLES), "qam64")
    bits_per_symbol: int = _key(one_of(2, 4, 6, 8), None)
    rate_x1024: float | None = _key(number(1, 1023), None)
    tbs_bits: int | None = _key(integer(24, _LARGEST_BLOCK), None)
    overhead: int = _key(one_of(0, 6, 12, 18), 0)
    tb_scaling: float = _key(one_of(1, 0.5, 0.25), 1)
    tbs_lbrm_bits: int | None = _key(integer(3824, 2 * _LARGEST_BLOCK), None)
    data_scrambling_id: int = _key(integer(0, 1023))
    dmrs_scrambling_id: int = _key(integer(0, 65535))
    n_scid: int = _key(integer(0, 1), 0)
    dmrs_type: int = _key(integer(1, 2), 1)
    dmrs_symbols: tuple[int, ...] = _key(_distinct(integer(0, SYMBOLS - 1)))
    dmrs_ports: tuple[int, ...] = _key(_distinct(_port), None)
    cdm_groups_without_data: int = _key(integer(1, 3), 2)
    dmrs_reference_prb: int = _key(integer(-2474, MOST_PRBS - 1), 0)
    prg_size: int | None = _key(one_of(2, 4), None)

    def __post_init__(self) -> None:
        own = vars(self)
        for name, each in _KEYS.items():
            if (value := own[name]) is not each.default:
                own[name] = (_parsed_once if isinstance(value, int) else _parsed)(name, value)
        own["dmrs_symbols"] = tuple(sorted(self.dmrs_symbols))
        own["dmrs_ports"] = self.dmrs_ports or tuple(range(self.layers))
        if self.mcs is not None:
            row = MCS_TABLES[self.mcs_table][self.mcs]
            for name, value in zip(("bits_per_symbol", "rate_x1024"), row, strict=True):
                if value is not None and own[name] not in (None, value):
                    raise SettingsError(
                        f"mcs = {self.mcs} of mcs_table = {self.mcs_table} has {name} = {value}, "
                        f"not {own[name]:g}."
                    )
                own[name] = own[name] or value
        if self.bits_per_symbol is None:
            raise SettingsError("a grant needs mcs, or bits_per_symbol and rate_x1024.")
        self._check_allocation()
        self._check_ports()

    def _check_allocation(self) -> None:
        end = self.start_symbol + self.symbols
        if end > SYMBOLS:
            raise SettingsError(
                f"start_symbol = {self.start_symbol} and symbols = {self.symbols} run past the "
                f"{SYMBOLS} symbols of a slot."
            )
        if self.prb_start + self.prbs > MOST_PRBS:
            raise SettingsError(
                f"prb_start = {self.prb_start} and prbs = {self.prbs} run past the {MOST_PRBS} "
                "resource blocks of the widest carrier."
            )
        if self.dmrs_symbols[0] < self.start_symbol or self.dmrs_symbols[-1] >= end:
            raise SettingsError(
                f"dmrs_symbols = {list(self.dmrs_symbols)} must lie in the allocation, symbols "
                f"{self.start_symbol} to {end - 1}. They count from the start of the slot, from 0."
            )
        if self.dmrs_reference_prb > self.prb_start:
            raise SettingsError(
                f"dmrs_reference_prb = {self.dmrs_reference_prb} is above prb_start = "
                f"{self.prb_start}, where the DM-RS would not have begun."
            )
        if self.cdm_groups_without_data > self.dmrs_type + 1:
            raise SettingsError("cdm_groups_without_data = 3 needs dmrs_type = 2.")
        if self._elements <= self.overhead:
            raise SettingsError(f"symbols = {self.symbols} leaves no room for data beside DM-RS.")

    def _check_ports(self) -> None:
        ports, single = self.dmrs_ports, 2 * (self.dmrs_type + 1)
        if len(ports) != self.layers:
            raise SettingsError(f"layers = {self.layers} needs as many dmrs_ports: {list(ports)}.")
        if max(ports) >= 2 * single:
            raise SettingsError(
                f"dmrs_type = {self.dmrs_type} has dmrs_ports 0 to {2 * single - 1}, not "
                f"{max(ports)}."
            )
        if max(port % single // 2 for port in ports) >= self.cdm_groups_without_data:
            raise SettingsError(
                f"dmrs_ports = {list(ports)} lie on data with cdm_groups_without_data = "
                f"{self.cdm_groups_without_data}."
            )
        firsts, seconds = self.dmrs_symbols[::2], self.dmrs_symbols[1::2]
        if max(ports) >= single and tuple(first + 1 for first in firsts) != seconds:
            raise SettingsError(
                f"dmrs_ports = {list(ports)} need dmrs_symbols in neighbouring pairs, such as "
                "[2, 3, 10, 11]."
            )

    @property
    def _elements(self) -> int:
        """Resource elements with data, in each resource block."""
        taken = PRB // (self.dmrs_type + 1) * self.cdm_groups_without_data
        return PRB * self.symbols - taken * len(self.dmrs_symbols)

    @cached_property
    def _usual_size(self) -> int | None:
        if self.rate_x1024 is None:
            return None
        rate, elements = self.rate_x1024 / 1024, min(156, self._elements - self.overhead)
        coded = elements * self.prbs * self.bits_per_symbol * self.layers
        return block_size(coded * rate * self.tb_scaling, rate)

    @property
    def payload_bits(self) -> int:
        """The bits of a transport block that starts with this grant."""
        if self._usual_size is None:
            raise SettingsError(
                "a block's first round needs its code rate: give rate_x1024, or an mcs that is "
                "not reserved for retransmissions."
            )
        return self.tbs_bits or self._usual_size


_KEYS = {each.name: each for each in fields(NrGrant)}
_NEEDED = [name for name, each in _KEYS.items() if each.default is MISSING]


def _parsed(name: str, value: Any) -> Any:
    return checked(name, value, _KEYS[name].metadata["parse"])


#: A stream has a new grant in every slot, but few new values.
_parsed_once = lru_cache(maxsize=4096, typed=True)(_parsed)


def as_grant(given: NrGrant | Mapping[str, Any], others: Collection[str] = ()) -> NrGrant:
    """A grant from keys as in a grants file. others: keys to pass over."""
    if isinstance(given, NrGrant):
        return given
    if not isinstance(given, Mapping):
        raise SettingsError(f"a grant is an NrGrant or a dictionary, not {type(given).__name__}.")
    for key, value in given.items():
        if key not in _KEYS and key not in others:
            _refuse(str(key), value, [*_KEYS, *others])
    if missing := [name for name in _NEEDED if name not in given]:
        raise SettingsError(f"the grant lacks {', '.join(missing)}.")
    return NrGrant(**{key: value for key, value in given.items() if key in _KEYS})


def size_note(grant: NrGrant) -> str:
    """Why a first round's `tbs_bits` looks wrong, if it does."""
    size, usual = grant.payload_bits, grant._usual_size
    if size == usual:
        return ""
    return f"tbs_bits is {size}, but this allocation and rate give {usual}."


def _refuse(key: str, value: Any, known: list[str]) -> None:
    """A feature that is not decoded may be named, if only to say that it is off."""
    for pattern, feature in _REFUSED.items():
        if re.search(pattern, key.lower()):
            if np.isscalar(value) and value in (0, "disabled", "none", "false"):
                return
            if value is None or (isinstance(value, list | dict) and not value):
                return
            raise SettingsError(f"{feature} is not supported, and the grant has {key!r:.60}.")
    raise SettingsError(f"{key!r:.60} is not a key of a grant.{suggestion(key[:60], known)}")
