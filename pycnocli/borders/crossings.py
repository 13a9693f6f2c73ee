"""Edges that a move has made cross, touch or jump over other borders."""

from __future__ import annotations

import numpy as np

from pycnocli.borders.arcs import Borders, offsets, ranks
from pycnocli.borders.rtree import RTree, boxes_around
from pycnocli.kernels import Flags, Floats, Ints, helper, in_slices, kernel

RUN = 8  # edges that share one box in the tree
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
    tree = RTree.of(boxes)
    suspects = np.arange(len(first))
    if changed is not None:
        before = offsets(changed)
        touched = before[last + 1] > before[first]
        if 4 * touched.sum() < len(touched):
            touched[tree.overlaps(boxes[touched])[1]] = True
            suspects = np.flatnonzero(touched)
    near_start, near = tree.overlaps(boxes[suspects])
    fractions = np.zeros(len(moved))
    arguments = (suspects, near_start, near, first, last, boxes, borders.xy, moved, clearance, fractions)
    in_slices(_test_runs, len(suspects), *arguments, least=1024)
    edges = np.flatnonzero(fractions)
    return edges, fractions[edges]


@helper
def _beside(xy: Floats, edge: int, vertex: int) -> tuple[float, float, float]:
    """A vertex in the frame of an edge: the fraction along, the cross product, the length squared."""
    dx, dy = xy[edge + 1, 0] - xy[edge, 0], xy[edge + 1, 1] - xy[edge, 1]
    px, py = xy[vertex, 0] - xy[edge, 0], xy[vertex, 1] - xy[edge, 1]
    length2 = dx * dx + dy * dy
    return (px * dx + py * dy) / length2, dx * py - dy * px, length2


@helper
def _same(xy: Floats, a: int, b: int) -> bool:
    return (xy[a, 0] == xy[b, 0]) & (xy[a, 1] == xy[b, 1])


@kernel
def _test_runs(
    start: int,
    stop: int,
    suspects: Ints,
    near_start: Ints,
    near: Ints,
    first: Ints,
    last: Ints,
    boxes: Floats,
    before: Floats,
    after: Floats,
    clearance: float,
    fractions: Floats,
) -> None:
    for suspect in range(start, stop):
        for edge in range(first[suspects[suspect]], last[suspects[suspect]]):
            ax, ay, bx, by = after[edge, 0], after[edge, 1], after[edge + 1, 0], after[edge + 1, 1]
            pad = MARGIN * max(abs(bx - ax), abs(by - ay)) + clearance
            west, south, east, north = (
                min(ax, bx) - pad,
                min(ay, by) - pad,
                max(ax, bx) + pad,
                max(ay, by) + pad,
            )
            foot, crossed = np.inf, ax == bx and ay == by
            for entry in range(near_start[suspect], near_start[suspect + 1]):
                run = near[entry]
                apart = (boxes[run, 0] > east) | (boxes[run, 2] < west)
                if apart | (boxes[run, 1] > north) | (boxes[run, 3] < south):
                    continue
                previous = 15
                for vertex in range(first[run], last[run] + 1):
                    x, y = after[vertex, 0], after[vertex, 1]
                    beyond = (x < west) + 2 * (x > east) + 4 * (y < south) + 8 * (y > north)
                    reaches = vertex > first[run] and not beyond & previous
                    previous = beyond
                    if beyond and not reaches:
                        continue
                    if _same(before, vertex, edge) or _same(before, vertex, edge + 1):
                        previous = 15
                        continue
                    along, side, length2 = _beside(after, edge, vertex)
                    if not beyond:
                        was_along, was_side, _ = _beside(before, edge, vertex)
                        overshoot = max(-along, along - 1, 0.0)
                        touches = side * side / length2 + overshoot * overshoot * length2 <= clearance**2
                        passing = was_along + (along - was_along) * was_side / (was_side - side)
                        passed = was_side * side < 0 and 0 < passing < 1
                        # A split opposite the vertex gives both borders the same chord error there.
                        if (touches or passed) and abs(was_along - 0.5) < abs(foot - 0.5):
                            foot = was_along
                    if reaches and side * _beside(after, edge, vertex - 1)[1] < 0:
                        tail, head = _beside(after, vertex - 1, edge), _beside(after, vertex - 1, edge + 1)
                        shares_end = _same(before, vertex - 1, edge) or _same(before, vertex - 1, edge + 1)
                        crossed |= tail[1] * head[1] < 0 and length2 >= tail[2] and not shares_end
            if foot != np.inf:
                fractions[edge] = min(max(foot, LEAST_FRACTION), 1 - LEAST_FRACTION)
            elif crossed:
                fractions[edge] = 0.5
