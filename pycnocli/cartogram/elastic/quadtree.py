"""A balanced quadtree, and the triangles that fan out from the centre of each of its leaves."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pycnocli.borders.arcs import cross
from pycnocli.borders.grid import Grid
from pycnocli.kernels import Flags, Floats, Ints

DEEPEST = 24  # levels below the roots: decimetres on a map of the world
MOST_ROOTS = 32  # along a side, so that columns and rows fit their keys
BITS = 31  # of a column or a row in the key of a cell or a node
QUADRANTS = np.array([[0, 0], [1, 0], [0, 1], [1, 1]])
# Round a leaf anticlockwise, in half sides from its centre: a corner, the middle of a side, a corner...
RING = np.array([[-1, -1], [0, -1], [1, -1], [1, 0], [1, 1], [0, 1], [-1, 1], [-1, 0]])


@dataclass(frozen=True)
class Quadtree:
    """Cells are numbered level by level: the roots row by row, then the four children of each split cell.

    Leaves that share a side differ by at most one level, so a side has at most one node in its middle.
    """

    roots: Grid
    split: Flags  # for each cell

    @classmethod
    def graded(cls, roots: Grid, xy: Floats, sizes: Floats) -> Quadtree:
        """The coarsest tree whose leaves at the points `xy` are about these `sizes`."""
        depths = np.clip(np.rint(np.log2(np.sqrt(roots.cell_area) / sizes)), 0, DEEPEST)
        corner = np.array([roots.columns, roots.rows])
        places = roots.to_cells(xy)
        wanted = []
        deeper: Ints = np.empty((0, 2), np.int64)
        for level in range(int(depths.max()) - 1, -1, -1):
            own = (places[depths == level + 1] * 2**level).astype(np.int64)
            # A split cell needs its four neighbours to exist, and so their parents to be split.
            parents = (deeper[:, None] + RING[1::2]).reshape(-1, 2) >> 1
            wanted.append(np.unique(_keys(np.clip(np.vstack([own, parents]), 0, (corner << level) - 1))))
            deeper = _places(wanted[-1])
        cells, split = _root_cells(roots), []
        for keys in reversed(wanted):
            split.append(np.isin(_keys(cells), keys))
            cells = _children(cells[split[-1]])
        return cls(roots, np.concatenate([*split, np.zeros(len(cells), bool)]))

    def is_whole(self) -> bool:
        """Whether `split` has a flag for each cell of a tree that is not too deep, and no more."""
        start, size = 0, self.roots.rows * self.roots.columns
        for _ in range(DEEPEST + 1):
            start, size = start + size, 4 * int(self.split[start : start + size].sum())
        return not size and start == len(self.split)

    @cached_property
    def children(self) -> Ints:
        """Each cell's first child, or for a leaf the complement (~) of its number among the leaves."""
        first = self.roots.rows * self.roots.columns + 4 * (np.cumsum(self.split) - 1)
        return np.where(self.split, first, -np.cumsum(~self.split, dtype=np.int64))

    @cached_property
    def _leaves(self) -> tuple[Ints, Ints]:
        """Each leaf's centre and half its side, in halves of the deepest level's side."""
        cells, start, half = _root_cells(self.roots), 0, 2**DEEPEST
        centres, halves = [], []
        while len(cells):
            split = self.split[start : start + len(cells)]
            centres.append((2 * cells[~split] + 1) * half)
            halves.append(np.full(len(centres[-1]), half))
            cells, start, half = _children(cells[split]), start + len(cells), half // 2
        return np.concatenate(centres), np.concatenate(halves)

    @cached_property
    def _fans(self) -> tuple[Ints, Ints]:
        """The keys of all nodes; and for each leaf the nodes of its ring, with -1 where there is none."""
        centres, halves = self._leaves
        rings = _keys(centres[:, None] + halves[:, None, None] * RING)
        corners = np.unique(rings[:, ::2])
        found = np.minimum(np.searchsorted(corners, rings), len(corners) - 1)
        return np.append(_keys(centres), corners), np.where(corners[found] == rings, len(centres) + found, -1)

    @cached_property
    def nodes(self) -> Floats:
        """The centres of the leaves, then their corners by row and column."""
        return self.roots.from_cells(*(_places(self._fans[0]) / 2 ** (DEEPEST + 1)).T)

    @cached_property
    def on_rim(self) -> Flags:
        """The nodes on the outline of the roots."""
        places, far = _places(self._fans[0]), np.array([self.roots.columns, self.roots.rows]) << DEEPEST + 1
        return ((places == 0) | (places == far)).any(axis=1)

    @cached_property
    def triangles(self) -> Ints:
        """Rows of three nodes, anticlockwise from the centre of a leaf."""
        rings = self._fans[1]
        leaf, place = np.nonzero(rings >= 0)
        following = rings[leaf, (place + 1) % 8]
        following = np.where(following < 0, rings[leaf, (place + 2) % 8], following)
        return np.column_stack([leaf, rings[leaf, place], following])

    @cached_property
    def frames(self) -> Floats:
        """For each triangle: its first node, and the gradients of the weights of the other two."""
        origin, one, other = self.nodes[self.triangles.T]
        one, other = one - origin, other - origin
        gradients = np.column_stack([other[:, 1], -other[:, 0], -one[:, 1], one[:, 0]])
        return np.hstack([origin, gradients / cross(one, other)[:, None]])

    @cached_property
    def octants(self) -> Ints:
        """For each leaf, the triangle that holds the eighth of it which starts at each place of its ring."""
        return np.cumsum(self._fans[1] >= 0).reshape(-1, 8) - 1

    @cached_property
    def sides(self) -> Floats:
        """The side of each leaf."""
        return self._leaves[1] / 2**DEEPEST * min(self.roots.dx, self.roots.dy)


def _keys(places: Ints) -> Ints:
    return places[..., 1] << BITS | places[..., 0]


def _places(keys: Ints) -> Ints:
    return np.column_stack([keys & 2**BITS - 1, keys >> BITS])


def _root_cells(roots: Grid) -> Ints:
    return np.column_stack(np.divmod(np.arange(roots.rows * roots.columns), roots.columns)[::-1])


def _children(cells: Ints) -> Ints:
    return (2 * cells[:, None] + QUADRANTS).reshape(-1, 2)
