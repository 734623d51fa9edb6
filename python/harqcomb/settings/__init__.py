"""The link described as data."""

from harqcomb.settings.link import Settings
from harqcomb.settings.values import SettingsError

__all__ = ["Settings", "SettingsError"]
