"""Read back the raster of a run, without trusting it."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyproj

from pycnocli.borders.grid import Grid
from pycnocli.errors import InputError, listing
from pycnocli.files.column_names import folded
from pycnocli.files.sources import read_bytes, reading, source_name
from pycnocli.limits import MAX_CELLS
from pycnocli.text import printable, quoted


@dataclass(frozen=True)
class Band:
    values: np.ma.MaskedArray  # masked where it is nodata
    tags: dict[str, str]


@dataclass(frozen=True)
class DensityFile:
    grid: Grid
    crs: pyproj.CRS
    bands: dict[str, Band]  # by column
    wholes: dict[str, Band]  # for each column that is part of another, if that has a band
    has_nodata: bool
    is_tiled: bool
    is_compressed: bool


def read_density(path: str, columns: Sequence[str]) -> DensityFile:
    """The band of each column. The file is read from memory, so that no sidecar can speak for it."""
    import rasterio
    from rasterio.errors import NotGeoreferencedWarning, RasterioError

    name = source_name(path)
    with reading(path):
        content = read_bytes(path)
    try:
        with (
            warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning),
            rasterio.MemoryFile(content or b"\0") as memory,
            memory.open(driver="GTiff") as raster,
        ):
            place = raster.transform
            if not raster.crs or place.b or place.d or not place.determinant:
                raise InputError(f"{name} has no CRS inside it, or is rotated, so 'run' did not write it")
            if raster.width * raster.height > MAX_CELLS:
                raise InputError(f"{name} has more cells than the limit of {MAX_CELLS:,}")
            numbers = {
                column: _band_number(raster.descriptions, printable(column), name) for column in columns
            }
            wholes = {
                column: raster.descriptions.index(whole) + 1
                for column, number in numbers.items()
                if (whole := raster.tags(number).get("part_of")) and whole in raster.descriptions
            }
            bands = {
                number: Band(raster.read(number, masked=True), raster.tags() | raster.tags(number))
                for number in {*numbers.values(), *wholes.values()}
            }
            rows, across = raster.block_shapes[0]
            return DensityFile(
                Grid(place.c, place.f, place.a, place.e, raster.height, raster.width),
                pyproj.CRS(raster.crs.to_wkt(version="WKT2_2019")),
                {column: bands[number] for column, number in numbers.items()},
                {column: bands[number] for column, number in wholes.items()},
                has_nodata=raster.nodata is not None,
                is_tiled=across != raster.width or rows == across,
                is_compressed=raster.compression is not None,
            )
    except RasterioError:
        raise InputError(f"{name} is not a GeoTIFF, or is cut short") from None


def _band_number(descriptions: Sequence[str | None], column: str, name: str) -> int:
    if column in descriptions:
        return descriptions.index(column) + 1
    loose = [folded(each or "") for each in descriptions]
    if folded(column) in loose:
        return loose.index(folded(column)) + 1
    if loose == [""]:
        return 1
    bands = listing(quoted(each or "") for each in descriptions)
    raise InputError(f"{name} has no band for {quoted(column)}, only {bands}; give -c one of those")
