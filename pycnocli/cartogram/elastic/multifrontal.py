"""Solve a sparse, symmetric, quasi-definite system again and again with new values: LDLᵀ by fronts.

Each front of a nested dissection is a small dense matrix of its own unknowns and the later ones that they
touch. Its own are eliminated, and what is left is added to its parent. No pivoting is needed, so the
pattern is analysed once, and the two sides of the first cut run on two threads with the same sums as on one.
"""

from __future__ import annotations

import numpy as np

from pycnocli.borders.arcs import offsets
from pycnocli.kernels import Floats, Ints, fused, fused_helper, in_parallel, kernel


class Solver:
    def __init__(self, fronts: Ints, rows: Ints, columns: Ints) -> None:
        """`fronts` has each unknown's. An entry stands for its mirror image too, and repeats add up."""
        used = np.unique(fronts)
        depth = np.frexp(used)[1].astype(np.int64)
        ids = np.unique(used[:, None] >> np.minimum(np.arange(depth.max()), depth[:, None] - 1))
        depth = np.frexp(ids)[1].astype(np.int64) - 1
        # In post-order: by the last leaf beneath each front, and then from the deepest up.
        post = np.lexsort((-depth, (ids + 1) << depth.max() - depth))
        rank = np.argsort(post)
        self._depth, ids_in_order = depth[post], ids[post]
        self._parent = rank[np.searchsorted(ids, ids_in_order >> 1)]
        front = rank[np.searchsorted(ids, fronts)]
        self._order = np.argsort(front, kind="stable")
        self._own = offsets(np.bincount(front, minlength=len(ids)))
        place = np.argsort(self._order).astype(np.int32)

        one, other = place[rows], place[columns]
        low, high = np.minimum(one, other), np.maximum(one, other)
        self._entry_start = offsets(np.bincount(low, minlength=len(fronts)))
        self._entries = np.empty((len(low), 2), np.int32)
        _sort_entries(low, high, self._entry_start.copy(), self._entries)

        room = 8 * len(fronts)
        self._start, self._unknowns = np.zeros(len(ids) + 1, np.int64), np.empty(0, np.int64)
        siblings = np.where(ids_in_order & 1, rank[np.searchsorted(ids, ids_in_order ^ 1) % len(ids)], -1)
        siblings[ids_in_order[siblings] != ids_in_order ^ 1] = -1
        while not self._start[-1]:
            room, self._unknowns = 2 * room, np.empty(room, np.int64)
            tables = (self._own, self._parent, siblings, self._entry_start, self._entries)
            _analyse(*tables, np.full(len(fronts), -1), self._start, self._unknowns)
        sizes = np.diff(self._start)
        for first, last in zip(self._start[:-1].tolist(), self._start[1:].tolist(), strict=True):
            self._unknowns[first:last].sort()
        self._factor_start = offsets(np.diff(self._own) * sizes)
        self._factor = np.empty(self._factor_start[-1])
        widest = np.zeros(depth.max() + 1, np.int64)
        np.maximum.at(widest, self._depth, sizes)
        self._work_start = offsets(widest**2)
        self._work = np.zeros((2, self._work_start[-1]))
        self._middle = int(np.argmax(self._depth <= 1)) + 1 if len(ids) > 1 else 0

    def solve(self, values: Floats, right: Floats) -> Floats:
        """x with A x = `right`, where `values` are those of A's entries. Not finite if A is singular."""

        def eliminate(half: int, first: int, last: int) -> None:
            _eliminate(
                first, last, self._own, self._parent, self._depth, self._start, self._unknowns,
                self._entry_start, self._entries, values, self._work_start, self._work[half],
                np.empty(len(right), np.int64), self._factor_start, self._factor,
            )  # fmt: skip

        last = len(self._depth) - 1
        in_parallel(lambda half: eliminate(*half), [(0, 0, self._middle), (1, self._middle, last)])
        root = self._work[:, : self._work_start[1]]
        root[0], root[1] = root[0] + root[1], 0
        eliminate(0, last, last + 1)
        ordered, result = right[self._order], np.empty(len(right))
        _substitute(self._own, self._start, self._unknowns, self._factor_start, self._factor, ordered)
        result[self._order] = ordered
        return result


@kernel
def _sort_entries(low: Ints, high: Ints, cursor: Ints, entries: Ints) -> None:
    """By row, each as its column and its number."""
    for k in range(len(low)):
        entries[cursor[low[k]], 0], entries[cursor[low[k]], 1] = high[k], k
        cursor[low[k]] += 1


