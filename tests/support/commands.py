"""Ways to run the command in tests."""

import json
import subprocess
import sys
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from harqcomb.cli.main import main

SHORT = ["--frame-symbols", "6"]


class Ran(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def result(self):
        return json.loads(self.out)


def command(capfd, *words):
    """Run it in this process."""
    capfd.readouterr()
    return Ran(main(list(map(str, words))), *capfd.readouterr())


@contextmanager
def process(*words):
    line = [sys.executable, "-m", "harqcomb", *map(str, words)]
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as child:
        try:
            yield child
        finally:
            child.kill()


def outcome(child):
    out, err = child.communicate(timeout=240)
    return Ran(child.returncode, out, err)


def random_file(path, size, seed=0):
    path.write_bytes(np.random.default_rng(seed).bytes(size))
    return path
