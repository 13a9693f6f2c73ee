"""Edges that a move has made cross, touch or jump over other borders."""

from __future__ import annotations

import numpy as np

from pycnocli.borders.arcs import Borders, ranks
from pycnocli.borders.rtree import RTree, boxes_around
from pycnocli.kernels import Flags, Floats, Index, Ints, helper, in_slices, kernel

RUN = 8  # edges that share one box in the tree
FEW = 8  # if fewer than one run in so many has changed, it pays to search only around those
# An island can end up wholly beyond an edge, crossing nothing. Look this many edge lengths around.
MARGIN = 0.2
# A split nearer than this to the end of an edge would gain little.
LEAST_FRACTION = 0.02
# The least gap between borders, as a share of the largest coordinate: five digits above rounding.
CLEARANCE = 1e-11


def clearance(xy: Floats) -> float:
    """The least gap between borders with these coordinates."""
    return CLEARANCE * float(max(xy.max(), -xy.min()))


def runs(borders: Borders, size: int) -> tuple[Ints, Ints]:
    """The first and last vertex of stretches of at most `size` edges, none spanning two arcs."""
    pieces = (np.diff(borders.arc_start) + size - 2) // size
    first = np.repeat(borders.arc_start[:-1], pieces) + size * ranks(pieces)
    return first, np.minimum(first + size, np.repeat(borders.arc_start[1:] - 1, pieces))


def conflicts(
    borders: Borders, moved: Floats, clearance: float, changed: Flags | None = None
) -> tuple[Ints, Floats]:
    """The edges in conflict when the vertices are at `moved`, and the fraction at which to split each.

    An edge is in conflict if it crosses a shorter one, or if a vertex that is not one of its ends has
    passed through it or lies within `clearance` of it. The clearance is also what makes the test
    robust: give at least a few units in the last place of the coordinates, and every sign that
    rounding could turn belongs to a conflict anyway. With `changed`, only the surroundings of
    those vertices are searched. With `moved` equal to `borders.xy`, this tests the map as it is.
    """
    first, last = runs(borders, RUN)
    boxes = boxes_around(moved, first, last, MARGIN) + clearance * np.array([-1, -1, 1, 1])
    suspects: Ints = np.arange(len(first))
    around = suspects
    if changed is not None:
        touched = np.flatnonzero(np.logical_or.reduceat(changed, first) | changed[last])
        if FEW * len(touched) < len(first):
            suspects = _meeting(boxes, touched)
            around = _meeting(boxes, suspects)
    near_start, near = RTree.of(boxes.take(around, axis=0)).overlaps(boxes.take(suspects, axis=0))
    near = around[near]
    fractions = np.zeros(len(moved))
    room = (RUN + 1) * np.diff(near_start).max(initial=0)

    def test(start: int, stop: int) -> None:
        vertices, tails, hits = np.empty((3, room), np.uint64)
        scratch = (np.empty((4, room)), vertices, tails, hits)
        runs = (suspects, near_start, near, first, last, boxes)
        _test_runs(start, stop, *runs, borders.xy, moved, clearance, *scratch, fractions)

    in_slices(test, len(suspects), least=1024)
    edges = np.flatnonzero(fractions > 0)
    return edges, fractions[edges]


def _meeting(boxes: Floats, chosen: Ints) -> Ints:
    """The boxes that meet any of the chosen ones."""
    return np.flatnonzero(np.diff(RTree.of(boxes[chosen]).overlaps(boxes)[0]))


@helper
def _beside(xy: Floats, edge: Index, vertex: Index) -> tuple[float, float, float]:
    """A vertex in the frame of an edge: the fraction along, the cross product, the length squared."""
    head = edge + np.uint64(1)
    dx, dy = xy[head, 0] - xy[edge, 0], xy[head, 1] - xy[edge, 1]
    px, py = xy[vertex, 0] - xy[edge, 0], xy[vertex, 1] - xy[edge, 1]
    length2 = dx * dx + dy * dy
    return (px * dx + py * dy) / length2, dx * py - dy * px, length2


