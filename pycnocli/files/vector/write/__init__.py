"""Write a layer in the format that its file name asks for."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import shapely

from pycnocli.errors import Notices, OutputError
from pycnocli.files.crs import is_wgs84
from pycnocli.files.sources import source_name
from pycnocli.files.vector.geometries import named
from pycnocli.files.vector.layer import Layer
from pycnocli.files.vector.write import geojson, kml, svg, topojson
from pycnocli.files.vector.write.gdal import DRIVERS, write_with_gdal
from pycnocli.files.vector.write.markup import Style
from pycnocli.files.vector.write.required_crs import LONLAT_ONLY, in_lonlat, on_paper
from pycnocli.options.cartogram import CartogramOptions

__all__ = ["Style", "write_layer"]

SEPARATORS = {".geojsonl": b"", ".geojsons": b"\x1e"}  # the second is RFC 8142's


def write_layer(
    layer: Layer,
    path: Path,
    final_name: Path | str,
    notices: Notices,
    style: Style | None = None,
    tolerance: float = CartogramOptions.tolerance,
) -> None:
    """Write to `path` what will be called `final_name`: GeoJSON, unless its extension is another format's.

    A format that rounds coordinates keeps each area well within `tolerance`.
    """
    target = "standard output" if str(final_name) == "-" else source_name(final_name)
    suffix, style = Path(final_name).suffix.lower(), style or Style()
    if suffix in LONLAT_ONLY and not is_wgs84(layer.crs):
        layer = in_lonlat(layer, target)
    elif suffix == ".svg" and layer.crs.is_geographic:
        layer = on_paper(layer)
    layer = _checked(layer, target)
    lines: Iterable[bytes]
    if suffix in DRIVERS:
        return write_with_gdal(layer, path, Path(final_name), notices)
    if suffix == ".parquet":
        from pycnocli.files.vector.write.parquet import write_parquet

        return write_parquet(layer, path, target, notices)
    if suffix == ".svg":
        lines = svg.drawing(layer, style, tolerance)
    elif suffix == ".kml":
        lines = kml.document(layer, style, Path(final_name).stem, target, notices)
    else:
        geojson.warn_of_infinities(layer, target, notices)
        if suffix == ".topojson":
            lines = topojson.topology(layer, Path(final_name).stem, tolerance)
        elif suffix in SEPARATORS:
            lines = geojson.sequence(layer, SEPARATORS[suffix])
        else:
            lines = geojson.collection(layer)
    with path.open("wb") as stream:
        return stream.writelines(lines)


def _checked(layer: Layer, target: str) -> Layer:
    points, owner = shapely.get_coordinates(layer.shapes, return_index=True)
    if not np.isfinite(points).all():
        lost = named(layer.labels(), owner[~np.isfinite(points).all(axis=1)])
        raise OutputError(
            f"cannot write {target}: there are no coordinates in {layer.crs.name} for {lost}; "
            "choose another CRS, such as --dst-crs work"
        )
    # RFC 7946 and KML want outer rings counterclockwise. GDAL turns them back for a Shapefile.
    shapes = shapely.orient_polygons(layer.shapes, exterior_cw=False)
    shapes[shapely.is_empty(shapes)] = None
    return layer.with_shapes(shapes, layer.crs)
