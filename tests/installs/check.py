"""Install the product in each documented way, and use it as a new user would.

It downloads the dependencies, and installs only into the scratch folder. Look at the pictures of
Companion that it leaves there. It needs cmake, make, git, xvfb and imagemagick.
"""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
import traceback
from contextlib import contextmanager
from functools import cache
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from support.installs import ROOT, Install, build_wheel, copy_source, execute

PYTHON = sys._base_executable
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXAMPLES = "one_block", "staged", "staged_qr", "output_feedback"
NOBODY = 65534
SIM = "sim --code wimax:576:1/2 --snr 0,20 --packets 100 --workers 2 --out curves.json --json"


@cache
def system_numpy():
    version = execute(PYTHON, "-s", "-c", "import numpy; print(numpy.__version__)").stdout
    return f"numpy=={version.partition('.')[0]}.*"


def environment(folder, *requirements, isolated=False):
    execute(PYTHON, "-m", "venv", *([] if isolated else ["--system-site-packages"]), folder)
    execute(folder / "bin/python", "-m", "pip", "install", *requirements, timeout=None)
    return Install.in_environment(folder)


@contextmanager
def running(line, **options):
    with subprocess.Popen(line, **options) as child:
        try:
            yield child
        finally:
            child.terminate()


def photograph_companion(install, picture, flowgraph="staged"):
    screen = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-screen", "0", "1700x900x24"]
    with running(screen, stdout=subprocess.PIPE, text=True) as server:
        display = f":{server.stdout.readline().strip()}"
        sizes = "[main]\nmain_window_width = 1700\nmain_window_height = 900\n"
        (install.home / ".gnuradio").mkdir(exist_ok=True)
        (install.home / ".gnuradio/grc.conf").write_text(sizes + "blocks_window_position = 1400\n")
        line = [install.prefix / "bin/harqcomb", "grc", flowgraph]
        options = install.options(DISPLAY=display, NO_AT_BRIDGE=1, PYTHONUNBUFFERED=1)
        with running(line, stdout=subprocess.PIPE, text=True, **options) as companion:
            verdict = next((each for each in companion.stdout if each.startswith(">>>")), "ended")
            assert "Done" in verdict, f"Companion: {verdict}"
            time.sleep(10)
            execute("import", "-display", display, "-window", "root", picture)


def use(install, folder):
    install.check_files()
    install.check_imports()
    install.check_loopback()
    install.check_examples(*EXAMPLES)
    photograph_companion(install, folder / "companion.png")


def check_sim(install):
    points = json.loads(install.command(*SIM.split()).stdout)["points"]
    assert [point["undecoded"][0] for point in points] == [1, 0], points
    install.command("plot", "curves.json")
    assert (install.home / "curves.png").read_bytes().startswith(b"\x89PNG")


def check_refusals(install, cause):
    radio = ["--radio", "air.sigmf-meta"]
    for words in (["loopback"], ["tx", "--send", "x", *radio], ["rx", *radio], ["grc"]):
        said = install.command(*words, status=1).stderr
        assert cause in said and "Traceback" not in said, said
    assert re.search("problem +GNU Radio", install.command("doctor", status=1).stdout)


def wheel(folder):
    install = environment(folder / "venv", build_wheel(folder), system_numpy())
    install.borrow_kernels()
    use(install, folder)


def git(folder):
    """The last commit, not the working files."""
    install = environment(folder / "venv", f"git+{ROOT.as_uri()}", system_numpy())
    install.borrow_kernels()
    use(install, folder)


def cmake(folder):
    """Read-only to the user, in the end with their home too. ctest runs three of the suites."""
    tools = *PROJECT["dependencies"], *PROJECT["optional-dependencies"]["dev"], system_numpy()
    needs, prefix, build = environment(folder / "venv", *tools), folder / "prefix", folder / "build"
    choices = f"-DCMAKE_INSTALL_PREFIX={prefix}", f"-DPYTHON_EXECUTABLE={needs.python}"
    execute("cmake", "-S", copy_source(folder / "source"), "-B", build, *choices)
    execute("make", "-C", build, "install")
    suites = "^(settings|modem|installs)$"
    execute("ctest", "--test-dir", build, "--no-tests=error", "-R", suites, timeout=None)
    (package,) = prefix.glob("lib/*/*-packages/harqcomb")
    install = Install(prefix, needs.python, package.parent, needs.home)
    if os.geteuid() == 0:
        install.user = NOBODY
        os.chown(install.home, NOBODY, NOBODY)
    execute("chmod", "-R", "a-w", prefix)
    assert "compiling" in install.check_loopback() and "compiling" not in install.check_loopback()
    assert any(install.home.glob(".cache/harqcomb/*.kernel")) and not any(prefix.rglob("*.kernel"))
    use(install, folder)
    execute("chmod", "-R", "a-w", install.home)
    assert "NUMBA_CACHE_DIR" in install.command("doctor").stdout
    install.command("sim", "--snr", "3", "--packets", "1", "--workers", "1")
    execute("chmod", "-R", "u+w", prefix, install.home)
    execute(prefix / "bin/harqcomb", "doctor")  # leaves bytecode, which uninstall must also remove
    (own := prefix / "share/gnuradio/examples/harqcomb/mine.grc").touch()
    execute("make", "-C", build, "uninstall")
    left = [path for path in prefix.rglob("*") if path.is_file()]
    assert left == [own] and not package.exists(), left


def core(folder):
    """NumPy 2 and no GNU Radio: sim and two suites run, and the radio commands say why not."""
    packages = build_wheel(folder), "numpy>=2", "pytest", "hypothesis"
    install = environment(folder / "venv", *packages, isolated=True)
    check_sim(install)
    suites = [folder / "source/tests" / name for name in ("combining", "modem", "test_surface.py")]
    install.script("-m", "pytest", "-q", *suites)
    check_refusals(install, "GNU Radio")


def clash(folder):
    """NumPy 2 beside a GNU Radio that was built for NumPy 1, or the other way round."""
    other = "numpy>=2" if system_numpy() == "numpy==1.*" else "numpy<2"
    install = environment(folder / "venv", build_wheel(folder), other, "scipy>=1.13")
    check_refusals(install, "NumPy")


def oldest(folder):
    """The oldest release of each dependency that pyproject.toml allows."""
    floors = [f"{each.replace('>=', '==')}.*" for each in PROJECT["dependencies"]]
    install = environment(folder / "venv", build_wheel(folder), *floors)
    check_sim(install)
    install.command("loopback", "--record", "air")
    install.command("rx", "--radio", "air")
    install.check_examples("staged_qr")


def main():
    ways = {way.__name__: way for way in (wheel, git, cmake, core, clash, oldest)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ways", nargs="*", help=f"of {', '.join(ways)} (default: all)")
    names = parser.parse_args().ways or list(ways)
    if not set(names) <= set(ways):
        parser.error(f"the ways are {', '.join(ways)}")
    scratch, failed = Path(tempfile.mkdtemp(prefix="harqcomb-installs-")), False
    scratch.chmod(0o755)
    print(f"in {scratch}", flush=True)
    for name in dict.fromkeys(names):
        (scratch / name).mkdir()
        try:
            ways[name](scratch / name)
        except AssertionError:
            traceback.print_exc()
            print(f"{name}: FAILED", flush=True)
            failed = True
        else:
            shutil.rmtree(scratch / name / "venv")
            print(f"{name}: ok", flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
