"""Points whose images follow the nodes of a mesh, and how the units' areas follow them in turn."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pycnocli.borders.arcs import Borders, offsets, ranks
from pycnocli.cartogram.elastic.mesh import Mesh
from pycnocli.kernels import Flags, Floats, Ints, in_slices, kernel


@dataclass(frozen=True)
class Samples:
    """Points whose images under a mesh's map are weighted sums of the images of its nodes."""

    triangle: Ints
    start: Ints
    nodes: Ints
    weights: Floats

    @classmethod
    def of(cls, mesh: Mesh, xy: Floats) -> Samples:
        return cls(*mesh.stencils(xy))

    def images(self, nodes: Floats) -> Floats:
        images = np.empty((len(self.triangle), 2))
        in_slices(_sum, len(images), self.start, self.nodes, self.weights, nodes, images, least=32768)
        return images


class AreaRates:
    """The derivatives of the areas of clusters of units by the nodes. Only those near a border count."""

    def __init__(self, outline: Borders, samples: Samples, cluster: Ints, nodes: int) -> None:
        arc, sign, unit = outline.uses()
        outer = np.flatnonzero(np.diff(np.append(cluster, -1)[outline.sides[arc]]).ravel())
        outer = outer[np.argsort(cluster[unit[outer]], kind="stable")]
        arc, sign, unit = arc[outer], sign[outer], cluster[unit[outer]]
        sizes = np.diff(outline.arc_start)[arc]
        self._points = np.repeat(outline.arc_start[arc], sizes) + ranks(sizes)
        self._signs = np.repeat(sign / 2, sizes)
        self._unit_start = offsets(np.bincount(unit, sizes).astype(np.int64))
        self._samples, self._is_edge = samples, outline.is_edge
        room = int(np.diff(samples.start)[self._points].sum())
        self.start, self.nodes = np.zeros_like(self._unit_start), np.empty(room, np.int64)
        self._slots = np.empty(nodes, np.int64)
        self.at(outline.xy)
        self.nodes = self.nodes[: self.start[-1]].copy()

    def at(self, xy: Floats) -> Floats:
        """A row of (by x, by y) for each of `nodes`, where the outline is at `xy`."""
        samples, rates = self._samples, np.empty((len(self.nodes), 2))
        self._slots[:] = -1
        points = (self._unit_start, self._points, self._signs, self._is_edge, xy)
        _area_rates(
            *points, samples.start, samples.nodes, samples.weights, self._slots, self.start, self.nodes, rates
        )
        return rates


@kernel
def _sum(
    first: int, last: int, start: Ints, nodes: Ints, weights: Floats, xy: Floats, images: Floats
) -> None:
    for point in range(first, last):
        base_x, base_y = xy[nodes[start[point]], 0], xy[nodes[start[point]], 1]
        x = y = 0.0
        for k in range(np.uint64(start[point] + 1), np.uint64(start[point + 1])):
            node = np.uint64(nodes[k])
            x, y = x + weights[k] * (xy[node, 0] - base_x), y + weights[k] * (xy[node, 1] - base_y)
        images[point, 0], images[point, 1] = base_x + x, base_y + y


@kernel
def _area_rates(
    unit_start: Ints, points: Ints, signs: Floats, is_edge: Flags, xy: Floats, start: Ints, nodes: Ints,
    weights: Floats, slots: Ints, row_start: Ints, row_nodes: Ints, rates: Floats,
) -> None:  # fmt: skip
    size = 0
    for unit in range(len(unit_start) - 1):
        for entry in range(unit_start[unit], unit_start[unit + 1]):
            point = points[entry]
            before, after = point - is_edge[point - 1], point + is_edge[point]
            nx, ny = (
                signs[entry] * (xy[after, 1] - xy[before, 1]),
                signs[entry] * (xy[before, 0] - xy[after, 0]),
            )
            for k in range(np.uint64(start[point]), np.uint64(start[point + 1])):
                node = np.uint64(nodes[k])
                if slots[node] < row_start[unit]:
                    slots[node], row_nodes[size], rates[size, 0], rates[size, 1] = size, node, 0.0, 0.0
                    size += 1
                rates[np.uint64(slots[node]), 0] += weights[k] * nx
                rates[np.uint64(slots[node]), 1] += weights[k] * ny
        row_start[unit + 1] = size
