"""Douglas–Peucker on each arc, with no regard for topology.

The solver outlines millions of vertices at every step, which leaves no time to build a GEOS line
from each arc.
"""

from __future__ import annotations

import numpy as np

from pycnocli.borders.arcs import Borders
from pycnocli.kernels import Flags, Floats, Ints, in_slices, kernel


def douglas_peucker(borders: Borders, tolerance: Floats) -> Borders:
    """The borders with only the vertices needed to stay within each arc's tolerance."""
    keep = np.zeros(len(borders.xy), bool)
    refine(borders, tolerance, keep)
    return borders.kept(keep)


def refine(borders: Borders, tolerance: Floats, keep: Flags) -> None:
    """Add to `keep` the ends of each arc, and vertices until no chord strays beyond the arc's tolerance."""
    in_slices(_refine, len(tolerance), borders.xy, borders.arc_start, tolerance, keep)


def farthest_vertices(xy: Floats, tails: Ints, heads: Ints) -> tuple[Ints, Floats]:
    """Of the vertices between each tail and head, the one farthest from their chord, and how far."""
    vertices, squares = np.empty(len(tails), np.int64), np.empty(len(tails))
    in_slices(_farthest_of_each, len(tails), xy, tails, heads, vertices, squares)
    return vertices, np.sqrt(squares)


@kernel
def _refine(start: int, stop: int, xy: Floats, arc_start: Ints, tolerance: Floats, keep: Flags) -> None:
    for arc in range(start, stop):
        tail, last = arc_start[arc], arc_start[arc + 1] - 1
        keep[tail] = keep[last] = True
        while tail < last and tolerance[arc] < np.inf:
            head = tail + 1
            while not keep[head]:
                head += 1
            vertex, square = _farthest(xy, tail, head)
            if square > tolerance[arc] * tolerance[arc]:
                keep[vertex] = True
            else:
                tail = head


@kernel
def _farthest_of_each(
    start: int, stop: int, xy: Floats, tails: Ints, heads: Ints, vertices: Ints, squares: Floats
) -> None:
    for k in range(start, stop):
        vertices[k], squares[k] = _farthest(xy, tails[k], heads[k])


@kernel
def _farthest(xy: Floats, tail: int, head: int) -> tuple[int, float]:
    """The first of the vertices in between that are farthest from the chord, and its squared distance."""
    dx, dy = xy[head, 0] - xy[tail, 0], xy[head, 1] - xy[tail, 1]
    inverse = 1 / (dx * dx + dy * dy) if dx != 0 or dy != 0 else 0.0
    farthest, square = tail + 1, 0.0
    for k in range(tail + 1, head):
        px, py = xy[k, 0] - xy[tail, 0], xy[k, 1] - xy[tail, 1]
        foot = min(max((px * dx + py * dy) * inverse, 0.0), 1.0)
        px, py = px - foot * dx, py - foot * dy
        if px * px + py * py > square:
            farthest, square = k, px * px + py * py
    return farthest, square
