"""MCS tables: the modulations and codes that a link's packets may have."""

from dataclasses import replace
from typing import NamedTuple

from harqcomb.settings import Settings

MODULATIONS = "qpsk", "16qam", "64qam", "256qam"
WIMAX_RATES = "1/2", "2/3A", "3/4A", "5/6"


class Mcs(NamedTuple):
    """A modulation and coding scheme. name: as counters show it. link: a link that has no other."""

    name: str
    link: Settings


def mcs_table(settings: Settings) -> list[Mcs]:
    """A fixed link has one row. Elsewhere an MCS is its index here; 0 is the most robust."""
    if not settings.adapt:
        return [Mcs(f"{settings.modulation} {settings.code}", settings)]
    return [
        Mcs(f"{name} {rate}", _fixed(settings, name, f"{code_family(settings)}:{rate}"))
        for name in MODULATIONS
        for rate in WIMAX_RATES
    ]


def _fixed(settings: Settings, modulation: str, code: str) -> Settings:
    return replace(settings, adapt=False, modulation=modulation, code=code)


def code_family(settings: Settings) -> str:
    """`wimax:N`. Every row keeps the code's length: a shorter code would cost at low SNR."""
    return settings.code.rpartition(":")[0]


def first_mcs(settings: Settings) -> int:
    """What is sent until there is feedback: the modulation and rate of the settings."""
    rate = settings.code.rpartition(":")[2].replace("B", "A")
    return MODULATIONS.index(settings.modulation) * len(WIMAX_RATES) + WIMAX_RATES.index(rate)
