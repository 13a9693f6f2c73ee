"""The linear system of one Gauss–Newton step.

The unknowns are the moves of the nodes, a pressure for each cluster of units, and the moves of the
springs' copies. As rows of their own, the penalties on the areas leave the matrix sparse.
"""

from __future__ import annotations

import numpy as np

from pycnocli.cartogram.elastic.dissection import common_fronts, dissect
from pycnocli.cartogram.elastic.energy import UPPER
from pycnocli.cartogram.elastic.multifrontal import Solver
from pycnocli.cartogram.elastic.quadtree import Quadtree
from pycnocli.cartogram.elastic.samples import AreaRates
from pycnocli.cartogram.elastic.springs import Springs
from pycnocli.kernels import Floats, Ints, sum_by

PINNED = 1e100  # the stiffness of the nodes on the rim of the mesh


class System:
    def __init__(self, tree: Quadtree, rates: AreaRates, springs: Springs) -> None:
        triangles, clusters = tree.triangles, len(rates.start) - 1
        self._ends = 2 * len(tree.nodes), 2 * len(tree.nodes) + clusters
        self.cluster = np.repeat(np.arange(clusters), np.diff(rates.start))  # of each of the rates
        fronts = dissect(tree.nodes, np.array([triangles[:, :2].ravel(), triangles[:, 1:].ravel()]))
        copies = np.append(np.flatnonzero(np.diff(springs.copy, prepend=-1)), len(springs.copy))
        self._size = self._ends[1] + 2 * (len(copies) - 1)
        pressures, places = (
            common_fronts(fronts[rates.nodes], rates.start),
            common_fronts(fronts[springs.node], copies),
        )

        corners, pinned = _pairs(triangles).reshape(-1, 6), _pairs(np.flatnonzero(tree.on_rim))
        nodes, copy = _pairs(springs.node), self._ends[1] + _pairs(springs.copy)
        self._pushed, self._pins = (
            np.concatenate([corners.ravel(), nodes, copy]),
            np.full(len(pinned), PINNED),
        )
        diagonal = np.concatenate([pinned, np.arange(*self._ends), nodes, copy])
        rows = [corners[:, UPPER[0]].ravel(), _pairs(rates.nodes), diagonal, nodes]
        columns = [corners[:, UPPER[1]].ravel(), self._ends[0] + np.repeat(self.cluster, 2), diagonal, copy]
        every = np.concatenate([np.repeat(fronts, 2), pressures, np.repeat(places, 2)])
        self._solver = Solver(every, np.concatenate(rows), np.concatenate(columns))

    def solve(
        self,
        triangles: tuple[Floats, Floats],
        springs: tuple[Floats, Floats],
        areas: tuple[Floats, Floats, Floats],
    ) -> tuple[Floats, Floats]:
        """The moves of the nodes and of the copies.

        Takes the triangles' gradients and Hessians; the springs' pulls and stiffnesses; and the areas'
        errors, the derivatives of those, and their penalties.
        """
        (gradients, hessians), (pulls, stiffness), (errors, rates, penalties) = triangles, springs, areas
        right = sum_by(
            self._pushed, np.concatenate([gradients.ravel(), pulls.ravel(), -pulls.ravel()]), self._size
        )
        right[slice(*self._ends)] = errors
        both = np.repeat(stiffness, 2)
        values = [hessians.ravel(), rates.ravel(), self._pins, -0.5 / penalties, both, both, -both]
        nodes, _, places = np.split(self._solver.solve(np.concatenate(values), -right), self._ends)
        return nodes.reshape(-1, 2), places.reshape(-1, 2)


def _pairs(points: Ints) -> Ints:
    """The unknowns x and y of each."""
    return (2 * points[..., None] + np.arange(2)).ravel()
