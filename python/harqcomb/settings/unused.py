"""Settings that are given but have no effect.

They are not refused, because one file serves every command, and compared receivers share settings.
"""

import warnings
from collections.abc import Collection
from dataclasses import fields

from harqcomb.settings.groups import channel, link, receiver, waveform
from harqcomb.settings.link import SIMULATION_DEFAULTS, Settings, flag

NEEDS = [*link.NEEDS, *receiver.NEEDS, *waveform.NEEDS, *channel.NEEDS]


class UnusedSettingWarning(UserWarning):
    """A setting differs from its default, and the result is as if it did not."""


def unmet_need(settings: Settings, name: str) -> str:
    """What a setting lacks in order to have an effect, or nothing."""
    unmet = (need for names, need, met in NEEDS if name in names.split() and not met(settings))
    return next(unmet, "")


def warn_of_unused(receivers: Collection[Settings], *, simulation: bool = False) -> None:
    """Warn of each value that is not the default, if no receiver that has it makes use of it."""
    defaults = {option.name: option.default for option in fields(Settings)}
    for name, default in (defaults | (SIMULATION_DEFAULTS if simulation else {})).items():
        needs: dict[object, list[str]] = {}
        for each in receivers:
            value = getattr(each, name)
            if value != (each.fft_size // 8 if name == "prefix" else default):
                needs.setdefault(value, []).append(unmet_need(each, name))
        for value, unmet in needs.items():
            if all(unmet):
                message = f"{flag(name)} = {_written(value)} has no effect without {unmet[0]}."
                warnings.warn(message, UnusedSettingWarning, stacklevel=1)


def _written(value: object) -> str:
    if isinstance(value, tuple):
        return ",".join(value)
    return f"{value:g}" if isinstance(value, float) else str(value).lower()
