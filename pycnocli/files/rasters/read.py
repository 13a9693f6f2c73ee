"""Open other people's rasters, and read the grid of --like.

GDAL has drivers that fetch from servers, and a VRT can name anything. So those drivers are left
out, and every file that a raster refers to is opened here first, under the same rule.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from xml.etree import ElementTree

import pyproj
import rasterio
from rasterio.errors import NotGeoreferencedWarning
from rasterio.io import DatasetReader

from pycnocli.borders.grid import Grid
from pycnocli.errors import InputError
from pycnocli.files.rasters.errors import GDAL_ERRORS
from pycnocli.files.sources import reading, source_name
from pycnocli.plane.plane import is_lonlat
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


def read_grid(path: str) -> tuple[Grid, pyproj.CRS]:
    with open_raster(path, "--like") as raster:
        crs, t = raster_crs(raster, path, "--like"), raster.transform
        if t.b or t.d or not t.a * t.e:
            raise InputError(f"--like {source_name(path)} is a rotated grid; make it north-up with gdalwarp")
        if crs.is_geographic and not is_lonlat(crs):
            raise InputError(
                f"--like {source_name(path)} is in neither a projection nor plain degrees; "
                "reproject it with gdalwarp"
            )
        return Grid(t.c, t.f, t.a, t.e, raster.height, raster.width), crs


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
    except (*GDAL_ERRORS, ElementTree.ParseError, UnicodeError, OSError) as error:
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


def raster_crs(raster: DatasetReader, path: str, option: str) -> pyproj.CRS:
    if not raster.crs or raster.transform.is_identity or raster.transform.is_degenerate:
        raise InputError(
            f"{option} {source_name(path)} has no CRS, or no place in it; set them with rio edit-info"
        )
    crs = pyproj.CRS(raster.crs.to_wkt(version="WKT2_2019"))
    return crs.to_2d() if len(crs.axis_info) > 2 else crs
