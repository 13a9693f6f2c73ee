"""Millions of polygons, which may overlap, as plain rings: onto the plane, and exactly onto a grid."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyproj
import shapely

from pycnocli.borders.arcs import Borders, offsets, weld
from pycnocli.borders.coverage import ROUNDING, deposit
from pycnocli.borders.grid import Bounds, Grid
from pycnocli.density.grids.other_crs import borders_in, points_in
from pycnocli.kernels import Flags, Floats, Ints
from pycnocli.plane.plane import Plane, is_lonlat, metres_per_unit
from pycnocli.plane.project import onto_plane
from pycnocli.repair.validity import valid

SMALL = 20_000  # metres: projecting bends the edges of a polygon this size by ten metres or so
TORN = 100 * SMALL  # metres: a small polygon that comes out so large lies across the edge of the plane


@dataclass(frozen=True)
class Rings:
    xy: Floats
    sizes: Ints  # the number of vertices in each
    is_shell: Flags
    feature: Ints
    are_small: bool  # so that they can be projected vertex by vertex

    @classmethod
    def of(cls, shapes: np.ndarray, features: Ints, are_small: bool = False) -> Rings:
        """From valid polygons and multipolygons."""
        present = ~shapely.is_empty(shapes)
        if not present.any():
            return cls(np.empty((0, 2)), features[:0], present[:0], features[:0], are_small)
        _, xy, (vertices, rings, *parts) = shapely.to_ragged_array(shapes[present])
        features = np.repeat(features[present], np.diff(parts[0])) if parts else features[present]
        is_shell = np.zeros(len(vertices) - 1, bool)
        is_shell[rings[:-1]] = True
        return cls(xy, np.diff(vertices), is_shell, np.repeat(features, np.diff(rings)), are_small)

    @cached_property
    def _borders(self) -> Borders:
        """Each ring as a unit of its own."""
        steps = np.arange(len(self.sizes) + 1)
        sides = np.column_stack([steps[:-1], np.full(len(self.sizes), -1)])
        return Borders(self.xy, offsets(self.sizes), sides, steps[:-1], steps, steps, steps)

    @cached_property
    def areas(self) -> Floats:
        """Negative for holes."""
        return np.abs(self._borders.areas) * np.where(self.is_shell, 1, -1) if len(self.xy) else np.empty(0)

    def only(self, chosen: Flags) -> Rings:
        if chosen.all():
            return self
        xy = self.xy[np.repeat(chosen, self.sizes)]
        return Rings(xy, self.sizes[chosen], self.is_shell[chosen], self.feature[chosen], self.are_small)

    def near(self, bounds: Bounds, longest: float) -> Rings:
        """Those that reach into these bounds, and are no longer than this."""
        if not len(self.xy):
            return self
        low, high = (end.reduceat(self.xy, offsets(self.sizes)[:-1]) for end in (np.minimum, np.maximum))
        with np.errstate(invalid="ignore"):
            return self.only(
                np.all((low < bounds[2:]) & (high > bounds[:2]) & (high - low < longest), axis=1)
            )

    def in_crs(self, crs: pyproj.CRS, grid: Grid, plane: Plane) -> Rings:
        """From the plane to the CRS of a grid."""
        if crs == plane.crs or not len(self.xy):
            return self
        if self.are_small:
            moved = replace(self, xy=points_in(crs, grid, self.xy, plane))
            return moved.near(grid.bounds, 90 if is_lonlat(crs) else TORN)
        discs = borders_in(crs, grid, weld(self._borders.shapes()), plane, plane.crs).shapes()
        rings = Rings.of(discs, np.arange(len(discs)))
        ring = rings.feature
        return replace(rings, is_shell=rings.is_shell == self.is_shell[ring], feature=self.feature[ring])

    def means(self, values: Floats, grid: Grid) -> Floats:
        """The mean over each cell of the sum of the features' values. It is exactly 0 where there is none."""
        rings = self.only(values[self.feature] > 0)
        if not len(rings.xy):
            return np.zeros(grid.shape)
        signs = np.sign(rings._borders.areas) * np.where(rings.is_shell, 1, -1)
        means = deposit(rings._borders, signs * values[rings.feature], grid)
        means[(means < 0) | (deposit(rings._borders, signs, grid) < ROUNDING)] = 0
        return means


def rings_on_plane(polygons: np.ndarray, features: Ints, crs: pyproj.CRS, plane: Plane) -> list[Rings]:
    """The small polygons and the large, which alone need their edges bent and their far parts cut off."""
    metres = metres_per_unit(crs)
    boxes = shapely.bounds(polygons)
    is_small = (boxes[:, 2:] - boxes[:, :2]).max(axis=1) * metres < SMALL
    small = Rings.of(valid(polygons[is_small]), features[is_small], are_small=True)
    if crs != plane.crs and len(small.xy):
        small = replace(small, xy=plane.project(small.xy, crs))
    large = Rings.of(onto_plane(polygons[~is_small], crs, plane), features[~is_small])
    return [small.near((-np.inf, -np.inf, np.inf, np.inf), TORN / plane.metres), large]
