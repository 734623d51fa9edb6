"""Copies of a small package of kernels share what they compile, and only where that is right."""

import importlib
import os
import sys

import numpy as np
import pytest
from numba.core import config

from harqcomb.simd import cache, internals

KERNELS = """
from copied import parts
from copied.parts import ENDS, TABLE, helper, shift
from harqcomb.simd import kernel

@kernel
def total(pair):
    return pair.first + TABLE[1] + ENDS[0] + helper() + shift(0) + parts.OFFSET
"""
PARTS = """
from collections import namedtuple
import numpy as np
from numba.extending import intrinsic
from copied.numbers import *
from harqcomb.simd import inline

Pair, TABLE, ENDS = namedtuple("Pair", FIELDS), np.array([0, ENTRY]), (END, 0)

@inline
def helper():
    return HELPED

@intrinsic
def shift(_, x):
    return x(x), lambda context, builder, typed, args: builder.add(args[0], args[0].type(SHIFT))
"""
NUMBERS = {"ENTRY": 10, "END": 20, "HELPED": 30, "SHIFT": 40, "OFFSET": 50}
NUMBERS["FIELDS"] = "first second"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    config.reload_config()
    cache.kernel_folder.cache_clear()
    yield tmp_path / "cache/harqcomb"
    monkeypatch.undo()
    config.reload_config()
    cache.kernel_folder.cache_clear()


@pytest.fixture
def run_a_copy(folder, tmp_path_factory, monkeypatch):
    """Gives the kernel's result, and whether it had to be compiled."""

    def run(**changes):
        package = tmp_path_factory.mktemp("copy") / "copied"
        package.mkdir()
        numbers = "\n".join(f"{name} = {x!r}" for name, x in (NUMBERS | changes).items())
        for name, text in {"kernels": KERNELS, "parts": PARTS, "numbers": numbers}.items():
            (package / f"{name}.py").write_text(text)
        monkeypatch.syspath_prepend(package.parent)
        try:
            module = importlib.import_module("copied.kernels")
            return module.total(module.parts.Pair(1, 2)), not module.total.stats.cache_hits
        finally:
            for name in [name for name in sys.modules if name.startswith("copied")]:
                del sys.modules[name]

    return run


def test_a_copy_takes_what_another_compiled_unless_any_part_differs(run_a_copy, monkeypatch):
    assert run_a_copy() == (151, True)
    for name in ("ENTRY", "END", "HELPED", "SHIFT", "OFFSET"):
        assert run_a_copy(**{name: NUMBERS[name] + 5}) == (156, True), name
    assert run_a_copy(FIELDS="second first") == (152, True)
    assert run_a_copy() == (151, False)
    monkeypatch.setattr(np, "__version__", "9.0")
    assert run_a_copy() == (151, True)
    assert internals.compile_target()[0] in internals.describe_compiler()


def test_a_file_that_is_damaged_or_open_to_others_is_replaced(run_a_copy, folder):
    run_a_copy()
    (path,) = folder.iterdir()
    for spoil in (lambda: os.truncate(path, 1000), lambda: path.chmod(0o666)):
        spoil()
        assert [run_a_copy(), run_a_copy()] == [(151, True), (151, False)]


def test_a_folder_that_others_can_write_to_is_passed_over(folder):
    folder.mkdir(parents=True)
    folder.chmod(0o777)
    assert cache.kernel_folder() == folder.with_name(f"harqcomb-{os.geteuid()}")
    assert cache.kernel_folder().stat().st_mode & 0o777 == 0o700


def test_the_kernels_used_longest_ago_make_room(run_a_copy, folder, monkeypatch):
    run_a_copy()
    (used,) = folder.iterdir()
    size = used.stat().st_size
    (folder / "idle.kernel").write_bytes(bytes(size))
    (folder / "notes.txt").write_bytes(bytes(9 * size))
    for age, path in enumerate([folder / "notes.txt", used, folder / "idle.kernel"]):
        os.utime(path, (age, age))
    monkeypatch.setattr(cache, "MOST_BYTES", 2.5 * size)
    run_a_copy()
    run_a_copy(END=0)
    assert used.exists() and (folder / "notes.txt").exists()
    assert len(list(folder.glob("*.kernel"))) == 2


def test_a_kernel_runs_though_it_cannot_be_kept(run_a_copy, folder, caplog):
    cache.kernel_folder().rmdir()
    folder.touch()
    assert run_a_copy() == (151, True)
    assert f"{folder} cannot keep kernels" in caplog.text
