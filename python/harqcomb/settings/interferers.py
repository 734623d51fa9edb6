"""The value of the setting `interferer`: a list of `KIND:KEY=VALUE:...`."""

import re
from dataclasses import dataclass
from typing import Any

from harqcomb.settings import values
from harqcomb.settings.pinned import PinnedFile
from harqcomb.settings.values import SettingsError, number

_MOST = 16
_KEYS = {
    "level": number(-100, 60),
    "frequency": number(-1e9, 1e9),
    "bandwidth": number(1, 1e9),
    "rate": number(1e3, 1e10),
    "duration": number(1e-9, 1e3),
    "period": number(1e-9, 1e3),
    "angle": number(-90, 90),
}
_FOREIGN_KEYS = {"tone": ("bandwidth", "rate"), "noise": ("rate",), "file": ("bandwidth",)}


@dataclass(frozen=True)
class Interferer:
    """A foreign signal at the receiver: a tone, Gaussian noise or a recording.

    level: dB above the link's signal, while it is on. frequency, bandwidth: in Hz.
    rate: the recording's samples a second. angle: degrees from broadside; None is at random.
    duration, period: it is on for `duration` seconds in each `period`, or else always.
    """

    kind: str
    file: PinnedFile | None = None
    level: float = 0.0
    frequency: float = 0.0
    bandwidth: float | None = None
    rate: float | None = None
    duration: float | None = None
    period: float | None = None
    angle: float | None = None

    @classmethod
    def parse(cls, text: Any) -> "Interferer":
        if not isinstance(text, str):
            raise SettingsError("must be text, such as tone:frequency=1M:level=10")
        head, *options = re.split(r":(?=\s*\w+\s*=[^/]*$)", text.strip())
        kind, _, path = head.partition(":")
        kind = kind.strip().lower()
        if kind not in _FOREIGN_KEYS or bool(path) != (kind == "file"):
            raise SettingsError("must be tone, noise or file:PATH, and then any :KEY=VALUE")
        known = [key for key in _KEYS if key not in _FOREIGN_KEYS[kind]]
        given: dict[str, float] = {}
        for option in options:
            key, _, value = (part.strip() for part in option.partition("="))
            if (key := key.lower()) not in known:
                raise SettingsError(f"has {key:.20}, but a {kind} takes {', '.join(known)}")
            if key in given:
                raise SettingsError(f"has {key} twice")
            try:
                given[key] = _KEYS[key](value)
            except SettingsError as error:
                raise SettingsError(f"is wrong: {key} {error}") from None
        found = cls(kind, PinnedFile.parse(path) if path else None, **given)
        found._check_timing()
        return found

    def _check_timing(self) -> None:
        if self.duration and not (self.period and self.period >= self.duration):
            raise SettingsError("needs a period at least as long as its duration")
        if self.period and not self.duration and not self.file:
            raise SettingsError("needs a duration beside its period")

    def __str__(self) -> str:
        given = (key for key in _KEYS if getattr(self, key) != getattr(Interferer, key))
        options = (f"{key}={getattr(self, key):.15g}" for key in given)
        return ":".join([str(self.file or self.kind), *options])


def interferer_names(value: Any) -> tuple[str, ...]:
    """Each interferer in its usual spelling. In text, commas go between them."""
    if isinstance(value, str) and value.strip().lower() not in ("", "none"):
        value = re.split(r"(?i),(?=\s*(?:tone|noise|file)\s*(?:[:,]|$))", value)
    names = values.listed(lambda text: str(Interferer.parse(text)))(value)
    if len(names) > _MOST:
        raise SettingsError(f"must have at most {_MOST} interferers")
    return tuple(names)
