"""Read GeoJSON without GDAL, which is slow to load, retypes properties and follows links."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import chain
from operator import itemgetter
from typing import Any

import numpy as np
import shapely
import shapely.geometry
from numpy.typing import NDArray

from pycnocli.errors import InputError, Notices
from pycnocli.files.vector.geometries import Shapes, check_finite, warn_of_closing, warn_of_flattening
from pycnocli.files.vector.layer import Record

_GEOMETRY_TYPES = ("Point", "MultiPoint", "LineString", "MultiLineString", "Polygon", "MultiPolygon",
                   "GeometryCollection")  # fmt: skip
# Members (some of them JSON-FG's) that describe the old geometry or the old file, and
# would be untrue of the output.
_NOT_KEPT_ON_FEATURE = frozenset({"type", "geometry", "bbox", "crs", "place", "coordRefSys"})
_NOT_KEPT_ON_COLLECTION = _NOT_KEPT_ON_FEATURE.union(
    ("features", "name", "conformsTo", "xy_coordinate_resolution", "z_coordinate_resolution")
)
_MALFORMED = (TypeError, ValueError, LookupError, AttributeError, OverflowError, shapely.errors.ShapelyError)


def as_collection(documents: list[Any], source: str) -> dict[str, Any]:
    """One FeatureCollection, from that or from features or geometries in a list or on lines."""
    items = documents[0] if len(documents) == 1 and isinstance(documents[0], list) else documents
    features: list[Any] = []
    for item in items:
        kind = item.get("type") if isinstance(item, dict) else None
        if _is_collection(item):
            features += item["features"]
        elif kind == "Feature":
            features.append(item)
        elif kind in _GEOMETRY_TYPES:
            features.append({"geometry": item, "properties": {}})
        else:
            raise InputError(f"{source} is JSON, but not GeoJSON or TopoJSON: it has no features")
    first = items[0] if items else {}
    if any(item.get("crs") != first.get("crs") for item in items):
        raise InputError(f"{source} strings together GeoJSON in different CRSs; convert them to one")
    return {**(first if "features" in first else {"crs": first.get("crs")}), "features": features}


def wrapped_collections(documents: list[Any]) -> dict[str, dict[str, Any]]:
    """The collections in an object that is not GeoJSON itself, by the keys that lead to them."""
    wrapper = documents[0]
    if len(documents) > 1 or not isinstance(wrapper, dict) or _is_geojson(wrapper):
        return {}
    found = {}
    for key, member in wrapper.items():
        if _is_collection(member):
            found[key] = {"crs": wrapper.get("crs"), **member}
        elif isinstance(member, list) and member and all(map(_is_collection, member)):
            found |= {f"{key}/{k}": {"crs": wrapper.get("crs"), **each} for k, each in enumerate(member, 1)}
        else:
            found |= {f"{key}/{name}": each for name, each in wrapped_collections([member]).items()}
    return found


def _is_collection(item: Any) -> bool:
    return isinstance(item, dict) and isinstance(item.get("features"), list)


def _is_geojson(item: dict[str, Any]) -> bool:
    return _is_collection(item) or item.get("type") in ("Feature", "Topology", *_GEOMETRY_TYPES)


def has_polygons(item: Any) -> bool:
    """Whether any GeoJSON or TopoJSON object, or list of them, holds a polygon."""
    if isinstance(item, list):
        return any(map(has_polygons, item))
    return isinstance(item, dict) and (
        item.get("type") in ("Polygon", "MultiPolygon")
        or any(has_polygons(item.get(key)) for key in ("features", "geometry", "geometries"))
    )


def collection_members(collection: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in collection.items() if key not in _NOT_KEPT_ON_COLLECTION}


def split_features(features: list[Any], source: str) -> tuple[list[Record], list[Any]]:
    """Each feature's record, and its geometry member."""
    records, geometries = [], []
    for number, feature in enumerate(features, 1):
        if not isinstance(feature, dict) or not isinstance(feature.get("properties") or {}, dict):
            raise InputError(f"{source}: feature {number} is not a GeoJSON feature with named properties")
        record = {key: value for key, value in feature.items() if key not in _NOT_KEPT_ON_FEATURE}
        if not isinstance(record.get("properties"), dict):
            record["properties"] = None
        records.append(record)
        geometries.append(feature.get("geometry"))
    return records, geometries


