"""A class's name means one thing, and its docstring starts by saying what it is."""

import ast
import re
from collections import defaultdict
from pathlib import Path

ROOT = Path(__file__).parents[1]
# Released twice: as a class on arrays, and as the GNU Radio block that does the same.
PUBLIC_TWICE = {"KalmanCombiner", "QrCombiner"}
CLASSES = [
    (str(path.relative_to(ROOT)), node)
    for package in ("python/harqcomb", "gr-harqcomb/gnuradio/harqcomb")
    for path in sorted((ROOT / package).rglob("*.py"))
    for node in ast.walk(ast.parse(path.read_text()))
    if isinstance(node, ast.ClassDef)
]


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for path, node in CLASSES:
        homes[node.name.lstrip("_")].append(path)
    shared = [
        f"{name}: {', '.join(paths)}"
        for name, paths in homes.items()
        if len(paths) > (2 if name in PUBLIC_TWICE else 1)
    ]
    assert not shared, "\n".join(shared)


def test_no_class_docstring_starts_with_a_field():
    field = re.compile(r"[a-z_]\w*(, \w+)*:")
    found = [f"{path}: {x.name}" for path, x in CLASSES if field.match(ast.get_docstring(x) or "")]
    assert not found, "\n".join(found)
