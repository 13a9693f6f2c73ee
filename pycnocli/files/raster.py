"""Writing the density as a cloud-optimised GeoTIFF."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pyproj
import rasterio
from numpy.typing import NDArray

from pycnocli.geometry.grid import Grid

NODATA = -9999.0
# Cubic overviews, the default, would go negative. Level 1 is twice as fast as 6, and little larger.
CREATION = {
    "COMPRESS": "DEFLATE",
    "LEVEL": "1",
    "PREDICTOR": "YES",
    "RESAMPLING": "AVERAGE",
    "BIGTIFF": "IF_SAFER",
}


def write_raster(
    path: Path,
    bands: Mapping[str, NDArray[np.float32]],
    grid: Grid,
    crs: pyproj.CRS,
    tags: Mapping[str, str],
    creation: Sequence[str] = (),
) -> None:
    """One band for each column, with NaN for nodata."""
    options = CREATION | {
        name.upper(): value for name, _, value in (each.partition("=") for each in creation)
    }
    transform = rasterio.Affine(grid.dx, 0, grid.x, 0, grid.dy, grid.y)
    profile = {"width": grid.columns, "height": grid.rows, "count": len(bands), "transform": transform}
    # GDAL only logs a failed write, so the file is made in memory and written out by Python.
    with rasterio.MemoryFile() as memory:
        with memory.open(
            driver="COG", dtype="float32", nodata=NODATA, crs=crs.to_wkt(), **profile, **options
        ) as raster:
            raster.update_tags(column=", ".join(bands), **tags)
            for band, (column, values) in enumerate(bands.items(), 1):
                raster.write(np.where(np.isnan(values), np.float32(NODATA), values), band)
                raster.set_band_description(band, column)
                raster.update_tags(band, column=column, **tags)
        path.write_bytes(memory.getbuffer())
