"""A group of units, its cartogram, and the figure that several make."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely

from pycnocli.borders.arcs import Borders, weld
from pycnocli.cartogram.domain import Domain
from pycnocli.cartogram.goal import Goal
from pycnocli.cartogram.insets.layout import lay_out
from pycnocli.cartogram.state import Stage
from pycnocli.kernels import Floats, Ints
from pycnocli.plane.plane import Plane


@dataclass(frozen=True)
class Group:
    """Units that are solved together. Without insets, the whole map is one."""

    name: str
    units: Ints  # of the source
    plane: Plane
    borders: Borders  # on that plane


@dataclass(frozen=True)
class SolvedGroup:
    """A group's cartogram, and its place in the figure: times `scale`, plus `shift`."""

    group: Group
    domain: Domain
    borders: Borders  # on the group's plane
    stages: list[Stage]  # empty unless they were asked for
    scale: float = 1.0
    shift: tuple[float, float] = (0.0, 0.0)
    frame: shapely.Geometry | None = None
    origins: Floats | None = None  # of the vertices of `borders` on the true map, once they are traced

    @property
    def xy(self) -> Floats:
        return self.borders.xy * self.scale + self.shift

    def scaled(self, goal: Goal) -> SolvedGroup:
        """Grown about its middle until its units with a count, or else all, have their total area."""
        units = self.group.units
        counted = goal.counts[units] > 0
        counted |= not counted.any()
        scale = float(np.sqrt(goal.targets[units][counted].sum() / self.borders.areas[counted].sum()))
        x, y = np.reshape(self.group.borders.bounds, (2, 2)).mean(axis=0) * (1 - scale)
        return replace(self, scale=scale, shift=(float(x), float(y)))


def laid_out(solved: Sequence[SolvedGroup], whole: Borders) -> tuple[list[SolvedGroup], Borders]:
    """The groups in their places, and the borders of the whole figure with the units in their order."""
    centres = shapely.get_coordinates(shapely.centroid(whole.shapes()))
    homes = np.array([np.median(centres[each.group.units], axis=0) for each in solved])
    x, y = (homes - homes[0]).T
    shifts, frames = lay_out([each.xy for each in solved], np.arctan2(y, x), solved[0].group.plane.walls)
    solved = [
        replace(each, shift=tuple((shift + each.shift).tolist()), frame=frame)
        for each, shift, frame in zip(solved, shifts, frames, strict=True)
    ]
    shapes = np.empty(whole.units, object)
    for each in solved:
        shapes[each.group.units] = each.borders.moved(each.xy).shapes()
    return solved, weld(shapes)
