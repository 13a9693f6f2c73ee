"""A density raster as seen from the plane, whatever its own grid and CRS."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pyproj

from pycnocli.borders.grid import Bounds, Grid
from pycnocli.kernels import Floats
from pycnocli.plane.plane import Plane, is_lonlat, reproject

PROBES = 65  # along each side of a raster, to find where it lies on the plane
WHOLE = 0.97  # a raster that spans this share of the map each way is no window


@dataclass(frozen=True)
class DensityImage:
    per_km2: np.ndarray  # NaN is nodata
    grid: Grid
    crs: pyproj.CRS
    plane: Plane

    def window(self, bounds: Bounds) -> Bounds | None:
        """The part of these bounds that the raster spans, unless that is all or nothing of them."""
        probes = self._probes()
        whole = np.reshape(bounds, (2, 2))
        low = np.maximum(probes.min(axis=0, initial=np.inf), whole[0])
        high = np.minimum(probes.max(axis=0, initial=-np.inf), whole[1])
        shares = (high - low) / (whole[1] - whole[0])
        return (low[0], low[1], high[0], high[1]) if 0 < shares.min() < WHOLE else None

    def coarsened(self, pixel: float) -> DensityImage:
        """With cells averaged in blocks about a pixel wide, so that sampling misses no peak."""
        grid, cell = self.grid, self._cell_width()
        block = int(pixel / cell) if cell > 0 else 1
        if block < 2:
            return self
        rows, columns = (np.arange(0, size, block) for size in grid.shape)
        known = ~np.isnan(self.per_km2)
        sums, numbers = (
            np.add.reduceat(np.add.reduceat(values, columns, axis=1, dtype=np.float32), rows, axis=0)
            for values in (np.where(known, self.per_km2, 0), known)
        )
        coarse = Grid(grid.x, grid.y, block * grid.dx, block * grid.dy, len(rows), len(columns))
        return replace(self, per_km2=sums / np.where(numbers > 0, numbers, np.nan), grid=coarse)

    def at(self, xy: Floats) -> Floats:
        """The value of the cell under each point of the plane; NaN where there is none."""
        with np.errstate(invalid="ignore"):
            if self.crs != self.plane.crs:
                xy = reproject(xy, self.plane.crs, self.crs)
            if is_lonlat(self.crs):  # its longitudes may run from 0 to 360
                west = self.grid.bounds[0]
                xy[:, 0] = west + (xy[:, 0] - west) % 360
            columns, rows = self.grid.to_cells(xy).T
        on_grid = (columns >= 0) & (columns < self.grid.columns) & (rows >= 0) & (rows < self.grid.rows)
        values = np.full(len(xy), np.nan)
        values[on_grid] = self.per_km2[rows[on_grid].astype(int), columns[on_grid].astype(int)]
        return values

    def _probes(self) -> Floats:
        """A lattice over the raster, less the points that have no place on the plane."""
        columns, rows = np.meshgrid(*(np.linspace(0, size, PROBES) for size in self.grid.shape[::-1]))
        xy = self.grid.from_cells(columns.ravel(), rows.ravel())
        xy = xy if self.crs == self.plane.crs else self.plane.project(xy, self.crs)
        return xy[np.isfinite(xy).all(axis=1)]

    def _cell_width(self) -> float:
        """Roughly, on the plane."""
        probes = self._probes()
        return float(np.sqrt(np.ptp(probes, axis=0).prod() / self.per_km2.size)) if len(probes) else 0.0
