"""The samples of what the releases wrote."""

import json
from pathlib import Path

SAMPLES = Path(__file__).parent.parent / "released/samples"
RELEASES = "0.1", "0.2"
#: The file that each stored transfer carries.
CONTENT = b"gr-harqcomb, format 1\n"


def stored(name):
    return json.loads((SAMPLES / name).read_text())


#: The flags, keys and settings of each release.
SURFACES = [stored("surface.json"), stored("0.2/surface.json")]


def ids(entry):
    return " ".join(map(str, entry["settings"].values()))
