"""Read other people's rasters: the grid of --like, and the values of --weights.

GDAL has drivers that fetch from servers, and a VRT can name anything. So those drivers are left
out, and every file that a raster refers to is opened here first, under the same rule.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pyproj
import rasterio
from numpy.typing import NDArray
from rasterio import Affine, warp
from rasterio._err import CPLE_BaseError
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.io import DatasetReader
from rasterio.windows import Window

from pycnocli.borders.grid import Grid
from pycnocli.errors import InputError, Notices
from pycnocli.files.sources import reading, source_name
from pycnocli.plane.plane import is_lonlat, reproject
from pycnocli.text import excerpt

# Clients of servers, and catalogues whose entries may be anywhere.
_REFERRING = {
    "DAAS", "DERIVED", "DIMAP", "ECRGTOC", "EEDA", "EEDAI", "GDALG", "GTI", "HTTP", "ISIS3",
    "KMLSUPEROVERLAY", "MAP", "MRF", "NGW", "OGCAPI", "PDS4", "PLMOSAIC", "PLSCENES", "PRF",
    "PostGISRaster", "STACIT", "STACTA", "TIL", "WCS", "WMS", "WMTS",
}  # fmt: skip
_OFFLINE = {
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",  # and so every /vsicurl/, /vsis3/ and the like is refused
    "GDAL_VRT_ENABLE_PYTHON": "NO",
}
_SIDECARS = (".ovr", ".OVR", ".msk", ".MSK")  # rasters in their own right, in any format
DEEPEST = 8  # VRTs within VRTs
MOST_PIXELS = 2**25  # held at once; more are averaged in square blocks as they are read
STRIP_PIXELS = 2**22
PROBES = 256  # along each side of a grid, to find the part of a raster that lies under it


def read_grid(path: str) -> tuple[Grid, pyproj.CRS]:
    with open_raster(path, "--like") as raster:
        crs, t = _crs(raster, path, "--like"), raster.transform
        if t.b or t.d or not t.a * t.e:
            raise InputError(f"--like {source_name(path)} is a rotated grid; make it north-up with gdalwarp")
        if crs.is_geographic and not is_lonlat(crs):
            raise InputError(
                f"--like {source_name(path)} is in neither a projection nor plain degrees; "
                "reproject it with gdalwarp"
            )
        return Grid(t.c, t.f, t.a, t.e, raster.height, raster.width), crs


def read_weights(path: str, grid: Grid, crs: pyproj.CRS, notices: Notices) -> NDArray[np.float64]:
    """The mean weight in each cell of a grid. Nodata, and all beyond the raster, weighs 0."""
    weights = np.zeros(grid.shape)
    with open_raster(path, "--weights") as raster:
        own = _crs(raster, path, "--weights")
        if raster.count > 1:
            defect = f"--weights {source_name(path)} has {raster.count} bands"
            notices.warn_or_refuse(defect, "used the first", "extract one with gdal_translate -b")
        if window := _under(raster, own, grid, crs):
            block = math.ceil(math.sqrt(window.width * window.height / MOST_PIXELS))
            values = _block_means(raster, window, block, path)
            offset = Affine.translation(window.col_off, window.row_off) @ Affine.scale(block)
            warp.reproject(
                values,
                weights,
                src_transform=raster.transform @ offset,
                src_crs=own.to_wkt(),
                dst_transform=Affine(grid.dx, 0, grid.x, 0, grid.dy, grid.y),
                dst_crs=crs.to_wkt(),
                resampling=warp.Resampling.average,
            )
    return weights


@contextmanager
def open_raster(path: str, option: str) -> Iterator[DatasetReader]:
    """A local raster, whose every failure to be read is an InputError."""
    with reading(path):
        Path(path).stat()
    try:
        with rasterio.Env(**_OFFLINE) as env, warnings.catch_warnings():
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            drivers = [name for name in env.drivers() if name not in _REFERRING]
            with _vetted(Path(path).absolute(), drivers, DEEPEST) as raster:
                if not raster.count:
                    raise OSError("it holds several rasters; extract one with gdal_translate")
                yield raster
    except (RasterioError, CPLE_BaseError, ElementTree.ParseError, UnicodeError, OSError) as error:
        cause = excerpt(error.__cause__ or error, 160).rstrip(".")
        raise InputError(f"cannot read {option} {source_name(path)} as a local raster: {cause}") from None


def _vetted(path: Path, drivers: list[str], depth: int) -> DatasetReader:
    if not depth or not (path.is_file() or path.is_dir()):
        raise OSError(f"{path.name} is not a local file, and nothing else is opened")
    others = [sidecar for suffix in _SIDECARS if (sidecar := Path(f"{path}{suffix}")).exists()]
    is_vrt = path.is_file() and _starts_as_vrt(path)
    for other in others + (_vrt_sources(path) if is_vrt else []):
        _vetted(other, drivers, depth - 1).close()
    return DatasetReader(str(path), driver=[name for name in drivers if (name == "VRT") == is_vrt])


def _starts_as_vrt(path: Path) -> bool:
    with path.open("rb") as stream:
        return b"<VRTDataset" in stream.read(1024)


def _vrt_sources(path: Path) -> list[Path]:
    sources = []
    for element in ElementTree.parse(path).iter():
        tag = element.tag.rpartition("}")[2].lower()
        attributes = {name.lower(): value for name, value in element.attrib.items()}
        if tag == "vrtdataset" and "subclass" in attributes:
            raise OSError("it is a VRT that computes its values; convert it with gdal_translate")
        name = attributes.get("sourcefilename", element.text if tag == "sourcefilename" else None)
        if name is not None:
            if "://" in name or name.startswith("/vsi"):
                raise OSError("it refers to a server or an archive, which is not opened")
            beside = attributes.get("relativetovrt", "0") != "0"
            sources.append(path.resolve().parent / name if beside else Path(name).absolute())
    return list(dict.fromkeys(sources))


def _crs(raster: DatasetReader, path: str, option: str) -> pyproj.CRS:
    if not raster.crs or raster.transform.is_identity or raster.transform.is_degenerate:
        raise InputError(
            f"{option} {source_name(path)} has no CRS, or no place in it; set them with rio edit-info"
        )
    crs = pyproj.CRS(raster.crs.to_wkt(version="WKT2_2019"))
    return crs.to_2d() if len(crs.axis_info) > 2 else crs


def _under(raster: DatasetReader, own: pyproj.CRS, grid: Grid, crs: pyproj.CRS) -> Window | None:
    """The pixels that a grid may need."""
    columns, rows = np.meshgrid(*(np.linspace(0, size, PROBES) for size in grid.shape[::-1]))
    xy = grid.from_cells(columns.ravel(), rows.ravel())
    xy = xy if own == crs else reproject(xy, crs, own)
    xy[~np.isfinite(xy).all(axis=1)] = np.nan
    if is_lonlat(own):
        xy[:, 0] -= 360 * np.round((xy[:, 0] - (raster.bounds.left + raster.bounds.right) / 2) / 360)
    if np.isnan(xy).all():
        return None
    pixels = np.reshape(~raster.transform @ (xy[:, 0], xy[:, 1]), (2, -1))
    low, high = np.nanmin(pixels, axis=1), np.nanmax(pixels, axis=1)
    margin = 1 + 2 * (high - low) / PROBES
    corners = np.clip([np.floor(low - margin), np.ceil(high + margin)], 0, (raster.width, raster.height))
    (left, top), (right, bottom) = corners.astype(int).tolist()
    return Window(left, top, right - left, bottom - top) if left < right and top < bottom else None


def _block_means(raster: DatasetReader, window: Window, block: int, path: str) -> NDArray[np.float64]:
    """The first band, read in strips, and averaged in blocks of this many pixels a side."""
    height = block * max(STRIP_PIXELS // (window.width * block), 1)
    strips = []
    for top in range(0, window.height, height):
        part = Window(window.col_off, window.row_off + top, window.width, min(height, window.height - top))
        masked = raster.read(1, window=part, masked=True, out_dtype="float64")
        values = masked.data * raster.scales[0] + raster.offsets[0]
        values[np.ma.getmaskarray(masked) | np.isnan(values)] = 0
        if (bad := values[(values < 0) | np.isinf(values)]).size:
            raise InputError(
                f"--weights {source_name(path)} holds {bad[0]:g}, and a weight cannot be negative or "
                "infinite; if that stands for no data, declare it as the raster's nodata value"
            )
        for axis in (0, 1) if block > 1 else ():
            values = np.add.reduceat(values / block, np.arange(0, values.shape[axis], block), axis=axis)
        strips.append(values)
    return np.concatenate(strips)
