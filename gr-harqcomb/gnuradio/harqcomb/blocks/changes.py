"""Settings that change while a flowgraph runs."""

from collections.abc import Collection
from dataclasses import fields
from typing import Any

from gnuradio.harqcomb._runtime.supervision import say
from gnuradio.harqcomb.blocks.base import Block
from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.link import chosen, flag, keywords
from harqcomb.settings.pairings import check_live


def names_in(*groups: str) -> frozenset[str]:
    return frozenset(each.name for each in fields(Settings) if each.metadata["group"] in groups)


CHANNEL = names_in("channel")
RECEIVER = names_in("receiver") - {"gamma"}  # on which both ends build their frames


def fixed_message(name: str) -> str:
    return f"{flag(name)} cannot change while the flowgraph runs. Start it again for the new value."


def wanted_settings(old: Settings, new: Settings | None, changes: dict[str, Any]) -> Settings:
    if new is not None and not isinstance(new, Settings):
        raise TypeError(f"settings must be harqcomb.Settings, not {type(new).__name__}")
    return Settings(**chosen(new or old) | keywords(changes))


def differences(old: Any, new: Any) -> list[str]:
    """The names in which two `Settings`, or those of two radios, differ."""
    return [each.name for each in fields(old) if getattr(old, each.name) != getattr(new, each.name)]


class Adjustable(Block):
    """A block that describes its link in `_settings`, some of which may change while it runs.

    _live: the names of those. _ignored: the names of those that mean nothing to it.
    """

    _settings: Settings
    _live: Collection[str] = ()
    _ignored: Collection[str] = CHANNEL | {"hopping"}

    def set_settings(self, settings: Settings | None = None, **changes: Any) -> bool:
        """Take other settings, or change some, from any thread. Gives whether all were taken.

        What is refused is explained on standard error and not raised, since an exception in a
        slider's callback would abort the program.
        """
        old = self._settings
        try:
            new = wanted_settings(old, settings, changes)
            changed = [name for name in differences(old, new) if name not in self._ignored]
            fixed = [name for name in changed if name not in self._live]
            for name in fixed:
                self._warn(fixed_message(name))
            if len(fixed) < len(changed):
                kept = {
                    name: value for name, value in chosen(old).items() if name not in self._live
                }
                taken = {name: value for name, value in chosen(new).items() if name in self._live}
                adjusted = Settings(**kept | taken)
                check_live(adjusted)
                self._adjust(adjusted)
                self._settings = adjusted
        except SettingsError as error:
            say(f"{self.name()} keeps its settings: {error}")
            return False
        return not fixed

    def _adjust(self, settings: Settings) -> None:
        """Prepare in the caller's thread, for the block's own to take over between two frames."""