@kernel
def _analyse(
    own: Ints, parent: Ints, siblings: Ints, entry_start: Ints, entries: Ints, seen: Ints, start: Ints,
    unknowns: Ints,
) -> None:  # fmt: skip
    """List the unknowns of each front. Stops short if there is no room for them."""
    size = 0
    for front in range(len(parent)):
        if size + len(seen) > len(unknowns):
            return
        for unknown in range(own[front], own[front + 1]):
            unknowns[size], size = unknown, size + 1
        child = front - 1 if front and parent[front - 1] == front else -1
        while child >= 0:
            for k in range(start[child], start[child + 1]):
                if unknowns[k] >= own[front + 1] and seen[unknowns[k]] != front:
                    seen[unknowns[k]], unknowns[size], size = front, unknowns[k], size + 1
            child = siblings[child]
        for k in range(entry_start[own[front]], entry_start[own[front + 1]]):
            if entries[k, 0] >= own[front + 1] and seen[entries[k, 0]] != front:
                seen[entries[k, 0]], unknowns[size], size = front, entries[k, 0], size + 1
        start[front + 1] = size


@fused_helper
def _reduce_row(work: Floats, row: int, factor: Floats, first: int, width: int, i: int, pivots: int) -> None:
    """Subtract the first `pivots` rows of the factor from row i of a front, four at a time."""
    target, length = np.uint64(row + i), np.uint64(width - i)
    for k in range(0, pivots - 3, 4):
        a, step, diagonal = np.uint64(first + k * width + i), np.uint64(width), first + k * width + k
        b, c, d = a + step, a + step + step, a + step + step + step
        ma, mb = factor[a] * factor[diagonal], factor[b] * factor[diagonal + width + 1]
        mc, md = factor[c] * factor[diagonal + 2 * width + 2], factor[d] * factor[diagonal + 3 * width + 3]
        if ma != 0 or mb != 0 or mc != 0 or md != 0:
            for j in range(length):
                work[target + j] -= (ma * factor[a + j] + mb * factor[b + j]) + (
                    mc * factor[c + j] + md * factor[d + j]
                )
    for k in range(pivots - pivots % 4, pivots):
        a = np.uint64(first + k * width + i)
        ma = factor[a] * factor[first + k * width + k]
        for j in range(length):
            work[target + j] -= ma * factor[a + j]


@fused
def _eliminate(
    first_front: int, last_front: int, own: Ints, parent: Ints, depth: Ints, start: Ints, unknowns: Ints,
    entry_start: Ints, entries: Ints, values: Floats, work_start: Ints, work: Floats, where: Ints,
    factor_start: Ints, factor: Floats,
) -> None:  # fmt: skip
    """The factor has the upper rows of each front, with the inverse of the pivot on the diagonal."""
    for front in range(first_front, last_front):
        pivots, width = own[front + 1] - own[front], start[front + 1] - start[front]
        base, first = work_start[depth[front]], factor_start[front]
        for i in range(width):
            where[unknowns[start[front] + i]] = i
        for i in range(pivots):
            for k in range(entry_start[own[front] + i], entry_start[own[front] + i + 1]):
                work[base + i * width + where[entries[k, 0]]] += values[entries[k, 1]]
        # From here on, `where` takes a row of this front to its row in the parent.
        above, above_width = work_start[depth[front] - 1], start[parent[front] + 1] - start[parent[front]]
        place = 0
        for i in range(pivots, width):
            while unknowns[start[parent[front]] + place] != unknowns[start[front] + i]:
                place += 1
            where[i] = place
        for i in range(width):
            row = base + i * width
            _reduce_row(work, row, factor, first, width, i, min(i, pivots))
            source = np.uint64(row)
            if i < pivots:
                target = np.uint64(first + i * width)
                for j in range(np.uint64(i), np.uint64(width)):
                    factor[target + j], work[source + j] = work[source + j], 0.0
                factor[first + i * width + i] = 1 / factor[first + i * width + i]
            else:
                target = np.uint64(above + where[i] * above_width)
                for j in range(np.uint64(i), np.uint64(width)):
                    work[target + np.uint64(where[j])] += work[source + j]
                    work[source + j] = 0.0


@kernel
def _substitute(
    own: Ints, start: Ints, unknowns: Ints, factor_start: Ints, factor: Floats, x: Floats
) -> None:
    for front in range(len(own) - 1):
        width, names = start[front + 1] - start[front], np.uint64(start[front])
        for i in range(own[front + 1] - own[front]):
            row = factor_start[front] + i * width
            scaled = x[own[front] + i] * factor[row + i]
            for j in range(np.uint64(i + 1), np.uint64(width)):
                x[np.uint64(unknowns[names + j])] -= scaled * factor[np.uint64(row) + j]
    for front in range(len(own) - 2, -1, -1):
        width, names = start[front + 1] - start[front], np.uint64(start[front])
        for i in range(own[front + 1] - own[front] - 1, -1, -1):
            row, rest = factor_start[front] + i * width, x[own[front] + i]
            for j in range(np.uint64(i + 1), np.uint64(width)):
                rest -= factor[np.uint64(row) + j] * x[np.uint64(unknowns[names + j])]
            x[own[front] + i] = rest * factor[row + i]
