"""For CMake: where this Python's packages go under a prefix, which it still needs, and whether it
is that of a virtual environment."""

import re
import site
import sys
import tomllib
from importlib import metadata
from pathlib import Path

import gnuradio.gr  # noqa: F401


def site_packages(prefix: Path) -> Path:
    searched = (Path(each) for each in [*site.getsitepackages(), site.getusersitepackages()])
    inside = [path.relative_to(prefix) for path in searched if path.is_relative_to(prefix / "lib")]
    usual = Path("lib/python{}.{}/site-packages".format(*sys.version_info))
    return inside[0] if inside else usual


def is_met(requirement: str) -> bool:
    def numbers(text: str) -> list[int]:
        return list(map(int, re.findall(r"\d+", text)))

    name, _, least = requirement.partition(">=")
    try:
        return numbers(metadata.version(name.partition("[")[0])) >= numbers(least)
    except metadata.PackageNotFoundError:
        return False


if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    missing = [each for each in project["dependencies"] if not is_met(each)]
    if missing:
        # GNU Radio works only with the major version of NumPy that it was built with.
        missing.append(f"numpy=={metadata.version('numpy').partition('.')[0]}.*")
    is_virtual = sys.prefix != sys.base_prefix
    print(site_packages(Path(sys.argv[1])), " ".join(map(repr, missing)), is_virtual, sep=";")
