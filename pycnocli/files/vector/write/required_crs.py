"""Formats that cannot hold just any CRS: some know only WGS 84, and a drawing needs a plane."""

from __future__ import annotations

from pathlib import Path

import pyproj
import shapely

from pycnocli.errors import OutputError, UsageError
from pycnocli.files.crs import is_wgs84
from pycnocli.files.vector.layer import Layer
from pycnocli.plane import antimeridian
from pycnocli.plane.equal_earth import plane_to_show
from pycnocli.plane.plane import WGS84, Plane, reproject
from pycnocli.plane.project import onto_plane
from pycnocli.plane.selection import choose_plane
from pycnocli.plane.unproject import output_crs
from pycnocli.text import printable

LONLAT_ONLY = (".kml", ".geojsonl", ".geojsons")
LONGEST_EDGE = 1000.0  # metres; in another CRS such an edge bends by centimetres


def dst_crs_for(path: str | None, plane: Plane, dst_crs: str | None) -> str | None:
    """--dst-crs as the format of this file needs it."""
    suffix = Path(path or "").suffix.lower()
    if suffix in LONLAT_ONLY:
        if plane.crs.is_engineering:
            raise _not_on_earth(printable(path), plane.crs)
        if dst_crs is not None and not is_wgs84(output_crs(plane, dst_crs)):
            raise UsageError(f"a {suffix} file is always in WGS 84; leave out --dst-crs, or write .geojson")
        return WGS84.srs
    if suffix == ".svg":
        if dst_crs is not None and output_crs(plane, dst_crs).is_geographic:
            raise UsageError("an SVG is drawn on a plane; leave out --dst-crs, or give a projected CRS")
        return dst_crs or "work"
    return dst_crs


def in_lonlat(layer: Layer, target: str) -> Layer:
    """Polygons in WGS 84, cut at ±180°."""
    if layer.crs.is_engineering:
        raise _not_on_earth(target, layer.crs)
    shapes = layer.shapes
    if layer.crs.is_projected:
        shapes = shapely.segmentize(shapes, LONGEST_EDGE / layer.crs.axis_info[0].unit_conversion_factor)
    shapes = shapely.transform(shapes, lambda xy: reproject(xy, layer.crs, WGS84))
    return layer.with_shapes(antimeridian.cut(shapes, antimeridian.short_way), WGS84)


def on_paper(layer: Layer) -> Layer:
    """Polygons in degrees, on the equal-area plane that suits them."""
    present = layer.shapes[shapely.is_geometry(layer.shapes) & ~shapely.is_empty(layer.shapes)]
    plane = plane_to_show(choose_plane(present, layer.crs))
    return layer.with_shapes(onto_plane(layer.shapes, layer.crs, plane), plane.crs)


def _not_on_earth(target: str, crs: pyproj.CRS) -> OutputError:
    return OutputError(
        f"cannot write {target}: its format needs longitudes and latitudes, and {crs.name!r} has no "
        "place on Earth; write .geojson or .gpkg"
    )
