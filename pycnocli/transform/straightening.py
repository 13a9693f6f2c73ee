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

from pycnocli.borders.rtree import RTree
from pycnocli.kernels import Flags, Floats, Ints, kernel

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

    def holding(self, xy: Floats, tree: RTree) -> Ints:
        """The bands that hold any of these points, which are also in the `tree`."""
        start, point = tree.overlaps(self._boxes)
        return np.unique(self._within(xy, point, np.repeat(np.arange(len(self.chords)), np.diff(start)))[1])

    def near(self, tree: RTree) -> Ints:
        """The boxes in the tree that a band may reach."""
        return np.unique(tree.overlaps(self._boxes)[1])

    def meeting(self) -> tuple[Ints, Ints]:
        """The pairs of bands that meet, in both orders."""
        start, other = self._tree.overlaps(self._boxes)
        one = np.repeat(np.arange(len(self.chords)), np.diff(start))
        meet = np.zeros(len(one), bool)
        _mark_entering(one, other, *self._tables, meet)
        return np.append(one[meet], other[meet]), np.append(other[meet], one[meet])

    @cached_property
    def _tables(self) -> tuple[Floats, Floats, Floats, Floats]:
        chords, along, normal, levels = map(np.ascontiguousarray, (self.chords, *self._axes, self._levels))
        return chords, along, normal, levels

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
        return self._within(xy, np.repeat(np.arange(len(xy)), np.diff(start)), band)

    def _within(self, xy: Floats, point: Ints, band: Ints) -> tuple[Ints, Ints, Floats, Floats]:
        """The same, among these pairs of a point and a band."""
        found = np.empty((4, len(point)))
        size = _keep_within(point, band, np.ascontiguousarray(xy), *self._tables, found)
        return point[:size], band[:size], found[0, :size], found[1:, :size]

    def _shifted(self, xy: Floats, point: Ints, band: Ints, distance: Floats) -> Floats:
        result = xy.copy()
        result[point] += distance[:, None] * self._axes[1][band]
        return result


@kernel
def _keep_within(
    points: Ints, bands: Ints, xy: Floats, chords: Floats, along: Floats, normal: Floats, levels: Floats,
    found: Floats,
) -> int:  # fmt: skip
    """Bring forward and count the pairs whose point is in its band, each with its height and levels."""
    size, spans = 0, levels.shape[2] - 1
    for pair in range(len(points)):
        point, band = points[pair], bands[pair]
        x, y = xy[point, 0] - chords[band, 0], xy[point, 1] - chords[band, 1]
        dx, dy = along[band, 0], along[band, 1]
        foot = spans * min(max((x * dx + y * dy) / (dx * dx + dy * dy), 0.0), 1.0)
        if not foot >= 0:  # a chord of no length
            continue
        knot = min(int(foot), spans - 1)
        found[0, size] = x * normal[band, 0] + y * normal[band, 1]
        for level in range(3):
            before, after = levels[level, band, knot], levels[level, band, knot + 1]
            found[level + 1, size] = before * (knot + 1 - foot) + after * (foot - knot)
        if found[1, size] < found[0, size] < found[3, size]:
            points[size], bands[size] = point, band
            size += 1
    return size


@kernel
def _mark_entering(
    bands: Ints, others: Ints, chords: Floats, along: Floats, normal: Floats, levels: Floats, meet: Flags
) -> None:
    """For each pair, whether a rim of the other band enters the first, in whose frame it is followed."""
    spans = levels.shape[2] - 1
    for pair in range(len(bands)):
        band, other = bands[pair], others[pair]
        scale = spans / (along[band, 0] * along[band, 0] + along[band, 1] * along[band, 1])
        foot = height = 0.0
        for corner in range(2 * spans + 1 if band != other else 0):  # out by the right rim, back by the left
            knot = min(corner, 2 * spans - corner)
            level = levels[0 if corner < spans else 2, other, knot]
            x = chords[other, 0] - chords[band, 0] + along[other, 0] * knot / spans + normal[other, 0] * level
            y = chords[other, 1] - chords[band, 1] + along[other, 1] * knot / spans + normal[other, 1] * level
            was_foot, was_height = foot, height
            foot, height = (
                (x * along[band, 0] + y * along[band, 1]) * scale,
                x * normal[band, 0] + y * normal[band, 1],
            )
            first, last = max(min(foot, was_foot), 0.0), min(max(foot, was_foot), spans)
            if not corner or not first <= last:
                continue
            is_left = is_right = True
            for step in range(
                int(first), int(last) + 2
            ):  # between knots, the rims are as straight as this is
                place = min(max(step, first), last)
                share = (place - was_foot) / (foot - was_foot) if foot != was_foot else step - int(first)
                there, k = was_height + share * (height - was_height), min(int(place), spans - 1)
                is_right &= there < levels[0, band, k] * (k + 1 - place) + levels[0, band, k + 1] * (
                    place - k
                )
                is_left &= there > levels[2, band, k] * (k + 1 - place) + levels[2, band, k + 1] * (place - k)
            meet[pair] |= not (is_left or is_right)
