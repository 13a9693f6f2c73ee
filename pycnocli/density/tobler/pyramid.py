"""The covered cells as a graph, and ever coarser copies of that graph for the multigrid solver."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pycnocli.kernels import Flags, Floats, Ints

# A sparse factorisation of this many nodes takes about as long as one cycle on a usual raster.
COARSEST_NODES = 3000


@dataclass(frozen=True)
class Graph:
    """Nodes at places on a grid, and the links between neighbours, each listed once."""

    row: Ints
    column: Ints
    tail: Ints
    head: Ints
    conductance: Floats
    aspect: float  # the height of a square of the grid over its width

    def matrix(self, chosen: Flags | slice = slice(None)) -> sparse.csr_array:
        """The conductances of the chosen links, from tail to head only."""
        links = self.conductance[chosen], (self.tail[chosen], self.head[chosen])
        return sparse.csr_array(links, shape=(len(self.row), len(self.row)))


@dataclass(frozen=True)
class Level:
    """One grid of the pyramid. Its Laplacian is K = diag(degree) − links."""

    links: sparse.csr_array
    degree: Floats
    area: Floats  # the number of raster cells in each node
    whites: int  # nodes before this one lie on white squares of a chessboard, and link only to black
    shares: sparse.csr_array  # (constraints, nodes): the mass that a density of 1 on a node gives
    parent: Ints  # each node's node on the next coarser level; empty on the coarsest

    @cached_property
    def shares_by_node(self) -> sparse.csr_array:
        """The transpose of `shares`."""
        return self.shares.T.tocsr()

    @cached_property
    def inertia(self) -> Floats:
        """The area by which a sweep divides: more than the true one for a sliver among large nodes.

        Where the bound holds such a sliver, its bending would otherwise grow with every sweep.
        """
        felt = self.links.power(2) @ (self.area / np.where(self.degree > 0, self.degree, 1) ** 2)
        return np.maximum(self.area, 2 * felt)

    def laplacian(self, surface: Floats) -> Floats:
        """K times a surface."""
        return self.degree * surface - self.links @ surface


def cell_graph(inside: Flags, aspect: float) -> Graph:
    """Link each cell to those that share a side with it. Cells have an area of 1."""
    row, column = (index.astype(np.int32) for index in np.nonzero(inside))
    order = _chessboard_order(row, column)
    row, column = row[order], column[order]
    node = np.zeros(inside.shape, np.int32)
    node[row, column] = np.arange(len(row), dtype=np.int32)
    across, down = inside[:, :-1] & inside[:, 1:], inside[:-1] & inside[1:]
    return Graph(
        row,
        column,
        np.concatenate([node[:, :-1][across], node[:-1][down]]),
        np.concatenate([node[:, 1:][across], node[1:][down]]),
        np.repeat([aspect, 1 / aspect], [np.count_nonzero(across), np.count_nonzero(down)]),
        aspect,
    )


def pyramid(graph: Graph, shares: sparse.csr_array) -> list[Level]:
    """The levels from the raster's own to one that is small enough to factorise."""
    levels: list[Level] = []
    area: Floats = np.ones(len(graph.row))
    while True:
        links = graph.matrix()
        links = (links + links.T).tocsr()
        degree = links @ np.ones(len(area))
        whites = len(area) - int(np.count_nonzero((graph.row + graph.column) & 1))
        if np.count_nonzero(degree) <= COARSEST_NODES:
            return [*levels, Level(links, degree, area, whites, shares, np.empty(0, np.int32))]
        graph, parent = _coarsen(graph)
        levels.append(Level(links, degree, area, whites, shares, parent))
        area = merged(parent, area)
        merge = np.ones(len(parent)), parent, np.arange(len(parent) + 1, dtype=np.int32)
        shares = shares @ sparse.csr_array(merge, shape=(len(parent), len(area)))


def merged(parent: Ints, values: Floats) -> Floats:
    """The sum over each coarse node's children."""
    return np.asarray(np.bincount(parent, values), np.float64)


def _chessboard_order(row: Ints, column: Ints) -> Ints:
    """White squares first, and otherwise in the same order."""
    return np.argsort(((row + column) & 1).astype(np.int8), kind="stable")


def _coarsen(graph: Graph) -> tuple[Graph, Ints]:
    """Merge the nodes of each 2 × 2 block that are linked within it, so never across a strait."""
    # Sweeps smooth oblong cells only along their short side, so those are merged in pairs until square.
    height, width = (1 if graph.aspect > 2**0.5 else 2), (1 if graph.aspect < 2**-0.5 else 2)
    row, column = graph.row // height, graph.column // width
    inner = (row[graph.tail] == row[graph.head]) & (column[graph.tail] == column[graph.head])
    size, parent = connected_components(graph.matrix(inner), directed=False)
    child = np.empty(size, np.int32)
    child[parent] = np.arange(len(parent), dtype=np.int32)
    order = _chessboard_order(row[child], column[child])
    rank = np.empty(size, np.int32)
    rank[order] = np.arange(size, dtype=np.int32)
    row, column, parent = row[child[order]], column[child[order]], rank[parent]

    tail, head = parent[graph.tail], parent[graph.head]
    down = graph.row[graph.tail] != graph.row[graph.head]
    within = np.bincount(2 * tail + down, graph.conductance * inner, 2 * size).reshape(size, 2)
    outer = ~inner
    between = sparse.csr_array((graph.conductance[outer], (tail[outer], head[outer])), (size, size)).tocoo()
    tail, head = between.coords
    axis = (row[tail] != row[head]).astype(np.int8)
    # Resistors in series: half of one block, the links between the two, and half of the other. A
    # plain sum of the links is twice too stiff inland, and half of it is far too soft at an isthmus.
    resistance = 1 / between.data
    for end in (tail, head):
        block = within[end, axis]
        resistance += (block > 0) * 0.5 / np.maximum(block, between.data)
    return Graph(row, column, tail, head, 1 / resistance, graph.aspect * height / width), parent
