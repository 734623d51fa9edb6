"""What `./run` says on a system that cannot run all of the product, or all of its tests."""

import os
import shutil
import sys

import pytest

from support.installs import ROOT, execute

TOOLS = "bash", "cat", "cksum", "dirname", "env", "readlink", "sed", "tee"


@pytest.fixture
def system(tmp_path):
    """Runs a new checkout, with only the given shell scripts and TOOLS on PATH, and with GNU Radio
    hidden. Gives what it said, and the arguments of each call of apt-get."""
    for name in ("run", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    (tmp_path / "gnuradio.py").write_text("raise ImportError")
    (tmp_path / "calls").touch()
    (folder := tmp_path / "bin").mkdir()
    for name in TOOLS:
        (folder / name).symlink_to(shutil.which(name))

    def run(scripts, **variables):
        for name, script in scripts.items():
            (folder / name).write_text(f"#!/bin/sh\n{script}\n")
            (folder / name).chmod(0o755)
        variables |= {"PATH": str(folder), "PYTHONPATH": str(tmp_path)}
        said = execute(tmp_path / "run", "doctor", status=1, cwd=tmp_path, env=variables).stderr
        assert not (tmp_path / ".venv").exists()
        return said, (tmp_path / "calls").read_text().splitlines()

    return run


def apt(python, *, has_lists=True):
    known = "true" if has_lists else "test -s calls"
    return {
        "apt-get": 'echo "$1" >>calls',
        "apt-cache": f"if {known}; then echo '  Candidate: {python}-1~22.04'; fi",
        "dpkg-query": "exit 1",
        "sudo": '"$@"',
    }


@pytest.mark.parametrize(("has_lists", "allowed"), [(True, []), (False, ["update"])])
def test_a_system_whose_python_is_too_old_gets_nothing_installed(system, has_lists, allowed):
    said, calls = system(apt("3.10.6", has_lists=has_lists))
    assert "Python 3.10, but 3.11 or later is needed" in said and calls == allowed


@pytest.mark.parametrize("version", ["3.11.2", "3.13.5", "4.0.1"])
def test_a_system_whose_python_will_do_gets_gnuradio(system, version):
    said, calls = system(apt(version) | {"python3": "echo 3.8"})
    assert calls == ["update", "install"] and "apt-get: gnuradio" in said


def test_an_old_python_is_named_if_it_was_chosen_or_alone_has_gnuradio(system):
    old = {"python3": "echo 3.9"}
    assert "bin/python3, which has GNU Radio, is Python 3.9, but" in system(old)[0]
    said, calls = system(old | apt("3.11.2"), PYTHON="python3")
    assert "PYTHON, python3, is Python 3.9, but" in said and not calls
    said, calls = system({}, PYTHON="absent")
    assert "PYTHON is absent, which does not run" in said and not calls


def test_without_namespaces_the_tests_say_what_they_need_and_how_to_run_the_rest(tmp_path):
    refusal = "unshare: unshare failed: Operation not permitted"
    (tmp_path / "unshare").write_text(f"#!/bin/sh\necho '{refusal}' >&2; exit 1\n")
    (tmp_path / "unshare").chmod(0o755)
    options = {"cwd": ROOT, "env": os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}}
    line = sys.executable, "-m", "pytest", "-p", "no:cacheprovider", "tests/radio/test_two_hosts.py"
    line += "-k", "needs_keys or key_file"
    said = execute(*line, status=1, **options).stdout
    assert said.count(f"cannot pass here (cannot make a network namespace: {refusal})") == 2
    assert "--cap-add SYS_ADMIN" in said and said.endswith("./run test -m 'not namespaces'\n")
    assert "1 passed" in execute(*line, "-m", "not namespaces", **options).stdout
