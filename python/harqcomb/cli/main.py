"""The `harqcomb` command. Each subcommand is a module with `add_arguments` and `run`."""

import argparse
import importlib
import os
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

from harqcomb.installation import VersionError, gnuradio_problem
from harqcomb.settings import SettingsError
from harqcomb.settings.values import SettingsWarning, suggestion
from harqcomb.version import __version__

COMMANDS = {
    "loopback": "send a file through both ends, and an emulated channel or one radio",
    "tx": "the sending end",
    "rx": "the receiving end",
    "sim": "error rates and throughput, by Monte Carlo simulation",
    "nr": "decode the shared channels of 5G NR",
    "plot": "draw results of sim",
    "reproduce": "run the experiments of the papers",
    "bench": "speed beside peers",
    "doctor": "what is installed, and what is wrong",
    "keys": "make the keys for feedback between two hosts",
    "grc": "open GNU Radio Companion with the blocks loaded",
}
_NEED_GNURADIO = "loopback", "tx", "rx", "keys"
FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


class _ShortUsage(argparse.HelpFormatter):
    """Names only the arguments that a command needs. All its flags would fill a screen."""

    def add_usage(self, usage: Any, actions: Any, groups: Any, prefix: Any = None) -> None:
        needed = [each for each in actions if each.required or not each.option_strings]
        others = argparse.Action([], "flags", nargs="?", metavar="FLAGS")
        super().add_usage(usage, [*needed, others], [], prefix)


class _Parser(argparse.ArgumentParser):
    """A parser that raises `SettingsError`, and suggests the flag that was meant."""

    def __init__(self, **keywords: Any) -> None:
        # An abbreviation that works today would break when a later release adds a flag.
        super().__init__(allow_abbrev=False, formatter_class=_ShortUsage, **keywords)
        # No flag starts with a digit, so -5:0:1 and -50k are values.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise SettingsError(f"{message.rstrip('.')}.")

    def parse_strictly(self, words: Sequence[str]) -> argparse.Namespace:
        args, unknown = self.parse_known_args(words)
        if unknown:
            word = next((each for each in unknown if each.startswith("-")), unknown[0])
            hint = suggestion(word.partition("=")[0], self._option_string_actions)
            raise SettingsError(f"{self.prog} does not take {word!r:.60}.{hint}")
        return args


def _overview() -> str:
    rows = "\n".join(f"  {name:<11}{text}" for name, text in COMMANDS.items())
    return f"usage: harqcomb COMMAND [FLAGS]\n\n{rows}\n\nharqcomb COMMAND --help lists its flags."


def _dispatch(words: Sequence[str]) -> int:
    if not words:
        raise SettingsError(f"give a command: {', '.join(COMMANDS)}.")
    name = words[0]
    if name in ("-h", "--help", "help"):
        print(_overview())
        return 0
    if name == "--version":
        print(__version__)
        return 0
    if name not in COMMANDS:
        hint = suggestion(name, COMMANDS) or f" The commands are {', '.join(COMMANDS)}."
        raise SettingsError(f"there is no command {name!r:.60}.{hint}")
    # By default GNU Radio logs to standard output, which may hold a command's JSON.
    os.environ.setdefault("GR_CONF_LOG_LOG_FILE", "stderr")
    # All our matrices are small, and a BLAS's idle threads would spin on the receiver's cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if name in _NEED_GNURADIO and (problem := gnuradio_problem()):
        say(f"{name} needs GNU Radio. {problem}")
        return FAILED
    command = importlib.import_module(f"harqcomb.cli.{name}")
    parser = _Parser(prog=f"harqcomb {name}", description=COMMANDS[name])
    command.add_arguments(parser)
    return int(command.run(parser.parse_strictly(words[1:])))


def say(message: object) -> None:
    """One line on standard error."""
    print("harqcomb:", " ".join(str(message).splitlines()), file=sys.stderr, flush=True)


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Show each warning about the settings once, as a line like any other."""
    usual, said = warnings.showwarning, set()

    def show(message: Any, category: type[Warning], *rest: Any, **more: Any) -> None:
        if not issubclass(category, SettingsWarning):
            usual(message, category, *rest, **more)
        elif str(message) not in said:
            said.add(str(message))
            say(f"warning: {message}")

    with warnings.catch_warnings(action="always", category=SettingsWarning):
        warnings.showwarning = show
        yield


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and give its exit status."""
    try:
        with _plain_warnings():
            status = _dispatch(sys.argv[1:] if argv is None else argv)
        sys.stdout.flush()
        return status
    except SettingsError as error:
        say(error)
        return BAD_INPUT
    except KeyboardInterrupt:
        say("interrupted.")
        return INTERRUPTED
    except VersionError as error:
        say(error)
        return FAILED
    except MemoryError:
        say("out of memory. Use fewer antennas, processes or workers, or a shorter frame.")
        return FAILED
    except BrokenPipeError:
        # Python flushes standard output again on exit, and would complain a second time.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except OSError as error:
        say(f"{error.filename}: {error.strerror}." if error.filename else error)
        return FAILED
