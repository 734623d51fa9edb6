"""A copy of the product that is installed outside the checkout, and what must work in it."""

import json
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from harqcomb.simd.cache import kernel_folder

ROOT = Path(__file__).parents[2]
_NOT_SOURCE = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info")
_SOURCE = "python", "gr-harqcomb", "grc", "apps", "cmake", "tests", "docs"


def execute(*words, status=0, timeout=300, **options):
    line = list(map(str, words))
    ran = subprocess.run(
        line, capture_output=True, text=True, stdin=subprocess.DEVNULL, timeout=timeout, **options
    )
    assert ran.returncode == status, f"{line} gave {ran.returncode}:\n{ran.stdout}{ran.stderr}"
    return ran


def copy_source(target):
    """Without what earlier builds left, which setuptools would put into a wheel."""
    for name in _SOURCE:
        shutil.copytree(ROOT / name, target / name, ignore=_NOT_SOURCE)
    for name in ("pyproject.toml", "CMakeLists.txt", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, target)
    return target


def build_wheel(folder):
    """By way of the source distribution, so that a file missing from either is noticed."""
    source = copy_source(folder / "source")
    backend = "import sys, setuptools.build_meta as backend; backend.build_sdist(sys.argv[1])"
    execute(sys.executable, "-c", backend, folder, cwd=source)
    offline = "--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir"
    execute(sys.executable, "-m", "pip", "wheel", *offline, "-w", folder, *folder.glob("*.tar.gz"))
    (wheel,) = folder.glob("*.whl")
    return wheel


@dataclass
class Install:
    """packages: the folder that holds `harqcomb`. home: the user's, and where they work."""

    prefix: Path
    python: Path
    packages: Path
    home: Path
    user: int | None = None

    @classmethod
    def in_environment(cls, folder):
        (packages,) = folder.glob("lib/python*/site-packages")
        (folder / "home").mkdir()
        return cls(folder, folder / "bin/python", packages, folder / "home")

    def options(self, **variables):
        """For `subprocess`. Nothing leads back to the checkout, or to the real home."""
        dropped = "PYTHONPATH", "GRC_", "XDG_", "NUMBA_CACHE"
        kept = {key: value for key, value in os.environ.items() if not key.startswith(dropped)}
        variables["HOME"] = self.home
        environment = kept | {key: str(value) for key, value in variables.items()}
        return {"cwd": self.home, "env": environment, "user": self.user}

    def command(self, *words, status=0):
        return execute(self.prefix / "bin/harqcomb", *words, status=status, **self.options())

    def script(self, *words, status=0):
        """With the two variables that docs/install.md names."""
        blocks = self.prefix / "share/gnuradio/grc/blocks"
        options = self.options(GRC_BLOCKS_PATH=blocks, PYTHONPATH=self.packages)
        return execute(self.python, *words, status=status, **options)

    def borrow_kernels(self):
        """As if the checkout and this copy were one user's."""
        (self.home / ".cache").mkdir()
        (self.home / ".cache/harqcomb").symlink_to(kernel_folder())

    def check_files(self):
        blocks, share = "gnuradio/harqcomb", self.prefix / "share/gnuradio"
        for source, pattern, target in [
            (ROOT / "python/harqcomb", "**/*", self.packages / "harqcomb"),
            (ROOT / "gr-harqcomb" / blocks, "**/*", self.packages / blocks),
            (ROOT / "grc", "*.yml", share / "grc/blocks"),
            (ROOT / "apps", "*.grc", share / "examples/harqcomb"),
        ]:
            found = filter(Path.is_file, source.glob(pattern))
            files = [path for path in found if "__pycache__" not in path.parts]
            missing = [path for path in files if not (target / path.relative_to(source)).exists()]
            assert files and not missing, missing
        assert not (self.packages / "gnuradio/__init__.py").exists(), "it would hide GNU Radio"

    def check_imports(self):
        program = (
            "import harqcomb as core; from gnuradio import harqcomb as blocks; import sys\n"
            "[getattr(each, name) for each in (core, blocks) for name in each.__all__]\n"
            "for name, each in list(sys.modules.items()):\n"
            "    if name.startswith(('harqcomb', 'gnuradio.harqcomb')): print(each.__file__)"
        )
        files = self.script("-c", program).stdout.splitlines()
        assert files and all(Path(each).is_relative_to(self.packages) for each in files), files
        report = json.loads(self.command("doctor", "--json").stdout)
        (companion,) = (each for each in report["findings"] if each["name"] == "Companion")
        assert str(self.prefix) in companion["detail"], companion

    def check_loopback(self):
        """Gives what the command said."""
        (self.home / "sent").write_bytes(content := bytes(range(256)) * 400)
        ran = self.command("loopback", "--send", "sent", "--receive", "copy")
        assert (self.home / "copy").read_bytes() == content
        return ran.stderr

    def check_examples(self, *names):
        """Compile all, and run those named: grcc succeeds even if the blocks do not import."""
        examples = sorted(self.prefix.glob("share/gnuradio/examples/harqcomb/*.grc"))
        self.script(shutil.which("grcc"), "-o", self.home, *examples)
        assert all((self.home / f"{each.stem}.py").is_file() for each in examples)
        lines = b"".join(b"%09d\n" % line for line in range(20000))
        for name in names:
            flags = "--output", f"{name}.txt", "--feedback-address", "ipc://feedback"
            self.script(f"{name}.py", *flags)
            assert (self.home / f"{name}.txt").read_bytes() == lines
