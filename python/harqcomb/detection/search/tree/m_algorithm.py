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
from harqcomb.detection.search.costs import NEVER
from harqcomb.detection.search.tree.branches import (
    MINIMA,
    TABLE,
    axis_costs,
    checked_priors,
    clear_minima,
    lower_minima,
    read_llrs,
    tabulate,
    write_llrs,
)
from harqcomb.detection.search.tree.factor import Tree, entry
from harqcomb.detection.search.tree.paths import (
    WORD,
    extend,
    interference,
    pick_rows,
    revise,
    spell,
)
from harqcomb.detection.search.tree.registers import address
from harqcomb.detection.search.tree.selection import Selector, new_selector, select
from harqcomb.simd import (
    LANES,
    PAIR,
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


class SearchResult(NamedTuple):
    """The LLRs and the best paths that the M-algorithm found.

    llrs: (tiles, layers, bits, LANES), each without its own prior.
    labels: (tiles, paths, layers, LANES), the best paths first, as indices into `points`.
    metrics: (tiles, paths, LANES), how far each path's log-probability lies below the best's.
    """

    llrs: Floats
    labels: Bytes
    metrics: Floats

    def bits(self) -> Bytes:
        """The bits of the labels: (tiles, paths, layers, bits, LANES)."""
        places = np.arange(self.llrs.shape[2], dtype=np.uint8)[:, None]
        return np.asarray(self.labels[:, :, :, None] >> places & 1, np.uint8)


@cache
def _searcher(bits: int) -> Kernel:
    axes, half = min(bits, 2), max(bits // 2, 1)
    levels = 1 << half

    @kernel
    def descend(
        tree: Tree,
        priors: Floats,
        selector: Selector,
        floats: Floats,
        integers: Integers,
        histories: Integers,
        out: SearchResult,
    ) -> None:
        """priors: (tiles or 0, layers, bits, LANES). The rest is to work in.

        floats: (4, room). integers: (2, room). histories: (2, paths, words, LANES).
        """
        n, words = tree.order.shape[1], histories.shape[2]
        table, row = scratch(TABLE, np.float32), scratch(_ROW, np.float32)
        costs, minima = scratch(MINIMA, np.float32), scratch(MINIMA, np.float32)
        found, room = scratch(_ALL_BITS, np.float32), floats.shape[1]
        metrics, ends = address(floats, 0), address(floats, room)
        centres, children = address(floats, 2 * room), address(floats, 3 * room)
        real_parts, chosen = address(integers, 0), address(integers, room)
        paths, longer = address(histories, 0), address(histories, histories.size // 2)
        listed = out.labels.shape[1]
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
                    across = metric + axis_costs(table, real(centre), 0, bits, costs, False)
                    up = axis_costs(table, imag(centre), 1, bits, costs, False)
                    lower_minima(minima, costs, 0, metric + up, bits, False)
                    lower_minima(minima, costs, 1, across, bits, False)
                    for level in range(levels):
                        cost = metric + up + load(costs, level * LANES)
                        store(children, (path * levels + level) * LANES, cost)
                    store(centres, path * LANES, imag(centre))
                    store(ends, path * LANES, across + up)
                    best = minimum(across + up, best)
                read_llrs(minima, 0, bits, found, position, False)
                revise(paths, words, ends, best, count, n, depth, bits, found)
                if position == 0 and not listed:
                    break
                for axis in range(axes):
                    for path in range(count if axis else 0):
                        up = pick_rows(centres, 0, 1, count, load(real_parts, path * LANES) >> half)
                        rest = load(metrics, path * LANES) - axis_costs(
                            table, up, 1, bits, costs, False
                        )
                        for level in range(levels):
                            cost = rest + load(costs, (levels + level) * LANES)
                            store(children, (path * levels + level) * LANES, cost)
                    final, kept = position == 0 and axis == axes - 1, chosen if axis else real_parts
                    count = select(selector, children, count, levels, best, final, kept, metrics)
                    best = splat(0, np.float32, LANES)
                extend(paths, words, real_parts, chosen, count, depth, bits, longer)
                paths, longer = longer, paths
            write_llrs(found, tree.order, priors, tile, bits, out.llrs)
            order = address(tree.order, tile * n * LANES)
            for rank in range(listed):
                store(out.metrics, (tile * listed + rank) * LANES, load(metrics, rank * LANES))
                labels = address(out.labels, (tile * listed + rank) * n * LANES)
                spell(paths, rank * words, order, n, bits, labels)

    return descend


def m_algorithm(
    tree: Tree, bits: int, survivors: int, priors: Floats | None = None, paths: int = 0
) -> SearchResult:
    """Search the active tiles. bits: of a symbol. priors: (tiles, layers, bits, LANES) LLRs.

    paths: how many of the final survivors to give, if there are so many. The label of a silent
    layer means nothing.
    """
    if survivors < 1 or paths < 0:
        raise ValueError("a search needs at least one survivor")
    tiles, n = tree.order.shape[:2]
    most = min(survivors, 1 << bits * n)
    paths, selector = min(paths, most), new_selector(most, 1 << max(bits // 2, 1))
    room = selector.keys.size
    out = SearchResult(
        aligned_zeros((tiles, n, bits, LANES)),
        np.zeros((tiles, paths, n, LANES), np.uint8),
        np.zeros((tiles, paths, LANES), np.float32),
    )
    histories = aligned_zeros((2, selector.rows, -(-n // (WORD // bits)), LANES), np.int32)
    work = aligned_zeros((4, room)), aligned_zeros((2, room), np.int32), histories
    _searcher(bits)(tree, checked_priors(tree, bits, priors), selector, *work, out)
    return out
