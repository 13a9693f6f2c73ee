"""The map of a mesh whose nodes have moved: linear on each triangle, then smoothed.

On its own the linear map would put a kink in a straight border at every edge. So a point's image is
the mean of the images of twelve points around it, in a disc that is a little smaller than the cells
there. That keeps any linear map as it is, and turns each kink into a curve.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pycnocli.borders.arcs import as_complex, as_xy, cross
from pycnocli.borders.rtree import RTree
from pycnocli.cartogram.elastic.quadtree import Quadtree
from pycnocli.kernels import Floats, Ints, helper, in_slices, kernel

# Six points of a sunflower and their opposites, which lie evenly along any direction.
_SEEDS = np.sqrt((np.arange(6) + 0.5) / 6) * np.exp(1j * np.pi * (3 - np.sqrt(5)) / 2 * (np.arange(6) + 0.25))
TAPS = as_xy(np.append(_SEEDS, -_SEEDS))


@dataclass(frozen=True)
class Mesh:
    """The triangles of a quadtree, before they move."""

    tree: Quadtree
    radii: Floats  # of the smoothing, at each node; never more than the distance to the rim

    def corners(self, xy: Floats) -> tuple[Ints, Floats]:
        """The three nodes around each point, and their weights there."""
        nodes, weights = self.stencils(xy, np.zeros((1, 2)))[2:]
        return nodes.reshape(-1, 3), weights.reshape(-1, 3)

    def stencils(self, xy: Floats, taps: Floats = TAPS) -> tuple[Ints, Ints, Ints, Floats]:
        """Each point's triangle, and its image as a weighted sum of the nodes': offsets, nodes, weights."""
        found, start = np.empty(len(xy), np.int64), np.zeros(len(xy) + 1, np.int64)
        nodes, weights = np.empty(3 * len(taps) * len(xy), np.int64), np.empty(3 * len(taps) * len(xy))
        _stencils(*self.tables, taps, np.ascontiguousarray(xy), found, start, nodes, weights)
        return found, start, nodes[: start[-1]].copy(), weights[: start[-1]].copy()

    @cached_property
    def tables(self) -> tuple[Floats, Ints, Ints, Ints, Floats, Floats]:
        """What the kernels need."""
        tree, roots = self.tree, self.tree.roots
        grid = np.array([roots.x, roots.y, 1 / roots.dx, 1 / roots.dy, roots.columns, roots.rows])
        return grid, tree.children, tree.octants, tree.triangles, tree.frames, self.radii


@dataclass(frozen=True)
class MeshMap:
    """The identity on the rim of the mesh."""

    mesh: Mesh
    images: Floats  # of the nodes

    def forward(self, xy: Floats) -> Floats:
        return self._evaluate(xy, 0, 0)[0]

    def linearised(self, xy: Floats) -> tuple[Floats, Floats]:
        return self._evaluate(xy, len(xy), 0)[:2]

    def soundness(self, xy: Floats) -> Floats:
        """How far the map is from folding near each point.

        Its determinant is the mean of a term for each tap. This is the least of those over the mean: 1 where
        the map is linear, and below 0 where some taps work against the others.
        """
        return self._evaluate(xy, len(xy), len(xy))[2]

    def flips(self) -> bool:
        """Whether a triangle is turned inside out, by more than rounding. The relaxation leaves none so."""
        tree = self.mesh.tree
        (a, b, c), (p, q, r) = self.images[tree.triangles.T], tree.nodes[tree.triangles.T]
        return bool((cross(b - a, c - a) < -1e-6 * cross(q - p, r - p)).any())

    def rough_inverse(self, xy: Floats) -> Floats:
        """The inverse of the map without its smoothing."""
        tree = self.mesh.tree
        start, triangle = self._index.overlaps(np.hstack([xy, xy]))
        point = np.repeat(np.arange(len(xy)), np.diff(start))
        a, b, c = self.images[tree.triangles[triangle].T] - xy[point]
        shares = np.column_stack([cross(b, c), cross(c, a), cross(a, b)])
        shares /= shares.sum(axis=1, keepdims=True)
        order = np.argsort(shares.min(axis=1), kind="stable")  # the triangle that holds a point comes last
        result = as_complex(xy).copy()
        result[point[order]] = (shares * as_complex(tree.nodes)[tree.triangles[triangle]]).sum(axis=1)[order]
        return as_xy(result)

    @cached_property
    def _index(self) -> RTree:
        corners = self.images[self.mesh.tree.triangles]
        return RTree.of(np.hstack([corners.min(axis=1), corners.max(axis=1)]))

    def _evaluate(self, xy: Floats, jacobians: int, soundnesses: int) -> tuple[Floats, Floats, Floats]:
        results = np.empty((len(xy), 2)), np.empty((jacobians, 4)), np.empty(soundnesses)
        given = (*self.mesh.tables, TAPS, self.images, np.ascontiguousarray(xy))

        def work(start: int, stop: int) -> None:
            _smoothed(start, stop, *given, np.empty((len(TAPS), 4)), *results)

        in_slices(work, len(xy))
        return results


@helper
def _locate(
    grid: Floats, children: Ints, octants: Ints, frames: Floats, x: float, y: float
) -> tuple[Any, float, float]:
    """The triangle that holds a point, and the weights there of its second and third nodes."""
    u, v = (x - grid[0]) * grid[2], (y - grid[1]) * grid[3]
    u, v = min(u, grid[4] - 1e-14) if u > 0 else 0.0, min(v, grid[5] - 1e-14) if v > 0 else 0.0
    column, row, bit = np.int64(u * 2.0**40), np.int64(v * 2.0**40), 40
    cell = children[np.uint64((row >> bit) * np.int64(grid[4]) + (column >> bit))]
    while cell >= 0:
        bit -= 1
        cell = children[np.uint64(cell + (column >> bit & 1) + 2 * (row >> bit & 1))]
    east, north = (column & (1 << bit) - 1) - (1 << bit - 1), (row & (1 << bit) - 1) - (1 << bit - 1)
    if abs(north) > abs(east):
        octant = 4 + (east < 0) if north > 0 else 0 + (east > 0)
    else:
        octant = 2 + (north > 0) if east > 0 else 6 + (north < 0)
    k = np.uint64(octants[np.uint64(~cell), np.uint64(octant)])
    dx, dy = x - frames[k, 0], y - frames[k, 1]
    return k, dx * frames[k, 2] + dy * frames[k, 3], dx * frames[k, 4] + dy * frames[k, 5]


@helper
def _corners(values: Floats, triangles: Ints, k: int) -> tuple[float, float, float]:
    """A value at a triangle's first node, and its rise to each of the others."""
    first = values[np.uint64(triangles[k, 0])]
    return first, values[np.uint64(triangles[k, 1])] - first, values[np.uint64(triangles[k, 2])] - first