def legacy_crs(collection: dict[str, Any], source: str, option: str) -> str | None:
    """What the `crs` member of 2008-style GeoJSON names."""
    member = collection.get("crs")
    if not member or isinstance(member, str):
        return member or None
    details = member.get("properties") if isinstance(member, dict) else None
    if isinstance(details, dict):
        if name := details.get("name") or details.get("urn"):
            return str(name)
        if "code" in details:
            return f"EPSG:{details['code']}"
        if code := re.search(r"/epsg/(?:0/)?(\d+)", str(details.get("href")), re.IGNORECASE):
            return f"EPSG:{code[1]}"
    raise InputError(
        f"{source} has a crs member that names no CRS (a link is not followed); give the CRS with {option}"
    )


def build_shapes(geometries: Sequence[Any], source: str, labels: Sequence[str], notices: Notices) -> Shapes:
    """Shapely geometries from GeoJSON's. Polygons, the bulk of any map, are built all at once."""
    shapes = np.full(len(geometries), None, dtype=object)
    is_multi = np.zeros(len(geometries), dtype=bool)
    rings: list[Any] = []
    ring_part: list[int] = []
    part_feature: list[int] = []
    for index, geometry in enumerate(geometries):
        if not geometry:
            continue
        try:
            if geometry["type"] not in ("Polygon", "MultiPolygon"):
                shapes[index] = _other_shape(geometry)
                continue
            is_multi[index] = geometry["type"] == "MultiPolygon"
            parts = geometry["coordinates"] or []
            for part in parts if is_multi[index] else [parts]:
                if filled := [ring for ring in part if len(ring)]:
                    rings += filled
                    ring_part += [len(part_feature)] * len(filled)
                    part_feature.append(index)
        except _MALFORMED:
            raise _malformed(source, labels[index]) from None
    if rings:
        owner = np.array(part_feature)
        parts = shapely.polygons(
            _build_rings(rings, owner[ring_part], source, labels, notices), indices=ring_part
        )
        multi = is_multi[owner]
        shapes[owner[~multi]] = parts[~multi]
        if multi.any():
            shapely.multipolygons(parts[multi], indices=owner[multi], out=shapes)
    return shapes


def _other_shape(geometry: dict[str, Any]) -> shapely.Geometry:
    if geometry["type"] not in _GEOMETRY_TYPES:
        raise ValueError(geometry["type"])
    with np.errstate(invalid="ignore"):
        return shapely.geometry.shape(geometry)


def _build_rings(
    rings: list[Any], ring_feature: NDArray[np.intp], source: str, labels: Sequence[str], notices: Notices
) -> Shapes:
    try:
        points, has_z = _points(rings)
    except _MALFORMED:
        culprit = next(index for index, ring in enumerate(rings) if not _is_ring(ring))
        raise _malformed(source, labels[ring_feature[culprit]]) from None
    if has_z:
        warn_of_flattening(source, notices)
    sizes = np.fromiter(map(len, rings), np.intp, len(rings))
    check_finite(points, np.repeat(ring_feature, sizes), source, labels)
    ends = np.cumsum(sizes)
    unclosed = (points[ends - sizes] != points[ends - 1]).any(axis=1)
    warn_of_closing(source, labels, ring_feature[unclosed], notices)
    # GEOS wants four points. A ring that is padded to four has no area, and goes the way of other slivers.
    extra = np.maximum(unclosed, 4 - sizes)
    points = np.insert(points, np.repeat(ends, extra), points[np.repeat(ends - sizes, extra)], axis=0)
    return shapely.linearrings(points, indices=np.repeat(np.arange(len(rings)), sizes + extra))


def _points(rings: list[Any]) -> tuple[NDArray[np.float64], bool]:
    """The x and y of all positions, and whether any had more."""
    positions = list(chain.from_iterable(rings))
    if set(map(type, positions)) != {list}:
        raise TypeError("a position is not an array")
    has_z = set(map(len, positions)) != {2}
    pairs = map(itemgetter(0, 1), positions) if has_z else positions
    return np.fromiter(chain.from_iterable(pairs), np.float64, 2 * len(positions)).reshape(-1, 2), has_z


def _is_ring(ring: Any) -> bool:
    try:
        _points([ring])
    except _MALFORMED:
        return False
    return True


def _malformed(source: str, label: str) -> InputError:
    return InputError(
        f"{source}: the geometry of {label} is not valid GeoJSON (check its type and the nesting of its "
        "coordinates); mend it, or leave it out with --where"
    )
