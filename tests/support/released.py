"""The samples of what the first release wrote."""

import json
from pathlib import Path

import numpy as np

SAMPLES = Path(__file__).parent.parent / "released/samples"


def stored(name):
    return json.loads((SAMPLES / name).read_text())


def counting_payloads(framing):
    return (np.arange(np.prod(framing.shape)) % 251).astype(np.uint8).reshape(framing.shape)
