"""Keeps each block alive for as long as a flowgraph can run it, and no longer.

GNU Radio holds no reference to a Python block, and crashes if one is collected. Nor does it hold
the Python half of a hierarchical block, so that cannot be trusted to hold the blocks inside it.
"""

import inspect
from typing import Any

from gnuradio import gr


class _Contents:
    """What is connected in a flowgraph or hierarchical block: this package's blocks, and the
    `_Contents` of hierarchical blocks. It holds nothing else, so other blocks die as they would."""

    def __init__(self) -> None:
        self.members: set[Any] = set()


_CONNECTING_MODULE = gr.hier_block2.connect.__globals__
# An older hierarchical block may have been connected before anything here could notice.
_FIRST_WATCHED_ID = gr.basic_block("harqcomb", None, None).unique_id()
_kept_for_good: set[_Contents] = set()
#: What was asked for by no `connect`, and so may have been wired in some other way.
_ownerless: set[Any] = set()


def _contents(graph: gr.hier_block2) -> _Contents:
    contents: _Contents = vars(graph).setdefault("_harqcomb_contents", _Contents())
    return contents


def _connecting_graph() -> gr.hier_block2 | None:
    """The flowgraph or hierarchical block whose `connect` or `msg_connect` is being called."""
    frame = inspect.currentframe()
    while frame:
        if frame.f_globals is _CONNECTING_MODULE and "self" in frame.f_locals:
            return frame.f_locals["self"]
        frame = frame.f_back
    return None


def _is_watched(graph: gr.hier_block2) -> bool:
    """Whether all that can run this graph's blocks is sure to hold its contents."""
    if isinstance(graph, gr.top_block):
        return True
    asked_here = getattr(graph.to_basic_block, "__func__", None) is _hier_to_basic_block
    return asked_here and graph.unique_id() > _FIRST_WATCHED_ID


def keep_alive(member: Any) -> None:
    """Tie a block's life to the graph whose `connect` is asking for it."""
    graph = _connecting_graph()
    if graph is None:
        if not vars(member).get("_harqcomb_connected"):
            _ownerless.add(member)
    elif member is not _contents(graph):  # a hierarchical block stands for its own ports
        _contents(graph).members.add(member)
        member._harqcomb_connected = True
        _ownerless.discard(member)
        if not _is_watched(graph):
            _kept_for_good.add(_contents(graph))


def blocks_in(graph: gr.hier_block2) -> set[Any]:
    """This package's blocks that were ever connected in a graph, at any depth."""
    seen, waiting = set(), [_contents(graph)]
    while waiting:
        member = waiting.pop()
        if member not in seen and isinstance(member, _Contents):
            waiting.extend(member.members)
        seen.add(member)
    return {each for each in seen if not isinstance(each, _Contents)}


def _hier_to_basic_block(graph: gr.hier_block2) -> Any:
    keep_alive(_contents(graph))
    return graph._impl.to_basic_block()


# For every hierarchical block, since one can be connected before any of our blocks is put in it.
gr.hier_block2.to_basic_block = _hier_to_basic_block
