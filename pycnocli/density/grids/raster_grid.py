"""The grid that a density is computed on, with the units laid over it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyproj

from pycnocli.borders.coverage import Coverage
from pycnocli.borders.grid import Grid
from pycnocli.kernels import Floats
from pycnocli.plane.plane import Plane


@dataclass(frozen=True)
class RasterGrid:
    """What the columns of a job share."""

    grid: Grid
    crs: pyproj.CRS
    plane: Plane
    coverage: Coverage
    cell_km2: Floats  # broadcasts to the grid: one number, one for each row, or one for each cell
    cell_km: tuple[float, float]  # the width and height of a typical cell
    usable: Floats | None  # in each cell, the share of the units' ground that is not excluded
    window: Grid  # the part of the same lattice that is written, which may reach beyond `grid`
    whole: RasterGrid | None = None  # a coarser one over all the map, if this covers only the window

    def locate(self, columns: Floats, rows: Floats) -> Floats:
        """Fractional columns and rows as points of the plane."""
        xy = self.grid.from_cells(columns, rows)
        if self.crs == self.plane.crs:
            return xy
        if self.crs.is_geographic:
            xy[:, 0] -= 360 * np.round(xy[:, 0] / 360)
            xy[:, 1] = np.clip(xy[:, 1], -90, 90)
        return self.plane.project(xy, self.crs)
