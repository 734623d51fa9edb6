"""The `gap` tag, on the first stream: so many samples are missing before this one."""

from typing import Any

import pmt

_GAP = pmt.intern("gap")


def mark_gap(block: Any, offset: int, lost: int) -> None:
    """offset: counted from the start of the block's output."""
    block.add_item_tag(0, offset, _GAP, pmt.from_long(lost))


def until_gap(block: Any, count: int) -> tuple[int, int]:
    """How many samples are lost before the next `count`, and how many of those are unbroken."""
    start, lost = block.nitems_read(0), 0
    for tag in block.get_tags_in_range(0, start, start + count, _GAP):
        if tag.offset == start:
            lost += max(pmt.to_long(tag.value), 1) if pmt.is_integer(tag.value) else 1
        else:
            count = min(count, tag.offset - start)
    return lost, count