@helper
def _is_end(xy: Floats, vertex: Index, edge: Index) -> bool:
    x, y, head = xy[vertex, 0], xy[vertex, 1], edge + np.uint64(1)
    return ((x == xy[edge, 0]) & (y == xy[edge, 1])) | ((x == xy[head, 0]) & (y == xy[head, 1]))


@kernel
def _test_runs(
    start: int, stop: int, suspects: Ints, near_start: Ints, near: Ints, first: Ints, last: Ints,
    boxes: Floats, before: Floats, after: Floats, clearance: float, spans: Floats, vertices: Ints,
    tails: Ints, hits: Ints, fractions: Floats,
) -> None:  # fmt: skip
    """Each vertex stands also for the edge that leads to it from its tail, whose box is in `spans`.

    They are sifted for a run, and then for each of its edges, with no branch that depends on a box.
    """
    one = np.uint64(1)
    for suspect in range(start, stop):
        run, size = suspects[suspect], np.uint64(0)
        west, south, east, north = boxes[run, 0], boxes[run, 1], boxes[run, 2], boxes[run, 3]
        for entry in range(near_start[suspect], near_start[suspect + 1]):
            tail: Index = np.uint64(first[near[entry]])
            for vertex in range(tail, np.uint64(last[near[entry]] + 1)):
                ax, ay, bx, by = after[tail, 0], after[tail, 1], after[vertex, 0], after[vertex, 1]
                left, bottom, right, top = min(ax, bx), min(ay, by), max(ax, bx), max(ay, by)
                spans[0, size], spans[1, size], spans[2, size], spans[3, size] = left, bottom, right, top
                vertices[size], tails[size], tail = vertex, tail, vertex
                size += np.uint64((left <= east) & (right >= west) & (bottom <= north) & (top >= south))
        for edge in range(np.uint64(first[run]), np.uint64(last[run])):
            ax, ay, bx, by = after[edge, 0], after[edge, 1], after[edge + one, 0], after[edge + one, 1]
            pad, found = MARGIN * max(abs(bx - ax), abs(by - ay)) + clearance, np.uint64(0)
            west, south, east, north = (
                min(ax, bx) - pad,
                min(ay, by) - pad,
                max(ax, bx) + pad,
                max(ay, by) + pad,
            )
            for k in range(size):
                across, hits[found] = (spans[0, k] <= east) & (spans[2, k] >= west), k
                up = (spans[1, k] <= north) & (spans[3, k] >= south)
                found += np.uint64(
                    across & up & (vertices[k] - edge > one)
                )  # unsigned: not the edge's own ends
            foot, crossed = np.inf, ax == bx and ay == by
            for k in range(found):
                vertex, tail = vertices[hits[k]], tails[hits[k]]
                x, y = after[vertex, 0], after[vertex, 1]
                along, side, length2 = _beside(after, edge, vertex)
                was_along, was_side, _ = _beside(before, edge, vertex)
                overshoot = max(-along, along - 1, 0.0)
                touches = side * side / length2 + overshoot * overshoot * length2 <= clearance**2
                straddles = side * _beside(after, edge, tail)[1] < 0
                if not (touches | straddles | (was_side * side < 0)) or _is_end(before, vertex, edge):
                    continue
                if west <= x <= east and south <= y <= north:
                    passing = was_along + (along - was_along) * was_side / (was_side - side)
                    passed = was_side * side < 0 and 0 < passing < 1
                    # A split opposite the vertex gives both borders the same chord error there.
                    if (touches or passed) and abs(was_along - 0.5) < abs(foot - 0.5):
                        foot = was_along
                if straddles and not _is_end(before, tail, edge):
                    a, b = _beside(after, tail, edge), _beside(after, tail, edge + one)
                    crossed |= a[1] * b[1] < 0 and length2 >= a[2]
            if foot != np.inf:
                fractions[edge] = min(max(foot, LEAST_FRACTION), 1 - LEAST_FRACTION)
            elif crossed:
                fractions[edge] = 0.5
