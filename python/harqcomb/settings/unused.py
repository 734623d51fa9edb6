"""Settings that are given but have no effect.

They are not refused, because one file serves every command, and compared receivers share settings.
"""

import warnings
from collections.abc import Collection, Sequence
from dataclasses import fields

from harqcomb.settings.groups import channel, link, receiver, waveform
from harqcomb.settings.link import SIMULATION_DEFAULTS, Settings, chosen, dependent_defaults, flag
from harqcomb.settings.values import SettingsWarning

_OFF = "none", "auto"
NEEDS = [*link.NEEDS, *receiver.NEEDS, *waveform.NEEDS, *channel.NEEDS]


class UnusedSettingWarning(SettingsWarning):
    """A setting is given, and the result is as if it were not."""


def unmet_need(settings: Settings, name: str) -> str:
    """What a setting lacks in order to have an effect, or nothing."""
    unmet = (need for names, need, met in NEEDS if name in names.split() and not met(settings))
    return next(unmet, "")


def warn_of_unused(
    receivers: Collection[Settings],
    *,
    simulation: bool = False,
    given: Sequence[Collection[str]] = (),
) -> None:
    """Warn of each value that was asked for, if no receiver that has it makes use of it.

    given: for each receiver, the names that the user wrote. Those count even at their defaults.
    """
    needs: dict[tuple[str, object], list[str]] = {}
    for settings, names in zip(receivers, given or [()] * len(receivers), strict=True):
        for name, value in _asked_for(settings, names, simulation).items():
            needs.setdefault((name, value), []).append(unmet_need(settings, name))
    for (name, value), unmet in needs.items():
        if all(unmet):
            message = f"{flag(name)} = {_written(value)} has no effect without {unmet[0]}."
            warnings.warn(message, UnusedSettingWarning, stacklevel=1)


def _asked_for(settings: Settings, given: Collection[str], simulation: bool) -> dict[str, object]:
    defaults = {option.name: [option.default] for option in fields(Settings)}
    others = dependent_defaults(settings) | (SIMULATION_DEFAULTS if simulation else {})
    for name, default in others.items():
        defaults[name].append(default)
    # A recording or a results file lists the whole link, and so singles nothing out.
    of_link = [each.name in given for each in fields(link.LinkSettings)]
    written = () if sum(of_link) > 2 * len(of_link) / 3 else given
    return {
        name: value
        for name, value in chosen(settings).items()
        # To turn off what does not apply is no mistake.
        if value not in defaults[name] or (name in written and value and value not in _OFF)
    }


def _written(value: object) -> str:
    if isinstance(value, tuple):
        return ",".join(value)
    return f"{value:g}" if isinstance(value, float) else str(value).lower()
