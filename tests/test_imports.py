"""No import circle among the blocks, which import-linter cannot see."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

BLOCKS = Path(__file__).parents[1] / "gr-harqcomb/gnuradio/harqcomb"


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (each.name for each in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (node.module, *(f"{node.module}.{each.name}" for each in node.names))


def test_the_blocks_import_each_other_in_no_circle():
    modules = {
        ".".join(path.relative_to(BLOCKS.parents[1]).with_suffix("").parts): path
        for path in BLOCKS.rglob("[!_]*.py")
    }
    graph = {name: modules.keys() & set(imported(path)) for name, path in modules.items()}
    order = list(TopologicalSorter(graph).static_order())
    assert order.index("gnuradio.harqcomb.blocks.base") < order.index(
        "gnuradio.harqcomb.blocks.receiver"
    )
