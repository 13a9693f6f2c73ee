"""Polygons that hold nothing, such as lakes, cut out of the units."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyproj
import shapely

from pycnocli.borders.arcs import Borders
from pycnocli.borders.coverage import Coverage
from pycnocli.borders.grid import Grid
from pycnocli.density.weights.rings import Rings
from pycnocli.kernels import Flags, Floats, in_parallel
from pycnocli.plane.plane import Plane
from pycnocli.repair.validity import gathered

# Of a unit. Less than this is left only because two files draw the same shore a little differently.
LEAST_LAND = 1e-3
ALL = 1 - 1e-6  # of a cell's land; what is left beyond this is rounding


@dataclass(frozen=True)
class Exclusion:
    land: np.ndarray  # what is left of each unit; all of one that is submerged
    cut: Flags  # the units that have lost something
    submerged: Flags  # those that would have nothing left
    lost: np.ndarray  # what each unit has lost

    @classmethod
    def of(cls, polygons: np.ndarray, borders: Borders) -> Exclusion:
        """`polygons` are valid and on the plane."""
        units = borders.shapes()
        unit, polygon = shapely.STRtree(polygons).query(units, predicate="intersects")
        met, first = np.unique(unit, return_index=True)

        def split(k: int) -> list[shapely.Geometry]:
            near = polygons[polygon[first[k] : first[k + 1] if k + 1 < len(met) else None]]
            void = shapely.disjoint_subset_union_all(near)
            return [units[met[k]] - void, units[met[k]] & void]

        pieces = np.array(in_parallel(split, range(len(met))), object).reshape(-1, 2)
        left, lost = (gathered(each, met, len(units)) for each in pieces.T)
        cut = shapely.area(lost) > 0
        submerged = cut & (shapely.area(left) < LEAST_LAND * borders.areas)
        cut &= ~submerged
        return cls(np.where(cut, left, units), cut, submerged, lost)

    def usable(self, coverage: Coverage, grid: Grid, crs: pyproj.CRS, plane: Plane) -> Floats:
        """In each cell, the share of the units' ground that is not excluded."""
        rings = Rings.of(self.lost[self.cut], np.zeros(self.cut.sum(), int))
        lost = rings.in_crs(crs, grid, plane).means(np.ones(1), grid)
        covered = coverage.spread(np.ones(coverage.units))
        share = np.divide(lost, covered, out=np.zeros(grid.shape), where=covered > 0)
        return np.where(share > ALL, 0, 1 - share)
