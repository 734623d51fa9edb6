"""The ways to state an SNR. Each lies a fixed number of dB from the setting `snr`."""

import math
from functools import lru_cache

from harqcomb.coding.codes import link_code
from harqcomb.harq.layout import coded_bits
from harqcomb.settings import Settings, SettingsError, values
from harqcomb.sim.nr.scenario import Scenario

#: For each axis, its key in a point and its label in a figure.
AXES = {
    "snr": ("snr_db", "SNR (dB)"),
    "total-snr": ("total_snr_db", "SNR of all transmit antennas (dB)"),
    "ebn0": ("ebn0_db", "Eb/N0 (dB)"),
}


def checked_axis(axis: str) -> str:
    return str(values.checked("axis", axis, values.choice(*AXES)))


@lru_cache(maxsize=64)
def _of_nr(grant: str, antennas: str, arq: str) -> tuple[float, int]:
    """The code rate, and the bits of a symbol."""
    scenario = Scenario(Settings(waveform="nr", grant=grant, antennas=antennas, arq=arq))
    return scenario.code_rate, scenario.first.bits_per_symbol


def code_rate(settings: Settings) -> float | None:
    """Message bits, CRC included, for each bit sent in one round. `adapt` has no one rate."""
    if settings.waveform == "nr":
        return _of_nr(settings.grant, settings.antennas, settings.arq)[0]
    return None if settings.adapt else link_code(settings).k / coded_bits(settings)


def offset(settings: Settings, axis: str) -> float:
    """The dB to add to `snr`. With or without a precoder, a channel use has energy `tx`."""
    if axis != "ebn0":
        return 10 * math.log10(settings.tx) if axis == "total-snr" else 0.0
    if (rate := code_rate(settings)) is None:
        raise SettingsError("axis = ebn0 needs one modulation and code rate, and adapt has many.")
    bits = settings.bits_per_symbol
    if settings.waveform == "nr":
        bits = _of_nr(settings.grant, settings.antennas, settings.arq)[1]
    return 10 * math.log10(settings.tx / (settings.rank * bits * rate))


def place(settings: Settings) -> dict[str, float | None]:
    """The keys of a point that say where it lies on every axis."""
    rate = code_rate(settings)
    found: dict[str, float | None] = {}
    for axis, (key, _) in AXES.items():
        known = rate is not None or axis != "ebn0"
        found[key] = round(settings.snr + offset(settings, axis), 6) + 0.0 if known else None
    return found | {"code_rate": rate}
