"""Polygons welded into arcs, so that a shared border exists once and cannot tear."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely

from pycnocli.kernels import Flags, Floats, Ints, kernel, sum_by


@dataclass(frozen=True)
class Borders:
    """Arcs that run from junction to junction, and the recipe that makes polygons of them.

    Edge k runs from vertex k to vertex k + 1, unless k is the last vertex of its arc. A junction
    is repeated in each arc that ends there; any map moves equal coordinates equally.
    """

    xy: Floats  # (vertices, 2), arc after arc
    arc_start: Ints  # each arc's first vertex, and the number of vertices last
    sides: Ints  # (arcs, 2): the unit on the left and on the right; -1 is outside
    ring_arcs: Ints  # the arcs of each ring in turn; ~a is arc a backwards
    ring_start: Ints  # offsets into ring_arcs
    part_start: Ints  # each polygon's first ring, which is its shell
    unit_start: Ints  # each unit's first polygon

    @property
    def units(self) -> int:
        return len(self.unit_start) - 1

    @cached_property
    def arc(self) -> Ints:
        """The arc of each vertex."""
        return np.repeat(np.arange(len(self.sides)), np.diff(self.arc_start))

    @cached_property
    def is_edge(self) -> Flags:
        """Whether an edge starts at each vertex."""
        flags = np.ones(len(self.xy), bool)
        flags[self.arc_start[1:] - 1] = False
        return flags

    @cached_property
    def bounds(self) -> tuple[float, float, float, float]:
        x, y = self.xy.T
        return float(x.min()), float(y.min()), float(x.max()), float(y.max())

    @property
    def extent(self) -> float:
        """The longer side of the bounding box."""
        west, south, east, north = self.bounds
        return max(east - west, north - south)

    @property
    def lengths(self) -> Floats:
        """The length of the edge that starts at each vertex, or 0."""
        return self._measures[0]

    @cached_property
    def perimeters(self) -> Floats:
        length = np.add.reduceat(self.lengths, self.arc_start[:-1])
        return sum_by(self.sides.ravel() + 1, np.repeat(length, 2), self.units + 1)[1:]

    @cached_property
    def areas(self) -> Floats:
        """Each unit's area. Every term is taken about a nearby point, so tiny rings stay exact."""
        arcs, sign, unit = self.uses()
        first, last = (self.xy.take(ends[arcs], axis=0) for ends in (self.arc_start, self.arc_start[1:] - 1))
        origin = np.repeat(first.take(self.ring_start[:-1], axis=0), np.diff(self.ring_start), axis=0)
        twice = sign * (self._measures[1][arcs] + cross(first - origin, last - origin))
        return sum_by(unit, twice, self.units) / 2

    @cached_property
    def _measures(self) -> tuple[Floats, Floats]:
        """The edges' lengths, and twice the area between each arc and its chord."""
        lengths, bulges = np.zeros(len(self.xy)), np.zeros(len(self.sides))
        _measure(np.ascontiguousarray(self.xy, float), self.arc_start, lengths, bulges)
        return lengths, bulges

    @property
    def widths(self) -> Floats:
        """Twice the area over the perimeter: a disc's radius, a ribbon's width."""
        return 2 * np.abs(self.areas) / np.maximum(self.perimeters, np.finfo(float).tiny)

    def by_arc(self, values: Floats) -> Floats:
        """For each arc, the lesser of the values of the units beside it."""
        return np.minimum(*np.append(values, np.inf)[self.sides.T])

    def moved(self, xy: Floats) -> Borders:
        return replace(self, xy=xy)

    def split(self, edges: Ints, points: Floats) -> Borders:
        """With each point inserted in its edge. Edges are in ascending order, and may repeat."""
        arc_start = self.arc_start + np.searchsorted(edges, self.arc_start)
        return replace(self, xy=insert_points(self.xy, edges, points), arc_start=arc_start)

    def along(self, edges: Ints, fractions: Floats) -> Floats:
        """The points at these fractions of these edges."""
        tail, head = (self.xy.take(ends, axis=0) for ends in (edges, edges + 1))  # faster than indexing
        return tail + fractions[:, None] * (head - tail)

    def divided(self, pieces: Ints) -> Borders:
        """With the edge that starts at each vertex cut into this many equal pieces."""
        extra = np.where(self.is_edge, np.maximum(pieces, 1) - 1, 0)
        edges = np.repeat(np.arange(len(extra)), extra)
        return self.split(edges, self.along(edges, (ranks(extra) + 1) / pieces[edges]))

    def kept(self, keep: Flags) -> Borders:
        """With only these vertices, which must include the ends of every arc."""
        kept = np.flatnonzero(keep)
        return replace(self, xy=self.xy.take(kept, axis=0), arc_start=np.searchsorted(kept, self.arc_start))

    def shapes(self) -> np.ndarray:
        """A MultiPolygon for each unit, shells anticlockwise."""
        arcs, sign, _ = self.uses()
        steps = np.diff(self.arc_start)[arcs] - 1
        steps[self.ring_start[1:] - 1] += 1  # a ring's last arc also gives the closing vertex
        first = np.where(sign > 0, self.arc_start[arcs], self.arc_start[arcs + 1] - 1)
        vertices = np.repeat(first, steps) + np.repeat(sign, steps) * ranks(steps)
        nesting = (offsets(steps)[self.ring_start], self.part_start, self.unit_start)
        return shapely.from_ragged_array(shapely.GeometryType.MULTIPOLYGON, self.xy[vertices], nesting)

    def uses(self) -> tuple[Ints, Ints, Ints]:
        """For each arc of each ring in turn: the arc, its direction as 1 or -1, and the unit."""
        backwards = self.ring_arcs < 0
        unit = np.repeat(np.arange(self.units), np.diff(self.ring_start[self.part_start[self.unit_start]]))
        return np.where(backwards, ~self.ring_arcs, self.ring_arcs), np.where(backwards, -1, 1), unit


