"""The wheel works outside the checkout. check.py tries the other ways to install."""

import sys
from pathlib import Path

import pytest

from support.commands import command
from support.installs import ROOT, Install, build_wheel, execute


@pytest.fixture(scope="module")
def install(tmp_path_factory):
    """It borrows our dependencies, so that nothing is downloaded."""
    folder = tmp_path_factory.mktemp("wheel")
    wheel = build_wheel(folder)
    execute(sys.executable, "-m", "venv", "--without-pip", folder / "venv")
    install = Install.in_environment(folder / "venv")
    pip = sys.executable, "-m", "pip", "--python", install.python
    execute(*pip, "install", "--no-deps", "--no-index", "--no-compile", wheel, **install.options())
    paths = (Path(each).resolve() for each in sys.path if each)
    ours = [ROOT / name for name in ("", "python", "gr-harqcomb", "tests")]
    borrowed = [str(path) for path in paths if path not in ours and path.is_dir()]
    (install.packages / "dependencies.pth").write_text("\n".join(borrowed))
    install.borrow_kernels()
    return install


def test_it_holds_every_file_and_every_block_imports_from_it(install):
    install.check_files()
    install.check_imports()


def test_loopback_runs_with_the_kernels_that_the_checkout_compiled(install, capfd, tmp_path):
    (tmp_path / "sent").write_bytes(bytes(range(256)) * 400)
    assert command(capfd, "loopback", "--send", tmp_path / "sent").status == 0
    assert "compiling" not in install.check_loopback()


def test_the_examples_compile_and_run(install):
    install.check_examples("one_block", "staged")


def test_the_radio_commands_say_that_gnuradio_is_missing(capfd, monkeypatch):
    monkeypatch.setitem(sys.modules, "gnuradio.gr", None)
    for name in ("loopback", "tx", "rx", "keys", "grc"):
        ran = command(capfd, name)
        assert ran.status == 1 and "cannot import GNU Radio" in ran.err
