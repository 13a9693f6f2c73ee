"""The small map that follows a step and lays the true image of each edge on its chord.

A step bends an edge, but the cartogram joins the edge's moved ends with a straight line, so the
lens between the two changes hands. In a narrow band around the chord, each normal is remapped
piecewise linearly so that the curve lands on the chord and the band's rim stays where it is.
The bands are disjoint and hold no vertex, so the inverse is exact and no vertex moves.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from pycnocli.geometry.borders import Borders, cross
from pycnocli.geometry.boxes import BoxTree
from pycnocli.geometry.motion import Mapping
from pycnocli.kernels import Floats, Ints

KNOTS = 7  # inside each edge; straight pieces between them hold all but 1/64 of a parabola's lens
RIM = 1.5  # the band's half-width over the lens's height: a normal is stretched by at most 3
TRIM = 1e-3  # of an edge, left out at each end so that the bands of a border do not touch
SHRINKINGS = (0.7, 0.7, 0.5, 0.5, 0.0)  # of a lens whose band meets another, or a vertex


@dataclass(frozen=True)
class Snap:
    chords: Floats  # rows of (x0, y0, x1, y1)
    heights: Floats  # of each curve, to the left of evenly spaced points inside its chord
    rim: float

    def forward(self, xy: Floats) -> Floats:
        point, _, height, curve, rim, normal = self._locate(xy)
        side = np.where(height > curve, rim, -rim)
        return _shifted(xy, point, normal, -curve * (side - height) / (side - curve))

    def inverse(self, xy: Floats) -> Floats:
        point, _, height, curve, rim, normal = self._locate(xy)
        return _shifted(xy, point, normal, curve * (1 - np.abs(height) / rim))

    def crowded(self, vertices: Floats) -> Ints:
        """The bands that meet another, or hold one of these vertices."""
        bands = shapely.polygons(self._outlines)
        one, other = shapely.STRtree(bands).query(bands, predicate="intersects")
        return np.union1d(one[one != other], self._locate(vertices)[1])

    @cached_property
    def _knots(self) -> Floats:
        return np.pad(self.heights, ((0, 0), (1, 1)))

    @cached_property
    def _axes(self) -> tuple[Floats, Floats]:
        """Each chord as a vector, and its unit normal to the left."""
        along = self.chords[:, 2:] - self.chords[:, :2]
        return along, along[:, ::-1] * (-1, 1) / np.hypot(*along.T)[:, None]

    @cached_property
    def _outlines(self) -> Floats:
        along, normal = self._axes
        spine = self.chords[:, None, :2] + np.linspace(0, 1, self._knots.shape[1])[:, None] * along[:, None]
        across = self.rim * np.abs(self._knots)[..., None] * normal[:, None]
        return np.concatenate([spine - across, (spine + across)[:, -2::-1]], axis=1)

    @cached_property
    def _tree(self) -> BoxTree:
        return BoxTree.of(np.hstack([self._outlines.min(axis=1), self._outlines.max(axis=1)]))

    def _locate(self, xy: Floats) -> tuple[Ints, Ints, Floats, Floats, Floats, Floats]:
        """The points in a band: each one's band and height, and the curve, rim and normal there."""
        start, band = self._tree.overlaps(np.hstack([xy, xy]))
        point = np.repeat(np.arange(len(xy)), np.diff(start))
        along, normal = (axis[band] for axis in self._axes)
        offset, spans = xy[point] - self.chords[band, :2], self._knots.shape[1] - 1
        foot = spans * np.clip((offset * along).sum(axis=1) / (along * along).sum(axis=1), 0, 1)
        knot = np.minimum(foot.astype(int), spans - 1)
        low, high = self._knots[band, knot] * (knot + 1 - foot), self._knots[band, knot + 1] * (foot - knot)
        height, rim = (offset * normal).sum(axis=1), self.rim * (np.abs(low) + np.abs(high))
        inside = np.abs(height) < rim
        return point[inside], band[inside], height[inside], (low + high)[inside], rim[inside], normal[inside]


def _shifted(xy: Floats, point: Ints, normal: Floats, distance: Floats) -> Floats:
    result = xy.copy()
    result[point] += distance[:, None] * normal
    return result


def snap_after(step: Mapping, before: Borders, after: Borders, weights: Floats, slack: float) -> Snap | None:
    """The snap for a step that took `before` to `after`, or None if it needs none.

    `weights` is each unit's share of the points that will be moved. The smallest lenses, which
    together hold the share `slack` of them, are left alone.
    """
    crowding = np.append(weights / after.areas, 0)[after.sides].max(axis=1)
    edges = np.flatnonzero(after.lengths > 0)
    chord = after.xy[edges + 1] - after.xy[edges]
    middle = step(before.along(edges, np.full(len(edges), 0.5))) - after.xy[edges]
    held = 2 / 3 * np.abs(cross(chord, middle)) * crowding[after.arc[edges]]
    order = np.argsort(held, kind="stable")
    edges = np.sort(edges[order[np.cumsum(held[order]) > slack]])
    if not len(edges):
        return None

    chords = np.hstack([after.along(edges, np.full(len(edges), end)) for end in (TRIM, 1 - TRIM)])
    heights = _heights(step, before, after, edges)
    for shrinking in SHRINKINGS:
        crowded = Snap(chords, heights, RIM).crowded(after.xy)
        if not len(crowded):
            break
        heights[crowded] *= shrinking
    kept = heights.any(axis=1)
    return Snap(chords[kept], heights[kept], RIM) if kept.any() else None


def _heights(step: Mapping, before: Borders, after: Borders, edges: Ints) -> Floats:
    """How far the image of each edge lies to the left of its chord, at each knot."""
    wanted = np.tile(np.linspace(TRIM, 1 - TRIM, KNOTS + 2)[1:-1], len(edges))
    edges, fractions = np.repeat(edges, KNOTS), wanted
    chord, length = after.xy[edges + 1] - after.xy[edges], after.lengths[edges]
    for _ in range(3):  # a step also slides points along the edge, so aim off by the miss
        offset = step(before.along(edges, fractions)) - after.xy[edges]
        fractions = np.clip(fractions + wanted - (offset * chord).sum(axis=1) / length**2, 0, 1)
    return (cross(chord, offset) / length).reshape(-1, KNOTS)
