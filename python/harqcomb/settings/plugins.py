"""A user's own detector or combiner, as the value of a setting."""

import inspect
import zlib
from collections.abc import Callable
from typing import Any

from harqcomb.settings.values import Parser, SettingsError

PREFIX = "custom:"


class Plugin(str):
    """The text `custom:NAME:DIGEST`, which is what files record, with the user's object attached.

    Text alone never becomes one, so no file can make the product run code. The digest is of the
    source and of what it reads from outside, so that a sweep does not resume with another.
    """

    target: Callable[..., Any]


def or_plugin(parse: Parser) -> Parser:
    """As `parse`, and also takes a function or class."""

    def parse_any(value: Any) -> Any:
        if isinstance(value, Plugin):
            return value
        if isinstance(value, str) and value.startswith(PREFIX):
            raise SettingsError("is someone's own code, which only Python can pass")
        return _wrap(value) if callable(value) else parse(value)

    return parse_any


def _wrap(target: Callable[..., Any]) -> Plugin:
    try:
        source = inspect.getsource(target)
    except (OSError, TypeError):
        source = repr(target)
    source += repr(_parameters(target))
    name = getattr(target, "__name__", type(target).__name__)
    plugin = Plugin(f"{PREFIX}{name}:{zlib.crc32(source.encode()):08x}")
    plugin.target = target
    return plugin


def _parameters(target: Any) -> list[Any]:
    """What a function or a class reads besides its arguments, as far as that is plain to see."""
    if inspect.isclass(target):
        own = [each for each in target.__mro__ if each.__module__ == target.__module__]
        members = [item for each in own for item in sorted(vars(each).items())]
        return [
            _parameters(value) if inspect.isroutine(value) else value
            for name, value in members
            if inspect.isfunction(value) or not (name.startswith("_") or hasattr(value, "__get__"))
        ]
    if not inspect.isroutine(target) or inspect.isbuiltin(target):
        return []
    found = inspect.getclosurevars(target)
    plain = {
        name: v for name, v in found.globals.items() if not (callable(v) or inspect.ismodule(v))
    }
    owner = getattr(getattr(target, "__self__", None), "__dict__", None)
    defaults = [each.default for each in inspect.signature(target).parameters.values()]
    return [found.nonlocals, sorted(plain.items()), owner, defaults]
