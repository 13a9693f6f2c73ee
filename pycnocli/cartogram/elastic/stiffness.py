"""How much the shape of each triangle matters, and how much it should grow."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pycnocli.borders.arcs import Borders, cross
from pycnocli.cartogram.elastic.quadtree import Quadtree
from pycnocli.cartogram.elastic.samples import Samples
from pycnocli.kernels import Floats, Ints, kernel, sum_by

EQUAL = 0.6  # of the importance is shared equally among the units, and the rest by their area on the page
SHRINKING = 15  # a unit that shrinks more than this many times matters less: it may have to be a sliver,
HELD = 0.2  # if neighbours hold it along this share of its border. An island can keep its shape.
EVENNESS = 2.0  # the stiffness against uneven growth, over that against shear
BORDER = 0.05  # of a unit's stiffness lies along its border, which gives some to every islet
SHORE = 0.5  # the water in a cell with a coast is this stiff, against land, or it would drag spikes out
SEA, SEA_EVENNESS = 0.02, 0.1  # open water holds islands in their places, but changes size freely
# The power p of the energy. Land may become a sliver if it must, water gladly, and a coast least of all.
POWERS = {"coast": 1.0, "land": 0.75, "sea": 0.5}


def importance(outline: Borders, targets: Floats) -> Floats:
    """How much each unit's shape matters: at most 1 in all."""
    weights = EQUAL / outline.units + (1 - EQUAL) * targets / targets.sum()
    inland = np.add.reduceat(outline.lengths, outline.arc_start[:-1]) * (outline.sides.min(axis=1) >= 0)
    shared = (
        sum_by(outline.sides.ravel() + 1, np.repeat(inland, 2), outline.units + 1)[1:] / outline.perimeters
    )
    return weights * np.minimum(SHRINKING * targets / outline.areas, 1) ** (np.minimum(shared / HELD, 1) / 2)


@dataclass(frozen=True)
class Stiffness:
    """A triangle's stiffness is made of shares from the units in it or beside it."""

    table: Floats  # see `Material.stiffness`
    triangle: Ints
    unit: Ints
    share: Floats

    @classmethod
    def of(cls, tree: Quadtree, outline: Borders, samples: Samples, weights: Floats) -> Stiffness:
        """`samples` are the vertices of the outline, and `weights` the units' importance."""
        a, b, c = tree.nodes[tree.triangles.T]
        # By side and not by area, or the small triangles, where the detail is, would count for nothing.
        sides, owner = np.sqrt(cross(b - a, c - a) / 2), units_at(outline, (a + b + c) / 3)
        inner = np.flatnonzero(owner >= 0)
        held = np.maximum(sum_by(owner[inner], sides[inner], outline.units), np.sqrt(outline.areas))

        vertex, side = np.nonzero(outline.sides[outline.arc] >= 0)
        beside = outline.sides[outline.arc[vertex], side]
        lengths = (outline.lengths + np.roll(outline.lengths, 1))[vertex] / 2
        # The shore is as wide as the smoothing reaches, or a unit would push out ripples where it is soft.
        coast = np.full(len(tree.nodes), -1)
        ashore = np.where(outline.sides.min(axis=1) < 0, outline.sides.max(axis=1), -1)[outline.arc]
        np.maximum.at(coast, samples.nodes, np.repeat(ashore, np.diff(samples.start)))
        coast = coast[tree.triangles[:, 0]]
        shore = np.flatnonzero((coast >= 0) & (owner < 0))

        triangle = np.concatenate([inner, shore, samples.triangle[vertex]])
        unit = np.concatenate([owner[inner], coast[shore], beside])
        share = weights[unit] * np.concatenate(
            [
                sides[inner] / held[owner[inner]],
                SHORE * np.minimum(sides[shore] / held[coast[shore]], 0.1),
                BORDER * lengths / outline.perimeters[beside],
            ]
        )
        land = sum_by(triangle, share, len(sides))
        sea = SEA * sides / held.sum() * (land == 0)
        power = np.select([coast >= 0, land > 0], [POWERS["coast"], POWERS["land"]], POWERS["sea"])
        table = np.column_stack([land + sea, EVENNESS * (land + SEA_EVENNESS * sea), power])
        return cls(table, triangle, unit, share / np.maximum(land, np.finfo(float).tiny)[triangle])

    def growth(self, by_unit: Floats) -> Floats:
        """The logarithm of each triangle's growth, from those of the units. The sea's is 0."""
        return sum_by(self.triangle, self.share * by_unit[self.unit], len(self.table))


def units_at(borders: Borders, xy: Floats) -> Ints:
    """The unit at each point, or -1: by adding up the changes of unit along a ray from the west."""
    order = np.argsort(xy[:, 1], kind="stable")
    rows = np.searchsorted(xy[order, 1], borders.xy[:, 1])
    change = (borders.sides[:, 1] - borders.sides[:, 0])[borders.arc] * borders.is_edge
    found, units = np.full(len(xy), -1), np.empty(len(xy), np.int64)
    _cast(borders.xy, rows, change, xy[order], found)
    # Where simplified borders cross, the sum is no unit's number, or a wrong one.
    units[order] = np.where((found < -1) | (found >= borders.units), -1, found)
    return units


@kernel
def _cast(vertices: Floats, rows: Ints, change: Ints, xy: Floats, found: Ints) -> None:
    for k in range(len(vertices) - 1):
        if change[k] and rows[k] != rows[k + 1]:
            x, y = vertices[k, 0], vertices[k, 1]
            slope, step = (
                (vertices[k + 1, 0] - x) / (vertices[k + 1, 1] - y),
                change[k] * np.sign(rows[k + 1] - rows[k]),
            )
            for point in range(np.uint64(min(rows[k], rows[k + 1])), np.uint64(max(rows[k], rows[k + 1]))):
                found[point] += step * (xy[point, 0] > x + slope * (xy[point, 1] - y))
