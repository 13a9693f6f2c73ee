"""Which boxes overlap which: a packed Hilbert tree on plain arrays.

The solver builds hundreds of these, and an STRtree would need a GEOS geometry for every box.
A box is a row of (west, south, east, north).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pycnocli.borders.arcs import offsets, stable_order
from pycnocli.kernels import Floats, Ints, in_slices, kernel

CHUNK = 512  # points whose keys are worked out together, in the fastest cache


@dataclass(frozen=True)
class RTree:
    nodes: Floats  # node n has the children 4n + 1 to 4n + 4, and the leaves come last; NaN if empty
    order: Ints  # the box of each leaf

    @classmethod
    def of(cls, boxes: Floats) -> RTree:
        order = hilbert_order(boxes[:, 0] + boxes[:, 2], boxes[:, 1] + boxes[:, 3])
        inner = (4 ** ((max(len(boxes) - 1, 1).bit_length() + 1) // 2) - 1) // 3
        nodes = np.full((inner + len(boxes) + 4, 4), np.nan)
        _pack(boxes, order, nodes)
        return cls(nodes, order)

    def overlaps(self, queries: Floats) -> tuple[Ints, Ints]:
        """The boxes that each query meets, as offsets into one array of box numbers."""
        counts = np.zeros(len(queries), np.int64)

        def search(start: int, stop: int) -> Ints:
            found, queue = np.empty(16 * (stop - start), np.int64), np.empty(len(self.nodes) + 1, np.uint64)
            arguments = (start, stop, self.nodes, self.order, queries, queue, counts)
            while (size := _search(*arguments, found)) > len(found):
                found = np.empty(size, np.int64)
            return found[:size]

        found = np.concatenate(in_slices(search, len(queries)))
        return offsets(counts), found


def hilbert_order(x: Floats, y: Floats) -> Ints:
    """The points in the order of a Hilbert curve, which keeps neighbours together."""
    keys = np.zeros(len(x), np.int64)
    if len(x):
        bits = (63 - len(x).bit_length()) // 2  # as many as `stable_order` has room for
        scale = (2**bits - 1) / (max(np.ptp(x), np.ptp(y)) or 1)
        columns, rows = (((each - each.min()) * scale).astype(np.int64) for each in (x, y))
        _hilbert(columns, rows, bits, keys)
    return stable_order(keys)


def boxes_around(xy: Floats, first: Ints, last: Ints, margin: float = 0.0) -> Floats:
    """The box of each run of points, `last` included, with each edge's own box widened by
    `margin` times its length."""
    boxes = np.empty((len(first), 4))
    _enclose(xy, first, last, margin, boxes)
    return boxes


@kernel
def _enclose(xy: Floats, first: Ints, last: Ints, margin: float, boxes: Floats) -> None:
    for run in range(len(first)):
        west = south = np.inf
        east = north = -np.inf
        for k in range(first[run], last[run] + 1):
            x, y, before = xy[k, 0], xy[k, 1], max(k - 1, first[run])
            px, py = xy[before, 0], xy[before, 1]
            pad = margin * max(abs(x - px), abs(y - py))
            west, south = min(west, min(x, px) - pad), min(south, min(y, py) - pad)
            east, north = max(east, max(x, px) + pad), max(north, max(y, py) + pad)
        boxes[run, 0], boxes[run, 1], boxes[run, 2], boxes[run, 3] = west, south, east, north


@kernel
def _hilbert(columns: Ints, rows: Ints, bits: int, keys: Ints) -> None:
    for start in range(0, len(keys), CHUNK):
        for bit in range(bits - 1, -1, -1):
            for k in range(np.uint64(start), np.uint64(min(start + CHUNK, len(keys)))):
                x, y = columns[k], rows[k]
                right, up = (x >> bit) & 1, (y >> bit) & 1
                keys[k] = 4 * keys[k] + ((3 * right) ^ up)
                # In the lower quadrants the curve is transposed, and in the right one also reversed.
                flip, swap = -(right & ~up), (x ^ y) & (up - 1)
                columns[k], rows[k] = x ^ flip ^ swap, y ^ flip ^ swap


@kernel
def _pack(boxes: Floats, order: Ints, nodes: Floats) -> None:
    inner = len(nodes) - len(order) - 4
    for node in range(inner + len(order) - 1, 0, -1):
        parent = (node - 1) // 4
        for side in range(4):
            if node >= inner:
                nodes[node, side] = boxes[order[node - inner], side]
            own, others = nodes[node, side], nodes[parent, side]
            if others != others or (own < others if side < 2 else own > others):
                nodes[parent, side] = own


@kernel
def _search(
    start: int, stop: int, nodes: Floats, order: Ints, queries: Floats, queue: Ints, counts: Ints, found: Ints
) -> int:
    """Returns the number of overlaps, even if `found` has no room for them all.

    It goes level by level, where no branch depends on a box, since the processor could not foresee one.
    """
    inner, size, one = np.uint64(len(nodes) - len(order) - 4), 0, np.uint64(1)
    for query in range(start, stop):
        west, south, east, north = queries[query, 0], queries[query, 1], queries[query, 2], queries[query, 3]
        queue[0], head, tail = 0, np.uint64(0), one
        while head < tail and queue[head] < inner:
            node = np.uint64(4) * queue[head]
            for _ in range(4):
                node += one
                across = (nodes[node, 0] <= east) & (nodes[node, 2] >= west)
                queue[tail] = node
                tail += np.uint64(across & (nodes[node, 1] <= north) & (nodes[node, 3] >= south))
            head += one
        counts[query] = tail - head
        if size + counts[query] <= len(found):
            for leaf in range(counts[query]):
                found[size + leaf] = order[queue[head + np.uint64(leaf)] - inner]
        size += counts[query]
    return size
