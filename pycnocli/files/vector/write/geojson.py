"""GeoJSON, as a collection or as a sequence of features."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import orjson
import pyproj
import shapely
import shapely.geometry
from shapely import GeometryType

from pycnocli.errors import Notices, listing
from pycnocli.files.crs import exact_code, is_wgs84
from pycnocli.files.vector.geometries import Shapes
from pycnocli.files.vector.layer import Layer
from pycnocli.files.vector.write.gdal import as_text
from pycnocli.text import quoted


def collection(layer: Layer) -> Iterator[bytes]:
    """A FeatureCollection with a feature to a line, for grep and diff."""
    header = {"type": "FeatureCollection", **crs_member(layer.crs), **layer.members}
    yield dumps(header)[:-1] + b',"features":['
    for number, feature in enumerate(_features(layer)):
        yield (b",\n" if number else b"\n") + feature
    yield b"\n]}\n"


def sequence(layer: Layer, separator: bytes) -> Iterator[bytes]:
    """Features alone, each on a line that begins with the separator."""
    return (b"%b%b\n" % (separator, feature) for feature in _features(layer))


def _features(layer: Layer) -> Iterator[bytes]:
    for record, geometry in zip(layer.records, _geometries(layer.shapes), strict=True):
        # Every float is written with the fewest digits that read back as exactly that float.
        coordinates = orjson.dumps(geometry, option=orjson.OPT_SERIALIZE_NUMPY)
        yield b'%b,"geometry":%b}' % (dumps({"type": "Feature", **record})[:-1], coordinates)


def crs_member(crs: pyproj.CRS) -> dict[str, Any]:
    if is_wgs84(crs):
        return {}
    code = exact_code(crs)
    name = "urn:ogc:def:crs:{}::{}".format(*code) if code else crs.to_wkt()
    return {"crs": {"type": "name", "properties": {"name": name}}}


def _geometries(shapes: Shapes) -> Iterator[dict[str, Any] | None]:
    """GeoJSON geometries, in which the rings of polygons are views of one array."""
    kinds = shapely.get_type_id(shapes)
    polygonal = np.isin(kinds, (GeometryType.POLYGON, GeometryType.MULTIPOLYGON))
    parts, part_shape = shapely.get_parts(np.where(polygonal, shapes, np.array(None)), return_index=True)
    filled = ~shapely.is_empty(parts)
    rings, ring_part = shapely.get_rings(parts[filled], return_index=True)
    points, point_ring = shapely.get_coordinates(rings, return_index=True)
    ring_points = _grouped(points, point_ring, len(rings))
    part_rings = _grouped(ring_points, ring_part, int(filled.sum()))
    shape_parts = _grouped(part_rings, part_shape[filled], len(shapes))
    for shape, kind, coordinates in zip(shapes, kinds.tolist(), shape_parts, strict=True):
        if kind == GeometryType.POLYGON:
            yield {"type": "Polygon", "coordinates": coordinates[0]}
        elif kind == GeometryType.MULTIPOLYGON:
            yield {"type": "MultiPolygon", "coordinates": coordinates}
        else:
            yield None if shape is None else shapely.geometry.mapping(shape)


def _grouped(items: Any, owner: Any, groups: int) -> list[Any]:
    edges = np.searchsorted(owner, np.arange(groups + 1)).tolist()
    return [items[start:end] for start, end in pairwise(edges)]


def dumps(value: Any) -> bytes:
    try:
        return orjson.dumps(value, default=as_text, option=orjson.OPT_SERIALIZE_NUMPY)
    except orjson.JSONEncodeError:  # an integer beyond 64 bits, or half a surrogate pair
        text = json.dumps(_finite(value), default=as_text, separators=(",", ":"), ensure_ascii=False)
        return text.encode(errors="backslashreplace")


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def warn_of_infinities(layer: Layer, target: str, notices: Notices) -> None:
    columns = {
        name: None
        for record in layer.records
        for name, value in (record["properties"] or {}).items()
        if isinstance(value, float) and math.isinf(value)
    }
    if columns:
        notices.warn(f"JSON has no infinity, so {target} has null for it in {listing(map(quoted, columns))}")
