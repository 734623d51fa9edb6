"""The modulations and code rates among which a link adapts."""

from dataclasses import replace
from typing import NamedTuple

from harqcomb.settings import Settings

MODULATIONS = "qpsk", "16qam", "64qam", "256qam"
RATES = "1/2", "2/3A", "3/4A", "5/6"


class Choice(NamedTuple):
    modulation: str
    rate: str

    def __str__(self) -> str:
        return f"{self.modulation} {self.rate}"

    def fixed(self, settings: Settings) -> Settings:
        """The link that always makes this choice."""
        code = f"{code_family(settings)}:{self.rate}"
        return replace(settings, adapt=False, modulation=self.modulation, code=code)


#: Elsewhere a choice is its index here. The first is the most robust.
CHOICES = tuple(Choice(modulation, rate) for modulation in MODULATIONS for rate in RATES)


def code_family(settings: Settings) -> str:
    """`wimax:N`. Every choice keeps the code's length: a shorter code would cost at low SNR."""
    return settings.code.rpartition(":")[0]


def first_choice(settings: Settings) -> int:
    """What is sent until there is feedback: the modulation and rate of the settings."""
    rate = settings.code.rpartition(":")[2].replace("B", "A")
    return CHOICES.index(Choice(settings.modulation, rate))


def no_uses(settings: Settings) -> dict[str, int]:
    """A counter for each choice that the link has."""
    return dict.fromkeys(map(str, CHOICES), 0) if settings.adapt else {}
