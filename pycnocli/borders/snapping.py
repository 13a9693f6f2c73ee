"""Closing the hair's breadth between a vertex and a border that it was meant to lie on."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pycnocli.borders.arcs import Borders, as_complex, as_xy
from pycnocli.borders.rtree import RTree, boxes_around
from pycnocli.kernels import Flags, Floats, Ints


@dataclass(frozen=True)
class NearMisses:
    """Pairs of a vertex and an edge that it nearly touches."""

    vertex: Ints
    edge: Ints
    fraction: Floats  # of the edge, where it comes closest
    gap: Floats
    reach: Floats  # within which this pair counts as touching

    def __len__(self) -> int:
        return len(self.vertex)

    def within(self, reach: Floats) -> NearMisses:
        keep = self.gap <= reach
        return NearMisses(
            self.vertex[keep], self.edge[keep], self.fraction[keep], self.gap[keep], reach[keep]
        )


def near_misses_of(borders: Borders, vertices: Ints, edges: Ints, reach: Floats) -> NearMisses:
    """Those of the vertices that lie within each edge's `reach` of it, other than its own ends."""
    xy, points = borders.xy, as_complex(borders.xy)
    boxes = boxes_around(xy, edges, edges + 1) + reach[:, None] * np.array([-1, -1, 1, 1])
    start, found = RTree.of(boxes).overlaps(np.tile(xy[vertices], 2))
    vertex, edge = np.repeat(vertices, np.diff(start)), edges[found]
    apart = (points[vertex] != points[edge]) & (points[vertex] != points[edge + 1])
    vertex, edge, reach = vertex[apart], edge[apart], reach[found[apart]]
    offset, chord = points[vertex] - points[edge], points[edge + 1] - points[edge]
    fraction = np.clip((offset / chord).real, 0, 1)
    return NearMisses(vertex, edge, fraction, np.abs(offset - fraction * chord), reach).within(reach)


def snapped(borders: Borders, near: NearMisses) -> tuple[Borders, Flags]:
    """With near vertices merged and the others inserted in their edges; and the arcs that changed."""
    points = as_complex(borders.xy)
    end = near.edge + (near.fraction > 0.5)
    merging = np.abs(points[near.vertex] - points[end]) <= near.reach
    merged = _merged(points, points[near.vertex[merging]], points[end[merging]])

    # A vertex joins an arc once: at a vertex if it can, or else in the nearest edge.
    point = np.unique(merged[near.vertex], return_inverse=True)[1]
    order = np.lexsort((near.gap, ~merging))
    meeting = point * len(borders.sides) + borders.arc[near.edge]
    chosen = order[np.unique(meeting[order], return_index=True)[1]]
    chosen = chosen[~merging[chosen]]
    chosen = chosen[np.lexsort((near.fraction[chosen], near.edge[chosen]))]

    changed = np.zeros(len(borders.sides), bool)
    changed[borders.arc[merged != points]] = changed[borders.arc[near.edge[chosen]]] = True
    xy = as_xy(merged)
    return borders.moved(xy).split(near.edge[chosen], xy[near.vertex[chosen]]), changed


def _merged(points: np.ndarray, these: np.ndarray, those: np.ndarray) -> np.ndarray:
    """With every point that is linked to others replaced by the lowest of its cluster."""
    if not len(these):
        return points
    linked, pairs = np.unique(np.append(these, those), return_inverse=True)
    one, other = pairs.reshape(2, -1)
    lowest = np.arange(len(linked))
    while (lowest[one] != lowest[other]).any():
        np.minimum.at(lowest, pairs, np.tile(np.minimum(lowest[one], lowest[other]), 2))
        lowest = lowest[lowest]
    place = np.minimum(np.searchsorted(linked, points), len(linked) - 1)
    return np.where(linked[place] == points, linked[lowest[place]], points)
