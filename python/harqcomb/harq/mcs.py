"""MCS tables: the modulations and codes that a link's packets may have."""

from dataclasses import replace
from typing import NamedTuple

from harqcomb.coding.codes import link_code
from harqcomb.harq.layout import coded_bits
from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.groups.link import BITS_PER_SYMBOL
from harqcomb.settings.pairings import adapts_nr

MODULATIONS = "qpsk", "16qam", "64qam", "256qam"
WIMAX_RATES = "1/2", "2/3A", "3/4A", "5/6"
# In percent. A modulation goes on a little past where the next would win in one round, for the
# sake of packets that are meant to take two.
_NR_RATES = {
    "qpsk": (15, 20, 26, 33, 40, 48, 56, 64, 72, 80),
    "16qam": (42, 47, 53, 59, 65, 72, 79),
    "64qam": (52, 57, 62, 67, 72, 77, 83),
    "256qam": (62, 66, 70, 74, 79, 84, 89, 93),
}
_NR_ROWS = [(name, rate) for name, rates in _NR_RATES.items() for rate in rates]
# Of a code block: the lowest rate must hold more than its CRC, and the highest at most 8448 bits.
_NR_SYMBOLS = range(256, 1136)


class Mcs(NamedTuple):
    """A modulation and coding scheme. name: as counters show it. link: a link that has no other."""

    name: str
    link: Settings


def mcs_table(settings: Settings) -> list[Mcs]:
    """A fixed link has one row. Elsewhere an MCS is its index here; 0 is the most robust."""
    if not settings.adapt:
        return [Mcs(f"{settings.modulation} {settings.code}", settings)]
    if adapts_nr(settings):
        return [Mcs(f"{name} 0.{rate}", _nr(settings, name, rate)) for name, rate in _NR_ROWS]
    return [
        Mcs(f"{name} {rate}", _fixed(settings, name, f"{code_family(settings)}:{rate}"))
        for name in MODULATIONS
        for rate in WIMAX_RATES
    ]


def table_rows(settings: Settings) -> int:
    """The length of `mcs_table`."""
    if not settings.adapt:
        return 1
    return len(_NR_ROWS) if adapts_nr(settings) else len(MODULATIONS) * len(WIMAX_RATES)


def _nr(settings: Settings, modulation: str, percent: int) -> Settings:
    """Every row's code blocks have as many symbols as those of the settings."""
    symbols = coded_bits(settings) // settings.bits_per_symbol
    if symbols not in _NR_SYMBOLS:
        raise SettingsError(
            f"adapt needs code blocks of {_NR_SYMBOLS[0]} to {_NR_SYMBOLS[-1]} symbols, and "
            f"{settings.code} in {settings.modulation} has {symbols}. Change code or coded-bits."
        )
    sent = symbols * BITS_PER_SYMBOL[modulation]
    code = f"nr:{sent * percent // 800 * 8}"
    return replace(settings, adapt=False, modulation=modulation, code=code, coded_bits=sent)


def _fixed(settings: Settings, modulation: str, code: str) -> Settings:
    return replace(settings, adapt=False, modulation=modulation, code=code)


def code_family(settings: Settings) -> str:
    """`wimax:N`. Every row keeps the code's length: a shorter code would cost at low SNR."""
    return settings.code.rpartition(":")[0]


def first_mcs(settings: Settings) -> int:
    """What is sent until there is feedback: the modulation and rate of the settings."""
    if adapts_nr(settings):
        percent = 100 * link_code(settings).k / coded_bits(settings)
        own = (row for row in _NR_ROWS if row[0] == settings.modulation)
        return _NR_ROWS.index(min(own, key=lambda row: abs(row[1] - percent)))
    rate = settings.code.rpartition(":")[2].replace("B", "A")
    return MODULATIONS.index(settings.modulation) * len(WIMAX_RATES) + WIMAX_RATES.index(rate)
