"""Waveforms: from a header and transmit vectors to samples, and back."""

from functools import lru_cache

from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.pairings import NR_IS_SIMULATED
from harqcomb.waveform.base import Burst, Demodulator, Waveform
from harqcomb.waveform.lead_in import WithLeadIn
from harqcomb.waveform.ofdm.waveform import Ofdm
from harqcomb.waveform.shape import OVERHEADS, safest_overhead
from harqcomb.waveform.single_carrier.waveform import SingleCarrier

__all__ = ["OVERHEADS", "Burst", "Demodulator", "Waveform", "make_waveform", "safest_overhead"]


def make_waveform(settings: Settings) -> Waveform:
    """The waveform for the antennas and the `waveform` group of settings. Threads may share it."""
    if settings.waveform == "none":
        raise SettingsError("waveform = none sends bare vectors, and has no samples.")
    if settings.waveform == "nr":
        raise SettingsError(NR_IS_SIMULATED)
    return _build(antennas=settings.antennas, **settings.to_mapping("waveform"))


@lru_cache(maxsize=16)
def _build(**chosen: object) -> Waveform:
    # Rebuilt from these alone, the settings tell the receiver nothing about the channel.
    settings = Settings.from_mapping(chosen)
    waveform = SingleCarrier(settings) if settings.waveform == "single-carrier" else Ofdm(settings)
    if not settings.lead_in:
        return waveform
    return WithLeadIn(waveform, settings.lead_in, 10 ** (-settings.backoff / 10))
