"""The manual's pages, and the examples in them."""

import re
import shutil
import subprocess
import textwrap
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# A restricted shell with no PATH starts no program. It expands the words, and prints those of ours.
_RECORDER = r"""
exec 3>&1 >/dev/null
harqcomb() { printf '%s\0' "$@" >&3; echo >&3; }
command_not_found_handle() { :; }
PATH=/nonexistent
set -r
"""


def blocks(page, language):
    fenced = re.findall(r"^ *```(\w*)\n(.*?)^ *```$", page.read_text(), re.DOTALL | re.MULTILINE)
    return [textwrap.dedent(code) for kind, code in fenced if kind == language]


def commands(script):
    """The arguments of each `./run` or `harqcomb` in a shell script, in order."""
    bash, script = shutil.which("bash"), script.replace("./run ", "harqcomb ")
    subprocess.run([bash, "-n", "-c", script], check=True)
    in_turn = re.sub(r" &(?=\s)", ";", script)
    ran = subprocess.run([bash, "-c", _RECORDER + in_turn], capture_output=True, text=True)
    found = [line.split("\0")[:-1] for line in ran.stdout.splitlines()]
    assert len(found) >= len(re.findall(r"(?:^|\s)harqcomb \w", script)), ran.stderr
    return [words for words in found if words[0] not in ("test", "setup")]  # those are run's own


def commands_in_text(page):
    """Without those that have a placeholder in capitals."""
    quoted = re.findall(r"`((?:\./run|harqcomb) [^`]+)`", page.read_text())
    whole = (each for each in quoted if not re.search(r"\b[A-Z]{3,}\b", each))
    return [words for each in whole for words in commands(" ".join(each.split()))]
