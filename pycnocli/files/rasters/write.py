"""Writing the density as a cloud-optimised GeoTIFF, with its CRS inside it."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyproj
import rasterio
import rasterio.shutil
from numpy.typing import NDArray

from pycnocli.borders.grid import Grid
from pycnocli.errors import OutputError, UsageError
from pycnocli.files.rasters.errors import GDAL_ERRORS
from pycnocli.plane.plane import WGS84
from pycnocli.text import excerpt, printable

Bands = Mapping[str, NDArray[np.float32]]

NODATA = -9999.0
BAND_UNITS = {"per-km2": "count/km2", "count": "count", "rate": "1"}
# Cubic overviews, the default, would go negative.
CREATION = {"COMPRESS": "DEFLATE", "RESAMPLING": "AVERAGE", "BIGTIFF": "IF_SAFER"}
# For each compression that has them. Level 1 is twice as fast as 6, and little larger.
TUNING = {
    "DEFLATE": {"PREDICTOR": "YES", "LEVEL": "1"},
    "ZSTD": {"PREDICTOR": "YES"},
    "LZW": {"PREDICTOR": "YES"},
}
# The COG driver's names for what users know from plain GeoTIFF.
SYNONYMS = {"BLOCKXSIZE": "BLOCKSIZE", "BLOCKYSIZE": "BLOCKSIZE", "ZLEVEL": "LEVEL", "ZSTD_LEVEL": "LEVEL"}
# These resample or round the values, which would break the sums.
LOSSY = ("TARGET_SRS", "RES", "EXTENT", "TILING_SCHEME", "NBITS", "MAX_Z_ERROR")
PREDICTORS = {"YES": "3", "FLOATING_POINT": "3", "STANDARD": "2", "NO": "1"}


def check_creation(creation: Sequence[str]) -> None:
    """Find out before the work, on a few cells, whether GDAL accepts these creation options."""
    bands = {"trial": np.full((4, 4), np.pi, np.float32)}
    with _complaints() as complaints:
        try:
            _encoded(bands, Grid(0, 8, 2, -2, 4, 4), WGS84, {}, {"trial": {}}, _creation_options(creation))
        except GDAL_ERRORS as error:
            complaints.append(str(error))
    if complaints:
        raise UsageError(
            f"GDAL refuses --co {excerpt(' '.join(creation))}: {excerpt(complaints[0], 160).rstrip('.')}; "
            "see the creation options of its COG driver"
        )


def write_raster(
    path: Path,
    bands: Bands,
    grid: Grid,
    crs: pyproj.CRS,
    tags: Mapping[str, str],
    creation: Sequence[str] = (),
    own_tags: Mapping[str, Mapping[str, str]] | None = None,
) -> None:
    """One band for each column, with NaN for nodata. A band has the file's `tags`, and then its own."""
    band_tags = {column: {**tags, **(own_tags or {}).get(column, {})} for column in bands}
    try:
        # GDAL only logs a failed write, so the file is made in memory and written out by Python.
        path.write_bytes(_encoded(bands, grid, crs, tags, band_tags, _creation_options(creation)))
    except GDAL_ERRORS as error:
        raise OutputError(f"cannot write {printable(path.name)}: {excerpt(error, 160)}") from None


def _creation_options(creation: Sequence[str]) -> dict[str, str]:
    pairs = (each.upper().split("=", 1) for each in creation)
    given = {SYNONYMS.get(name, name): value for name, value in pairs}
    for name in LOSSY:
        if name in given:
            raise UsageError(
                f"--co {name} would change the values or the grid, and so the sums; leave it out"
            )
    if given.pop("TILED", "YES") not in ("YES", "TRUE", "ON", "1"):
        raise UsageError("a cloud-optimised GeoTIFF is always tiled; leave out --co TILED")
    if "PREDICTOR" in given:
        names = {number: name for name, number in PREDICTORS.items()}
        given["PREDICTOR"] = names.get(given["PREDICTOR"], given["PREDICTOR"])
    return CREATION | TUNING.get((CREATION | given)["COMPRESS"], {}) | given


def _encoded(
    bands: Bands,
    grid: Grid,
    crs: pyproj.CRS,
    tags: Mapping[str, str],
    band_tags: Mapping[str, Mapping[str, str]],
    options: Mapping[str, str],
) -> bytes:
    transform = rasterio.Affine(grid.dx, 0, grid.x, 0, grid.dy, grid.y)
    profile = {"width": grid.columns, "height": grid.rows, "count": len(bands), "transform": transform}
    with rasterio.Env(GDAL_PAM_ENABLED="YES"), rasterio.MemoryFile() as memory:
        with memory.open(
            driver="COG", dtype="float32", nodata=NODATA, crs=crs.to_wkt(), **profile, **options
        ) as raster:
            raster.update_tags(column=printable(", ".join(bands)), **tags)
            raster.units = [BAND_UNITS.get(band_tags[column].get("units", "")) for column in bands]
            for band, (column, values) in enumerate(bands.items(), 1):
                raster.write(np.where(np.isnan(values), np.float32(NODATA), values), band)
                raster.set_band_description(band, printable(column))
                own = {"column": column, **band_tags[column]}
                raster.update_tags(band, **{tag: printable(text) for tag, text in own.items()})
        if _holds_crs(memory):
            return bytes(memory.getbuffer())
        return _with_esri_crs(memory, crs, options)


def _holds_crs(memory: rasterio.MemoryFile) -> bool:
    """GDAL puts a CRS that does not fit GeoTIFF's keys in a sidecar, without a word."""
    with rasterio.Env(GDAL_PAM_ENABLED="NO"), rasterio.open(memory.name) as raster:
        return bool(raster.crs)


def _with_esri_crs(cog: rasterio.MemoryFile, crs: pyproj.CRS, options: Mapping[str, str]) -> bytes:
    """The same layout from the plain GeoTIFF driver, which can hold such a CRS as Esri's text."""
    with rasterio.open(cog.name) as source, rasterio.MemoryFile() as memory:
        size = source.block_shapes[0][0]
        rasterio.shutil.copy(
            source,
            memory.name,
            driver="GTiff",
            GEOTIFF_KEYS_FLAVOR="ESRI_PE",
            COPY_SRC_OVERVIEWS="YES",
            TILED="YES",
            BLOCKXSIZE=size,
            BLOCKYSIZE=size,
            COMPRESS=options["COMPRESS"],
            PREDICTOR=PREDICTORS.get(options.get("PREDICTOR", "NO"), "1"),
            BIGTIFF=options["BIGTIFF"],
        )
        if not _holds_crs(memory):
            raise OutputError(f"a GeoTIFF cannot hold the CRS {crs.name!r}; choose another with --work-crs")
        return bytes(memory.getbuffer())


@contextmanager
def _complaints() -> Iterator[list[str]]:
    """GDAL's warnings, which rasterio only logs."""
    messages: list[str] = []

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            messages.append(record.getMessage().partition(" in ")[2] or record.getMessage())

    logger, handler = logging.getLogger("rasterio"), Collector(logging.WARNING)
    logger.addHandler(handler)
    try:
        yield messages
    finally:
        logger.removeHandler(handler)
