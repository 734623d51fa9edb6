"""The soft-output M-algorithm, with one vector in each lane.

The belief's prior is in R, so a partial metric is an exact log-likelihood with the undecided layers
taken as Gaussian noise. Paths of one depth can therefore be compared as LLRs, and a bit's LLR is
the max-log value at the last depth where both its hypotheses were still among the candidates.

Each layer is pruned one axis at a time. A real part is ranked with its best imaginary part, so the
survivors are exactly those of pruning all children at once.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from harqcomb.combining.base import MAX_LAYERS
from harqcomb.combining.triangular import PAIR
from harqcomb.detection.tree.branches import (
    MINIMA,
    NEVER,
    TABLE,
    axis_costs,
    checked_priors,
    clear_minima,
    lower_minima,
    read_llrs,
    tabulate,
    write_llrs,
)
from harqcomb.detection.tree.factor import Tree, entry
from harqcomb.detection.tree.paths import WORD, interference, pick, place, revise, spell
from harqcomb.detection.tree.selection import make_keys, select, sort_columns, sorting_network
from harqcomb.simd import (
    LANES,
    Bytes,
    Floats,
    Integers,
    Kernel,
    aligned_zeros,
    imag,
    kernel,
    load,
    load_split,
    minimum,
    real,
    scratch,
    splat,
    store,
    store_split,
)

_ROW, _ALL_BITS = MAX_LAYERS * PAIR, MAX_LAYERS * 8 * LANES


class Found(NamedTuple):
    """llrs: (tiles, layers, bits, LANES), each without its own prior.

    labels: (tiles, paths, layers, LANES), the best paths first, as indices into `points`.
    metrics: (tiles, paths, LANES), how far each path's log-probability lies below the best's.
    """

    llrs: Floats
    labels: Bytes
    metrics: Floats


@cache
def _searcher(bits: int) -> Kernel:
    half = max(bits // 2, 1)
    levels = 1 << half

    @kernel
    def search(
        tree: Tree,
        priors: Floats,
        network: Integers,
        floats: Floats,
        integers: Integers,
        histories: Integers,
        out: Found,
    ) -> None:
        n, most, words = tree.order.shape[1], histories.shape[1], histories.shape[2]
        table, row = scratch(TABLE, np.float32), scratch(_ROW, np.float32)
        costs, minima = scratch(MINIMA, np.float32), scratch(MINIMA, np.float32)
        found, places = scratch(_ALL_BITS, np.float32), scratch(LANES, np.int32)
        ends, centres, halfway, children = floats[0], floats[1], floats[2], floats[3]
        keys, real_parts, chosen = integers[0], integers[1], integers[2]
        metrics, paths, longer = floats[4], histories[0], histories[1]
        for tile in range(len(tree.order)):
            if not tree.active[tile]:
                continue
            count, base = 1, tile * tree.columns.shape[1]
            store(metrics, 0, splat(0, np.float32, LANES))
            for depth in range(n):
                position = n - 1 - depth
                tabulate(tree, priors, tile, position, bits, table)
                for earlier in range(depth):
                    weight = load_split(tree.columns, base + entry(position, n - 1 - earlier))
                    store_split(row, earlier * PAIR, weight)
                z = load_split(tree.columns, base + entry(position, n))
                best = splat(NEVER, np.float32, LANES)
                clear_minima(minima, 0, bits)
                for path in range(count):
                    centre = z - interference(row, paths, path * words * LANES, depth, bits)
                    metric = load(metrics, path * LANES)
                    across = metric + axis_costs(table, real(centre), 0, bits, costs)
                    up = axis_costs(table, imag(centre), 1, bits, costs)
                    lower_minima(minima, costs, 0, metric + up, bits)
                    lower_minima(minima, costs, 1, across, bits)
                    for level in range(levels):
                        cost = metric + up + load(costs, level * LANES)
                        store(halfway, (path * levels + level) * LANES, cost)
                    store(centres, path * LANES, imag(centre))
                    store(ends, path * LANES, across + up)
                    best = minimum(across + up, best)
                read_llrs(minima, 0, bits, found, position)
                revise(paths, words, ends, count, n, depth, bits, found)
                if position == 0 and not out.labels.shape[1]:
                    break
                count = select(halfway, count, levels, best, most, network, keys, real_parts)
                if bits > 1:
                    for path in range(count):
                        half_path = load(real_parts, path * LANES)
                        up = pick(centres, 0, half_path >> half, places)
                        rest = pick(halfway, 0, half_path, places)
                        rest -= axis_costs(table, up, 1, bits, costs)
                        for level in range(levels):
                            cost = rest + load(costs, (levels + level) * LANES)
                            store(children, (path * levels + level) * LANES, cost)
                    count = select(children, count, levels, best, most, network, keys, chosen)
                last, shift = place(depth, bits)
                for path in range(count):
                    if bits > 1:
                        child = load(chosen, path * LANES)
                        metric = pick(children, 0, child, places)
                        half_path = pick(real_parts, 0, child >> half, places)
                        symbol = half_path & levels - 1 | (child & levels - 1) << half
                    else:
                        half_path = load(real_parts, path * LANES)
                        metric, symbol = pick(halfway, 0, half_path, places), half_path & 1
                    store(metrics, path * LANES, metric - best)
                    parent = (half_path >> half) * words
                    for word in range(last):
                        kept = pick(paths, word * LANES, parent, places)
                        store(longer, (path * words + word) * LANES, kept)
                    if shift:
                        symbol = symbol << shift | pick(paths, last * LANES, parent, places)
                    store(longer, (path * words + last) * LANES, symbol)
                paths, longer = longer, paths
            write_llrs(found, tree.order, priors, tile, bits, out.llrs)
            if out.labels.shape[1]:
                mask = make_keys(metrics, most, splat(0, np.float32, LANES), keys)
                sort_columns(keys, network, 1, 1)
                for rank in range(out.labels.shape[1]):
                    survivor = load(keys, rank * LANES) & mask
                    metric = pick(metrics, 0, survivor, places)
                    store(out.metrics, (tile * out.labels.shape[1] + rank) * LANES, metric)
                    spell(paths, survivor * words, tree.order[tile], bits, out.labels[tile, rank])

    return search


def search(
    tree: Tree, bits: int, survivors: int, priors: Floats | None = None, paths: int = 0
) -> Found:
    """Search the active tiles. bits: of a symbol. priors: LLRs, laid out like those found.

    paths: how many of the final survivors to give, if there are so many. The label of a silent
    layer means nothing.
    """
    if survivors < 1 or paths < 0:
        raise ValueError("a search needs at least one survivor")
    tiles, n = tree.order.shape[:2]
    most = min(survivors, 1 << bits * n)
    paths, room = min(paths, most), (most << max(bits // 2, 1)) * LANES
    out = Found(
        aligned_zeros((tiles, n, bits, LANES)),
        np.zeros((tiles, paths, n, LANES), np.uint8),
        np.zeros((tiles, paths, LANES), np.float32),
    )
    histories = aligned_zeros((2, most, -(-n // (WORD // bits)), LANES), np.int32)
    work = aligned_zeros((5, room)), aligned_zeros((3, room), np.int32), histories
    _searcher(bits)(tree, checked_priors(tree, bits, priors), sorting_network(most), *work, out)
    return out