@kernel
def _smoothed(
    start: int, stop: int, grid: Floats, children: Ints, octants: Ints, triangles: Ints, frames: Floats,
    radii: Floats, taps: Floats, nodes: Floats, xy: Floats, terms: Floats, images: Floats,
    jacobian: Floats, soundness: Floats,
) -> None:  # fmt: skip
    xs, ys, share = nodes[:, 0], nodes[:, 1], 1 / len(taps)
    for point in range(start, stop):
        x, y = xy[point, 0], xy[point, 1]
        k, p, q = _locate(grid, children, octants, frames, x, y)
        r0, r1, r2 = _corners(radii, triangles, k)
        radius = r0 + p * r1 + q * r2
        rx, ry = r1 * frames[k, 2] + r2 * frames[k, 4], r1 * frames[k, 3] + r2 * frames[k, 5]
        # Summing about a node nearby keeps the last digits.
        base_x, base_y = xs[triangles[k, 0]], ys[triangles[k, 0]]
        u = v = ux = uy = vx = vy = 0.0
        for tap in range(len(taps)):
            tx, ty = taps[tap, 0], taps[tap, 1]
            k, p, q = _locate(grid, children, octants, frames, x + radius * tx, y + radius * ty)
            (u0, u1, u2), (v0, v1, v2) = _corners(xs, triangles, k), _corners(ys, triangles, k)
            u, v = u + (u0 - base_x + p * u1 + q * u2), v + (v0 - base_y + p * v1 + q * v2)
            if len(jacobian):
                a, b = u1 * frames[k, 2] + u2 * frames[k, 4], u1 * frames[k, 3] + u2 * frames[k, 5]
                c, d = v1 * frames[k, 2] + v2 * frames[k, 4], v1 * frames[k, 3] + v2 * frames[k, 5]
                du, dv = a * tx + b * ty, c * tx + d * ty
                a, b, c, d = a + du * rx, b + du * ry, c + dv * rx, d + dv * ry
                ux, uy, vx, vy = ux + a, uy + b, vx + c, vy + d
                terms[tap, 0], terms[tap, 1], terms[tap, 2], terms[tap, 3] = a, b, c, d
        images[point, 0], images[point, 1] = base_x + u * share, base_y + v * share
        if len(jacobian):
            jacobian[point, 0], jacobian[point, 1] = ux * share, uy * share
            jacobian[point, 2], jacobian[point, 3] = vx * share, vy * share
        if len(soundness):
            least, det = np.inf, (ux * vy - uy * vx) * share
            for tap in range(len(taps)):
                mixed = terms[tap, 0] * vy + terms[tap, 3] * ux - terms[tap, 1] * vx - terms[tap, 2] * uy
                least = min(least, mixed / 2)
            soundness[point] = least / det if det > 0 else -np.inf


@kernel
def _stencils(
    grid: Floats, children: Ints, octants: Ints, triangles: Ints, frames: Floats, radii: Floats,
    taps: Floats, xy: Floats, found: Ints, start: Ints, nodes: Ints, weights: Floats,
) -> None:  # fmt: skip
    size = 0
    for point in range(len(xy)):
        x, y = xy[point, 0], xy[point, 1]
        k, p, q = _locate(grid, children, octants, frames, x, y)
        r0, r1, r2 = _corners(radii, triangles, k)
        found[point], radius = k, r0 + p * r1 + q * r2
        for tap in range(len(taps)):
            k, p, q = _locate(
                grid, children, octants, frames, x + radius * taps[tap, 0], y + radius * taps[tap, 1]
            )
            for corner in range(3):
                slot = start[point]
                while slot < size and nodes[slot] != triangles[k, corner]:
                    slot += 1
                if slot == size:
                    nodes[slot], weights[slot], size = triangles[k, corner], 0.0, size + 1
                weights[slot] += (1 - p - q, p, q)[corner] / len(taps)
        start[point + 1] = size
