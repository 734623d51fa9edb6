"""SigMF collections: a recording for each antenna, and how their samples line up."""

import json
import math
from bisect import bisect_right
from collections.abc import Sequence
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from harqcomb.files import archives
from harqcomb.files.datasets import COLLECTION, META, Dataset, is_dataset, recording_paths
from harqcomb.settings import SettingsError
from harqcomb.settings.text import read_text

_MAX_BYTES = 1 << 20
_MAX_STREAMS = 64


def open_collection(name: str, stack: ExitStack) -> tuple[Path, list[Dataset]] | None:
    """The collection's file and its streams, in order. None if the name is not of a collection."""
    if name.endswith((COLLECTION, *archives.ENDINGS)):
        path = Path(name)
    elif not is_dataset(name) or Path(name).is_file() or Path(name + META).is_file():
        return None
    else:
        paths = (Path(name + ending) for ending in (COLLECTION, *archives.ENDINGS))
        path = next(filter(Path.is_file, paths))
    if path.name.endswith(COLLECTION):
        streams = _stream_names(path, read_text(path, _MAX_BYTES))
        return path, [Dataset(str(_beside(path, each)), None, stack) for each in streams]
    with ExitStack() as listing, archives.opened(path, listing) as members:
        lists = [each for each in members if each.endswith(COLLECTION)]
        if len(lists) != 1:
            return None
        streams = _stream_names(path, members[lists[0]]().read(_MAX_BYTES))
    metas = {Path(each).name: each for each in members}
    wanted = [recording_paths(each)[0].name for each in streams]
    if missing := [each for each in wanted if each not in metas]:
        raise SettingsError(f"{missing[0]} is missing from {path}, whose collection lists it.")
    return path, [Dataset(str(path), None, stack, metas[each]) for each in wanted]


def _stream_names(path: Path, text: str | bytes) -> list[str]:
    """A stream is an object with a name, or in SigMF 1.0 a pair of name and hash."""
    start = f"{path} is not a SigMF collection"
    try:
        streams = json.loads(text)["collection"]["core:streams"]
        names = [each[0] if isinstance(each, list) else each["name"] for each in streams]
    except (ValueError, RecursionError) as error:
        raise SettingsError(f"{start}: {error}.") from None
    except (LookupError, TypeError):
        names = []
    if not names or not all(isinstance(each, str) and each.isprintable() for each in names):
        raise SettingsError(f"{start}: it has no core:streams with a name for each.")
    if len(names) > _MAX_STREAMS:
        raise SettingsError(f"{path} lists {len(names)} streams, and the most is {_MAX_STREAMS}.")
    return names


def _beside(collection: Path, stream: str) -> Path:
    """A stream's metadata. Its name may hold the folder in which it was first written."""
    meta = recording_paths(stream)[0]
    places = collection.parent / meta, collection.parent / meta.name
    for place in places[::-1] if meta.is_absolute() else places:
        if is_dataset(str(place)):
            return place
    raise SettingsError(f"{places[1]} is missing: {collection} lists it as a stream.")


class Joint(NamedTuple):
    """Where a run begins that all streams hold.

    at: its index in the joined samples. lost: samples missing before it. skips: how many of those
    each stream does hold, and must pass over.
    """

    at: int
    lost: int
    skips: tuple[int, ...]


def gaps_of(runs: dict[int, int]) -> dict[int, int]:
    """How many samples were lost, by the index of the one that follows. runs: `Dataset.runs`."""
    return {b: abs(runs[b] - b - (runs[a] - a)) for a, b in pairwise(runs)}


def line_up(path: Path, streams: Sequence[dict[int, int]]) -> list[Joint]:
    """The runs that all streams hold, by their recorder's count. streams: `Dataset.runs`."""
    spans = []  # for each stream: the first and the end by that count, and the index in the file
    for runs in streams:
        lengths = [b - a for a, b in pairwise(runs)] + [math.inf]
        spans.append([(runs[at], runs[at] + n, at) for at, n in zip(runs, lengths, strict=True)])
        if any(before[1] > after[0] for before, after in pairwise(spans[-1])):
            raise SettingsError(f"{path}: its streams differ in core:global_index, which falls.")
    joints: list[Joint] = []
    at, reached, places = 0, 0, [0] * len(spans)
    for first in sorted({span[0] for each in spans for span in each}):
        held = [each[max(bisect_right(each, (first, math.inf, math.inf)) - 1, 0)] for each in spans]
        if all(start <= first < end for start, end, _ in held):
            wanted = [index + first - start for start, _, index in held]
            skips = tuple(new - old for new, old in zip(wanted, places, strict=True))
            joints.append(Joint(at, first - reached if joints else 0, skips))
            end = min(end for _, end, _ in held)
            if end < math.inf:
                reached = int(end)
                at, places = at + reached - first, [each + reached - first for each in wanted]
    return joints
