"""A user's own detector or combiner, as the value of a setting."""

import secrets
from collections.abc import Callable
from typing import Any

from harqcomb.settings.values import Parser, SettingsError

PREFIX = "custom:"
UNKNOWN = ":unknown-"  # starts a digest that is random, so that it equals no other


class Plugin(str):
    """The text `custom:NAME:DIGEST`, which is what files record, with the user's object attached.

    Text alone never becomes one, so no file can make the product run code. The digest is of the
    code and of all that it can reach, so that a sweep does not resume with another.
    """

    target: Callable[..., Any]


def or_plugin(parse: Parser) -> Parser:
    """As `parse`, and also takes a function or class."""

    def parse_any(value: Any) -> Any:
        if isinstance(value, Plugin):
            return _wrap(value.target)  # its weights may have changed since
        if isinstance(value, str) and value.startswith(PREFIX):
            raise SettingsError("is someone's own code, which only Python can pass")
        return _wrap(value) if callable(value) else parse(value)

    return parse_any


def _wrap(target: Callable[..., Any]) -> Plugin:
    from harqcomb.settings.digest import digest  # it imports numba, which settings do not need

    name, known = getattr(target, "__name__", type(target).__name__), digest(target)
    plugin = Plugin(PREFIX + name + (f":{known}" if known else UNKNOWN + secrets.token_hex(8)))
    plugin.target = target
    return plugin


def has_plugin(settings: Any) -> bool:
    """Equal settings may then hold different objects, so nothing made of them may be shared."""
    return any(isinstance(value, Plugin) for value in vars(settings).values())
