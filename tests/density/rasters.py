"""Small rasters for the tests, and an independent measure of the written ones."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import rasterio
import shapely
from exactextract import exact_extract
from exactextract.raster import RasterioRasterSource

from tests.conftest import CRS, SOUTH, WEST

QUICK = ("-c", "pop", "--grid", 32)


def cells_of(metres: float) -> rasterio.Affine:
    """Over the six squares of `write_map`."""
    return rasterio.Affine(metres, 0, WEST, 0, -metres, SOUTH + 20_000)


KILOMETRES = cells_of(1000)


def box(west: float, south: float, east: float, north: float) -> shapely.Polygon:
    """In kilometres from the map's south-west corner."""
    return shapely.box(WEST + west * 1000, SOUTH + south * 1000, WEST + east * 1000, SOUTH + north * 1000)


@dataclass(frozen=True)
class Raster:
    path: Path
    values: np.ndarray  # NaN for nodata
    transform: rasterio.Affine
    crs: rasterio.CRS

    def sums(self, shapes: Sequence[shapely.Geometry], km2: Any = None) -> np.ndarray:
        """Each polygon's mass, by exactextract's coverage."""
        if km2 is None:
            km2 = abs(self.transform.determinant) * self.crs.linear_units_factor[1] ** 2 / 1e6
        frame = gpd.GeoDataFrame(geometry=list(shapes), crs=self.crs)
        operations = ["cell_id(default_value=0)", "coverage(default_value=0)"]
        with rasterio.open(self.path) as raster:
            table = exact_extract(RasterioRasterSource(raster, 1), frame, operations, output="pandas")
        mass = np.nan_to_num(self.values * km2).ravel()
        return np.array([mass[cells.astype(int)] @ shares for cells, shares in table.to_numpy()])


def read(path: str | Path = "d.tif", band: int = 1) -> Raster:
    with rasterio.open(path) as raster:
        values = raster.read(band, masked=True).astype(float).filled(np.nan)
        return Raster(Path(path), values, raster.transform, raster.crs)


def write(
    path: str, values: np.ndarray, transform: rasterio.Affine = KILOMETRES, crs: str | None = CRS, **more: Any
) -> str:
    profile = {"height": values.shape[0], "width": values.shape[1], "count": 1, "dtype": values.dtype}
    with rasterio.open(path, "w", crs=crs, transform=transform, **profile, **more) as raster:
        raster.write(values, 1)
    return path
