"""--inset-by: the map taken apart into groups, and their cartograms put together at one scale."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely

from pycnocli.borders.arcs import Borders, weld
from pycnocli.cartogram.domain import Domain
from pycnocli.cartogram.goal import Goal
from pycnocli.cartogram.inset_layout import lay_out
from pycnocli.cartogram.state import Stage
from pycnocli.errors import InputError, Notices, listing
from pycnocli.files.crs import parse_crs
from pycnocli.files.tables.keys import key_text
from pycnocli.kernels import Floats, Ints
from pycnocli.options import Options
from pycnocli.pipeline.source import Source
from pycnocli.plane.plane import Plane
from pycnocli.plane.project import project_map
from pycnocli.text import quoted

MOST_GROUPS = 100  # more make no readable figure, and point to a column of names or codes


@dataclass(frozen=True)
class Group:
    """Units that are solved together. Without --inset-by, the whole map is one."""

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


def whole_map(source: Source) -> Group:
    return Group("", np.arange(source.borders.units), source.plane, source.borders)


def groups_of(source: Source, areas: Floats, options: Options) -> list[Group]:
    """Each group on its own plane, in descending order of the `areas` that its units will have."""
    if options.inset_by is None:
        return [whole_map(source)]
    names, member = np.unique(_names(source, options.inset_by), return_inverse=True)
    if len(names) > MOST_GROUPS:
        raise InputError(
            f"--inset-by {quoted(options.inset_by)} makes {len(names):,} groups, and at most {MOST_GROUPS} "
            "can be laid out; give a column that has one value for the mainland and one for each inset"
        )
    if len(names) == 1:
        return [whole_map(source)]
    order = np.argsort(-np.bincount(member, areas), kind="stable")
    return [_placed(source, str(names[k]), np.flatnonzero(member == k), options) for k in order]


def _names(source: Source, column: str) -> list[str]:
    layer = source.layer
    if len(found := layer.columns_like(column)) != 1:
        raise InputError(
            f"{layer.source} has no column {quoted(column)} for --inset-by; "
            f"its columns are {listing(map(quoted, layer.column_names()), 10)}"
        )
    values = layer.values(found[0])
    return [(key_text(values[feature]) or "").strip() for feature in source.features.tolist()]


def _placed(source: Source, name: str, units: Ints, options: Options) -> Group:
    layer = source.layer.take(source.features[units])
    work_crs = None if options.work_crs is None else parse_crs(options.work_crs, "--work-crs")
    # The repairs were owned up to when the whole map was placed.
    placed = project_map(layer.shapes, layer.crs, layer.labels(), Notices(), work_crs=work_crs)
    if len(placed.features) < len(units):
        raise InputError(f"a unit of the group {quoted(name)} has no area; leave it out with --where")
    return Group(name, units, placed.plane, placed.borders)


def laid_out(parts: Sequence[SolvedGroup], source: Source) -> tuple[list[SolvedGroup], Borders]:
    """The parts in their places, and the borders of the whole figure with the units in their order."""
    centres = shapely.get_coordinates(shapely.centroid(source.borders.shapes()))
    homes = np.array([np.median(centres[part.group.units], axis=0) for part in parts])
    x, y = (homes - homes[0]).T
    shifts, frames = lay_out([part.xy for part in parts], np.arctan2(y, x), parts[0].group.plane.walls)
    parts = [
        replace(part, shift=tuple((shift + part.shift).tolist()), frame=frame)
        for part, shift, frame in zip(parts, shifts, frames, strict=True)
    ]
    shapes = np.empty(source.borders.units, object)
    for part in parts:
        shapes[part.group.units] = part.borders.moved(part.xy).shapes()
    return parts, weld(shapes)
