"""Power delay profiles.

The numbers were taken from implementations, not from the standards' text: ped-b and veh-a
(ITU-R M.1225) from IT++; epa, eva and etu (3GPP TS 36.104) from srsRAN 4G; and TDLA30, TDLB100
and TDLC300 (3GPP TS 38.104) from Sionna. `room` is our own: an exponential decay that, with its
line of sight, has the RMS delay spread of measured indoor channels.
"""

import numpy as np

from harqcomb.channel.profilefiles import read_profile
from harqcomb.settings import Settings
from harqcomb.settings.channel_names import channel_file, has_profile
from harqcomb.simd import Floats

# Delays in ns, then powers in dB.
PROFILES: dict[str, tuple[tuple[float, ...], tuple[float, ...]]] = {
    "ped-b": ((0, 200, 800, 1200, 2300, 3700), (0, -0.9, -4.9, -8, -7.8, -23.9)),
    "veh-a": ((0, 310, 710, 1090, 1730, 2510), (0, -1, -9, -10, -15, -20)),
    "epa": ((0, 30, 70, 90, 110, 190, 410), (0, -1, -2, -3, -8, -17.2, -20.8)),
    "eva": (
        (0, 30, 150, 310, 370, 710, 1090, 1730, 2510),
        (0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9),
    ),
    "etu": ((0, 50, 120, 200, 230, 500, 1600, 2300, 5000), (-1, -1, -1, 0, 0, 0, -3, -5, -7)),
    "tdl-a": (
        (0, 10, 15, 20, 25, 50, 65, 75, 105, 135, 150, 290),
        (-15.5, 0, -5.1, -5.1, -9.6, -8.2, -13.1, -11.5, -11, -16.2, -16.6, -26.2),
    ),
    "tdl-b": (
        (0, 10, 20, 30, 35, 45, 55, 120, 170, 245, 330, 480),
        (0, -2.2, -0.6, -0.6, -0.3, -1.2, -5.9, -2.2, -0.8, -6.3, -7.5, -7.1),
    ),
    "tdl-c": (
        (0, 65, 70, 190, 195, 200, 240, 325, 520, 1045, 1510, 2595),
        (-6.9, 0, -7.7, -2.5, -2.4, -9.9, -8, -6.6, -7.1, -13, -14.2, -16),
    ),
}
_ROOM = (0, 20, 45, 75, 115, 170), (0, -1, -3, -5.5, -9, -14)


def paths(settings: Settings) -> tuple[Floats, Floats]:
    """Each path's delay in samples and RMS amplitude. The powers add up to one."""
    if has_profile(settings.channel):
        file = channel_file(settings.channel)
        table = read_profile(file) if file else PROFILES.get(settings.channel, _ROOM)
        nanoseconds, decibels = np.array(table, float)
        powers = 10 ** (decibels / 10)
        return nanoseconds * settings.sample_rate / 1e9, np.sqrt(powers / powers.sum())
    count = int(settings.channel.partition(":")[2] or 1)
    return np.arange(count, dtype=float), np.full(count, count**-0.5)
