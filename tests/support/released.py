"""The samples of what the first release wrote."""

import json
from pathlib import Path

SAMPLES = Path(__file__).parent.parent / "released/samples"


def stored(name):
    return json.loads((SAMPLES / name).read_text())


def ids(entry):
    return " ".join(map(str, entry["settings"].values()))
