"""Ways to damage good input. HARQCOMB_FUZZ=100 tries a hundred times as many examples."""

import copy
import os
import tracemalloc
from contextlib import contextmanager

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

_LARGEST_ALLOCATION = 64 << 20
_EDGES = [0, -1, 1, 2, 0.5, 65536, 2**32, 2**63, 10**400, 1e308, 1e-320, "", "auto", "\0", "\ud800"]
_BYTES = [b"\0", b"\xff\xff\xff\xff", b"\xff\xff\xff\x7f", b"\x00\x7c", b"\x00\x7e", b"\n", b"-"]
_BYTES += [b"999999999", b"1e999", b'"', b"[", b"#", b",", b"=", b"\xff\xfe"]

scalars = st.sampled_from(_EDGES) | st.none() | st.booleans() | st.floats() | st.text(max_size=8)
values = st.recursive(
    scalars,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=4,
)


def fuzz(examples):
    return settings(
        max_examples=examples * int(os.environ.get("HARQCOMB_FUZZ", 1)),
        derandomize=True,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )


@contextmanager
def little_memory():
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < _LARGEST_ALLOCATION
    finally:
        tracemalloc.stop()


@st.composite
def damaged(draw, good):
    """Bytes with a few stretches overwritten, put in or taken out."""
    data = bytearray(good)
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(data)))
        new = draw(st.sampled_from(_BYTES) | st.binary(max_size=4))
        data[at : at + draw(st.sampled_from([len(new)] * 4 + [0, 1, 20, len(data)]))] = new
    return bytes(data)


@st.composite
def altered(draw, good):
    """Parsed JSON with a few values replaced or taken out, at any depth."""
    whole = copy.deepcopy(good)
    for _ in range(draw(st.integers(1, 2))):
        holder, key, value = None, None, whole
        while isinstance(value, dict | list) and value:
            keys = list(value) if isinstance(value, dict) else range(len(value))
            holder, key = value, draw(st.sampled_from(keys))
            value = holder[key] if draw(st.integers(0, 5)) else None
        if holder and draw(st.integers(0, 4)):
            holder[key] = draw(values)
        elif holder:
            del holder[key]
    return whole