@kernel
def _measure(xy: Floats, arc_start: Ints, lengths: Floats, bulges: Floats) -> None:
    for arc in range(len(bulges)):
        x, y = xy[arc_start[arc], 0], xy[arc_start[arc], 1]
        for k in range(arc_start[arc], arc_start[arc + 1] - 1):
            dx, dy = xy[k + 1, 0] - xy[k, 0], xy[k + 1, 1] - xy[k, 1]
            lengths[k] = np.sqrt(dx * dx + dy * dy)
            bulges[arc] += (xy[k, 0] - x) * dy - (xy[k, 1] - y) * dx


def cross(a: Floats, b: Floats) -> Floats:
    return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]


def offsets(sizes: Ints | Flags) -> Ints:
    """Where each group starts, and where the last ends: (2, 3) gives (0, 2, 5)."""
    return np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])


def ranks(sizes: Ints) -> Ints:
    """Each item's place in its group: (2, 3) gives (0, 1, 0, 1, 2)."""
    start = offsets(sizes)
    return np.arange(start[-1]) - np.repeat(start[:-1], sizes)


def stable_order(keys: Ints) -> Ints:
    """A stable `np.argsort`, many times faster for sorting keys that end in their own places.

    The keys are not negative, and of their 63 bits they leave room for the bits of their number.
    """
    spare = len(keys).bit_length()
    return np.sort(keys.astype(np.int64, copy=False) << spare | np.arange(len(keys))) & (2**spare - 1)


def as_complex(xy: Floats) -> np.ndarray:
    """Rows of (x, y) seen as complex numbers, which compare, sort and subtract as wholes."""
    return np.ascontiguousarray(xy).view(np.complex128)[:, 0]


def as_xy(points: np.ndarray) -> Floats:
    """The inverse of `as_complex`."""
    return points.view(np.float64).reshape(-1, 2)


def insert_points(xy: Floats, after: Ints, points: Floats) -> Floats:
    """`np.insert` for rows of (x, y), several times faster for seeing them as complex numbers."""
    return as_xy(np.insert(as_complex(xy), after + 1, as_complex(points)))


def weld(shapes: np.ndarray) -> Borders:
    """Find the arcs of polygons and multipolygons, one for each unit.

    Any rings survive the round trip through `Borders.shapes`, less repeated points, but `sides`
    has its meaning only if the units do not overlap and share their borders vertex for vertex.
    """
    parts, part_unit = shapely.get_parts(shapely.orient_polygons(shapes), return_index=True)
    present = ~shapely.is_empty(parts)
    parts, part_unit = parts[present], part_unit[present]
    rings, ring_part = shapely.get_rings(parts, return_index=True)
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    points, vertex = np.unique(as_complex(xy), return_inverse=True)

    # One entry for each step round each ring. A ring of a single point keeps one step.
    real = (ring[:-1] == ring[1:]) & (vertex[:-1] != vertex[1:])
    real[np.searchsorted(ring, np.flatnonzero(np.bincount(ring[:-1], real, len(rings)) == 0))] = True
    tail, head, ring = vertex[:-1][real], vertex[1:][real], ring[:-1][real]
    keys, edge = np.unique(np.minimum(tail, head) * len(points) + np.maximum(tail, head), return_inverse=True)
    junction = np.bincount(np.concatenate(np.divmod(keys, len(points))), minlength=len(points)) != 2

    # Turn each ring to start at a junction. One that has none starts at its lowest vertex.
    sizes = np.bincount(ring)
    start, place = offsets(sizes)[:-1], ranks(sizes)
    lone = ~np.logical_or.reduceat(junction[tail], start)
    junction[np.minimum.reduceat(tail, start)[lone]] = True
    turn = np.minimum.reduceat(np.where(junction[tail], place, len(tail)), start)
    order = start[ring] + (place + turn[ring]) % sizes[ring]
    tail, head, edge = tail[order], head[order], edge[order]

    # A stretch between junctions is known by its lowest edge, and that edge gives its direction.
    stretch = np.flatnonzero(junction[tail])
    lowest = np.minimum.reduceat(2 * edge + (tail > head), stretch)
    _, first, arc = np.unique(lowest // 2, return_index=True, return_inverse=True)
    backwards = lowest != lowest[first][arc]
    sides = np.full((len(first), 2), -1)
    sides[arc, backwards.astype(int)] = part_unit[ring_part[ring[stretch]]]

    steps = np.diff(stretch, append=len(tail))[first]
    walk = np.repeat(stretch[first], steps) + ranks(steps)
    vertices = np.insert(head[walk], offsets(steps)[:-1], tail[stretch[first]])
    return Borders(
        xy=as_xy(points[vertices]),
        arc_start=offsets(steps + 1),
        sides=sides,
        ring_arcs=np.where(backwards, ~arc, arc),
        ring_start=offsets(np.bincount(ring[stretch])),
        part_start=offsets(np.bincount(ring_part)),
        unit_start=offsets(np.bincount(part_unit, minlength=len(shapes))),
    )
