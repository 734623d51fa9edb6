"""How a setting is declared."""

from collections.abc import Callable
from dataclasses import MISSING, field
from typing import Any

from harqcomb.settings import values
from harqcomb.settings.plugins import or_plugin
from harqcomb.settings.values import Parser

#: What some settings need in order to have an effect: their names, in words, and as a test.
Need = tuple[str, str, Callable[[Any], bool]]


def option(
    group: str,
    default: Any,
    parse: Parser | tuple[str, ...],
    text: str,
    *,
    plugin: bool = False,
    simulation: Any = MISSING,
) -> Any:
    """A setting. A tuple in place of a parser lists its choices. A default of None is `auto`.

    simulation: the default in `sim`, where that differs from a live link's.
    """
    choices = parse if isinstance(parse, tuple) else ()
    parser = values.choice(*parse) if isinstance(parse, tuple) else parse
    parser = or_plugin(parser) if plugin else parser
    parser = values.or_automatic(parser) if default is None else parser
    about = {"group": group, "parse": parser, "choices": choices, "help": text}
    if simulation is not MISSING:
        about["simulation"] = simulation
    return field(default=default, metadata=about)
