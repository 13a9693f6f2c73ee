"""Gauss–Newton steps on the nodes of a mesh, towards the least distortion that has the right areas.

The areas are a penalty on the square of their logarithmic error, which is raised from step to step. No step
flips a triangle, so the map stays one-to-one.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pycnocli.borders.arcs import Borders
from pycnocli.cartogram.elastic.energy import UPPER, Material, flip_rates
from pycnocli.cartogram.elastic.globe import MARGIN, Globe
from pycnocli.cartogram.elastic.mesh import Mesh
from pycnocli.cartogram.elastic.samples import AreaRates, Samples
from pycnocli.cartogram.elastic.springs import Springs
from pycnocli.cartogram.elastic.stiffness import Stiffness, importance
from pycnocli.cartogram.elastic.system import System
from pycnocli.kernels import Floats, Ints, sum_by

# Over a unit's importance: the first penalty, its rise in a full step, and the last, which leaves about 0.3%.
FIRST_PENALTY, RISE, LAST_PENALTY = 2.0, 2.2, 300.0
AIM = (-1.5, 1.2)  # the logarithmic error that one step aims to mend; a linear model is good for no more
SETTLED = 0.01  # the gain of a full step at which to stop
MOST_STEPS = 30
# No step takes a triangle more than this share of the way to flipping. One that would go past RASH is
# damped in the steps that follow, so that a few soft triangles do not hold back all the others.
BOLDEST, RASH = 0.85, 0.6
LEAST_DAMPING, MOST_RISE, FADING = 0.5, 1000.0, 0.5
SHORTEST = 1e-3  # share of a step that is worth trying
RIM = 1e-2  # the penalty on a point of the globe's rim that is its margin too far out, over that on areas
SPRUNG = 2.0  # cells in a unit that is to have springs; with fewer it has no shape of its own
CLUSTER = 2.0  # units with fewer cells than this share a penalty with those around them
# A unit stops shrinking once its perimeter² over its area has risen this many times. A mesh can only make
# a sliver straight and cornered, whereas the finish squeezes it along its curves.
THINNEST = 10.0
RELIEF = 0.2  # by which one that has gone too far grows again


@dataclass(frozen=True)
class Position:
    nodes: Floats
    places: Floats  # of the springs' copies
    outline: Borders


class Relaxation:
    def __init__(
        self, mesh: Mesh, outline: Borders, targets: Floats, globe: Globe | None, rim: Floats
    ) -> None:
        """`rim` are the points of the globe's rim that the mesh can move."""
        tree, weights = mesh.tree, importance(outline, targets)
        self._outline, self._targets, self._globe = outline, targets, globe
        self._samples = Samples.of(mesh, outline.xy)
        self._stiffness = Stiffness.of(tree, outline, self._samples, weights)
        self._material = Material(
            tree.triangles, tree.frames, self._stiffness.table, np.zeros(len(tree.triangles))
        )
        self._cluster, cells = _clusters(outline, tree.sides[tree.triangles[self._samples.triangle, 0]])
        self._weights = sum_by(self._cluster, weights)
        self._springs = Springs.along(outline, mesh, weights * (cells >= min(SPRUNG, cells.max())))
        self._rates = AreaRates(outline, self._samples, self._cluster, len(tree.nodes))
        self._system = System(tree, self._rates, self._springs)
        self._rim_triangle, (self._rim_nodes, self._rim_weights) = mesh.stencils(rim)[0], mesh.corners(rim)

    def position(self, nodes: Floats) -> Position | None:
        """None if a triangle or a unit is inside out there."""
        outline = self._outline.moved(self._samples.images(nodes))
        is_sound = self._material.energy(nodes) < np.inf and outline.areas.min() > 0
        return Position(nodes, self._springs.places(nodes), outline) if is_sound else None

    def steps(self, now: Position) -> Iterator[Position]:
        """Ever better positions, until they settle."""
        penalty, damping = FIRST_PENALTY, np.zeros(len(self._material.triangles))
        for _ in range(MOST_STEPS):
            areas = sum_by(self._cluster, now.outline.areas)
            errors = self._errors(now.outline)
            aims, penalties = areas * np.exp(-errors), penalty * self._weights
            growth = np.log(aims / sum_by(self._cluster, self._outline.areas))[self._cluster]
            material = replace(self._material, growth=self._stiffness.growth(growth))

            before, gradients, hessians = material.model(now.nodes, damping)
            tension, *springs = self._springs.model(now.nodes, now.places, growth)
            before += (
                tension
                + (penalties * errors**2).sum()
                + self._confine(now.nodes, penalty, gradients, hessians)
            )
            rates = self._rates.at(now.outline.xy) / areas[self._system.cluster, None]
            moves, shifts = self._system.solve(
                (gradients, hessians), (springs[0], springs[1]), (errors, rates, penalties)
            )

            rash = flip_rates(material.triangles, now.nodes, moves)
            raised = (damping + LEAST_DAMPING) * np.minimum((rash / RASH) ** 2, MOST_RISE)
            damping = np.where(rash > RASH, raised, FADING * damping)
            length = BOLDEST / max(rash.max(), BOLDEST) if np.isfinite(moves).all() else 0.0
            while True:
                if not length > SHORTEST:
                    return
                nodes, places = now.nodes + length * moves, now.places + length * shifts
                outline = self._outline.moved(self._samples.images(nodes))
                if outline.areas.min() > 0:
                    after = material.energy(nodes) + self._springs.model(nodes, places, growth)[0]
                    after += (penalties * np.log(sum_by(self._cluster, outline.areas) / aims) ** 2).sum()
                    if (after := after + self._confine(nodes, penalty)) < before:
                        break
                length /= 2
            now = Position(nodes, places, outline)
            yield now
            if penalty == LAST_PENALTY and 1 - after / before < SETTLED * length:
                return
            penalty = min(penalty * RISE**length, LAST_PENALTY)

    def _errors(self, outline: Borders) -> Floats:
        """The part of each cluster's logarithmic error that the next step is to mend."""
        areas, targets = sum_by(self._cluster, outline.areas), sum_by(self._cluster, self._targets)
        thinning = (outline.perimeters / self._outline.perimeters) ** 2 * self._outline.areas / outline.areas
        room = np.log(THINNEST * np.bincount(self._cluster) / sum_by(self._cluster, thinning))
        return np.clip(np.log(areas / targets), AIM[0], np.clip(room, -RELIEF, AIM[1]))

    def _confine(
        self, nodes: Floats, penalty: float, gradients: Floats | None = None, hessians: Floats | None = None
    ) -> float:
        """The energy of the globe's rim, whose model is added to those of the triangles that hold it."""
        if self._globe is None:
            return 0.0
        margin, weight = MARGIN * self._globe.height, RIM * penalty / len(self._globe.rim)
        beyond, normals = self._globe.excess(
            (self._rim_weights[..., None] * nodes[self._rim_nodes]).sum(axis=1)
        )
        over = np.maximum(beyond / margin + 1, 0)
        if gradients is not None and hessians is not None:
            out = np.flatnonzero(over)
            rates = (self._rim_weights[out, :, None] * normals[out, None] / margin).reshape(-1, 6)
            np.add.at(gradients, self._rim_triangle[out], 2 * weight * over[out, None] * rates)
            np.add.at(hessians, self._rim_triangle[out], 2 * weight * rates[:, UPPER[0]] * rates[:, UPPER[1]])
        return float(weight * (over**2).sum())


def _clusters(outline: Borders, sides: Floats) -> tuple[Ints, Floats]:
    """Each unit's cluster, and its area in cells, given the side of the cell at each vertex."""
    arc, _, unit = outline.uses()
    start = outline.arc_start[:-1]
    counts = sum_by(unit, np.diff(outline.arc_start)[arc])
    side, x, y = (
        sum_by(unit, np.add.reduceat(each, start)[arc]) / counts for each in (np.log2(sides), *outline.xy.T)
    )
    cells = outline.areas / 4**side
    level = np.rint(side + np.log2(CLUSTER) / 2 + 0.5)
    keys = np.column_stack(
        [np.where(cells < CLUSTER, -1, np.arange(outline.units)), level, x // 2**level, y // 2**level]
    )
    return np.unique(keys, axis=0, return_inverse=True)[1].ravel(), cells
