"""The small map that follows a step and lays the true image of each edge on its chord.

A step bends an edge, but the cartogram joins the edge's moved ends with a straight line, so the
ground between the two, the chord error, changes hands. In a narrow band around the chord, each normal
is remapped piecewise linearly so that the curve lands on the chord and the band's rim stays where it is.
The bands are disjoint and hold no vertex, so the inverse is exact and no vertex moves.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from pycnocli.borders.rtree import RTree
from pycnocli.kernels import Floats, Ints

# Of the domain. Chords and heights are multiples of it, so that a file holds them exactly in few bytes.
QUANTUM = 2.0**-30


@dataclass(frozen=True)
class Straightening:
    chords: Floats  # rows of (x0, y0, x1, y1)
    heights: Floats  # of each curve, to the left of evenly spaced points inside its chord
    margin: float  # how far a band reaches beyond its curve and its chord, over the curve's height

    def forward(self, xy: Floats) -> Floats:
        point, band, height, (low, curve, high) = self._locate(xy)
        rim = np.where(height > curve, high, low)
        return self._shifted(xy, point, band, -curve * (rim - height) / (rim - curve))

    def inverse(self, xy: Floats) -> Floats:
        point, band, height, (low, curve, high) = self._locate(xy)
        return self._shifted(xy, point, band, curve * (1 - height / np.where(height > 0, high, low)))

    def holding(self, xy: Floats) -> Ints:
        """The bands that hold any of these points."""
        return np.unique(self._locate(xy)[1])

    def meeting(self) -> tuple[Ints, Ints]:
        """The pairs of bands that meet, in both orders."""
        start, other = self._tree.overlaps(self._boxes)
        one = np.repeat(np.arange(len(self.chords)), np.diff(start))
        one, other = one[one < other], other[one < other]
        bands = shapely.polygons(self._outlines)
        meet = shapely.intersects(bands[one], bands[other])
        return np.append(one[meet], other[meet]), np.append(other[meet], one[meet])

    @cached_property
    def _levels(self) -> Floats:
        """The heights of the right rim, the curve and the left rim at each knot, the ends included."""
        curve = np.pad(self.heights, ((0, 0), (1, 1)))
        margin = self.margin * np.abs(curve)
        return np.stack([np.minimum(curve, 0) - margin, curve, np.maximum(curve, 0) + margin])

    @cached_property
    def _axes(self) -> tuple[Floats, Floats]:
        """Each chord as a vector, and its unit normal to the left."""
        along = self.chords[:, 2:] - self.chords[:, :2]
        return along, along[:, ::-1] * (-1, 1) / np.hypot(*along.T)[:, None]

    @cached_property
    def _outlines(self) -> Floats:
        along, normal = self._axes
        spine = self.chords[:, None, :2] + np.linspace(0, 1, self._levels.shape[2])[:, None] * along[:, None]
        right, left = spine + self._levels[::2, ..., None] * normal[:, None]
        return np.concatenate([right, left[:, -2::-1]], axis=1)

    @cached_property
    def _boxes(self) -> Floats:
        reach = (1 + self.margin) * np.abs(self.heights).max(axis=1, keepdims=True) * np.abs(self._axes[1])
        tail, head = self.chords[:, :2], self.chords[:, 2:]
        return np.hstack([np.minimum(tail, head) - reach, np.maximum(tail, head) + reach])

    @cached_property
    def _tree(self) -> RTree:
        return RTree.of(self._boxes)

    def _locate(self, xy: Floats) -> tuple[Ints, Ints, Floats, Floats]:
        """The points that lie in a band; and for each, the band, its height and the levels there."""
        start, band = self._tree.overlaps(np.hstack([xy, xy]))
        point = np.repeat(np.arange(len(xy)), np.diff(start))
        along, normal = (axis[band] for axis in self._axes)
        offset, spans = xy[point] - self.chords[band, :2], self.heights.shape[1] + 1
        foot = spans * np.clip((offset * along).sum(axis=1) / (along * along).sum(axis=1), 0, 1)
        knot, height = np.minimum(foot.astype(int), spans - 1), (offset * normal).sum(axis=1)
        levels = self._levels[:, band, knot] * (knot + 1 - foot) + self._levels[:, band, knot + 1] * (
            foot - knot
        )
        inside = (levels[0] < height) & (height < levels[2])
        return point[inside], band[inside], height[inside], levels[:, inside]

    def _shifted(self, xy: Floats, point: Ints, band: Ints, distance: Floats) -> Floats:
        result = xy.copy()
        result[point] += distance[:, None] * self._axes[1][band]
        return result
