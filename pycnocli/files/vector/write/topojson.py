"""TopoJSON, in which each border is held once, and outer rings run clockwise as d3-geo and Vega need."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import orjson
import shapely

from pycnocli.borders.arcs import Borders, weld
from pycnocli.files.vector.geometries import Shapes
from pycnocli.files.vector.layer import Layer
from pycnocli.files.vector.write.geojson import crs_member, dumps
from pycnocli.files.vector.write.rounding import rounded
from pycnocli.kernels import Flags, Floats
from pycnocli.plane.plane import is_lonlat

# Of a quantised coordinate. The format wants 32-bit integers, for the steps between them too.
BITS = (18, 21, 24, 27, 30)
LARGEST_SLIVER = 0.01  # steradians; a larger area of the wrong sign is that of a polygon round a pole


def topology(layer: Layer, name: str, tolerance: float) -> Iterator[bytes]:
    """One object, called `name`, with a feature or an arc to a line."""
    shapes, grid = _quantised(layer.shapes, tolerance)
    arcs = _Arcs(shapes, grid, is_lonlat(layer.crs))
    header: dict[str, Any] = {"type": "Topology", **crs_member(layer.crs)}
    header |= {
        key: value for key, value in layer.members.items() if key not in ("transform", "objects", "arcs")
    }
    if not shapely.is_missing(shapes).all():
        header["bbox"] = shapely.total_bounds(layer.shapes).tolist()
    if grid:
        header["transform"] = grid
    yield b'%b,"objects":{%b:{"type":"GeometryCollection","geometries":[\n' % (
        dumps(header)[:-1],
        dumps(name),
    )
    yield b",\n".join(
        dumps({key: value for key, value in record.items() if key != "arcs"} | arcs.geometry(shape))
        for record, shape in zip(layer.records, shapes, strict=True)
    )
    yield b'\n]}},"arcs":[\n'
    yield b",\n".join(orjson.dumps(arc, option=orjson.OPT_SERIALIZE_NUMPY) for arc in arcs.written())
    yield b"\n]}\n"


def _quantised(shapes: Shapes, tolerance: float) -> tuple[Shapes, dict[str, list[float]] | None]:
    """In whole steps of a grid, if one will do. Steps are powers of two, so that ±180° stays exact."""
    xy = shapely.get_coordinates(shapes)
    if not len(xy) or not (extent := np.ptp(xy, axis=0).max()):
        return shapes, None
    shapes, scale = rounded(
        shapes, (2.0 ** (bits - math.ceil(math.log2(extent))) for bits in BITS), tolerance
    )
    if scale is None:
        return shapes, None
    corner = shapely.total_bounds(shapes)[:2]
    grid = {"scale": [1 / scale] * 2, "translate": corner.tolist()}
    return shapely.transform(shapes, lambda xy: (xy - corner) * scale), grid


class _Arcs:
    """The arcs of some shapes, whose geometries must then be asked for in order."""

    def __init__(self, shapes: Shapes, grid: dict[str, list[float]] | None, in_degrees: bool) -> None:
        self._kind = np.int64 if grid else np.float64
        self._arcs: list[Floats] = []
        polygons = [polygon for shape in shapes for polygon in _polygons(shape)]
        rings: list[list[int]] = []
        starts = [0]
        if polygons:
            borders = weld(np.array(polygons))
            self._arcs = np.split(borders.xy, borders.arc_start[1:-1])
            xy = borders.xy * grid["scale"] + grid["translate"] if grid else borders.xy
            stays = _inverted_on_sphere(borders.moved(xy)) & in_degrees
            anticlockwise = np.split(borders.ring_arcs, borders.ring_start[1:-1])
            rings = [
                (ring if stay else ~ring[::-1]).tolist()
                for ring, stay in zip(
                    anticlockwise, np.repeat(stays, np.diff(borders.part_start)), strict=True
                )
            ]
            starts = borders.part_start.tolist()
        self._polygons = (rings[first:last] for first, last in pairwise(starts))

    def geometry(self, shape: shapely.Geometry | None) -> dict[str, Any]:
        if shape is None:
            return {"type": None}
        kind = shape.geom_type
        if kind.endswith("Point"):
            xy = shapely.get_coordinates(shape).astype(self._kind).tolist()
            return {"type": kind, "coordinates": xy[0] if kind == "Point" else xy}
        if kind == "Polygon":
            return {"type": kind, "arcs": next(self._polygons)}
        if kind in ("LineString", "LinearRing"):
            self._arcs.append(shapely.get_coordinates(shape))
            return {"type": "LineString", "arcs": [len(self._arcs) - 1]}
        members = [self.geometry(member) for member in shape.geoms if not member.is_empty]
        if kind == "GeometryCollection":
            return {"type": kind, "geometries": members}
        return {"type": kind, "arcs": [member["arcs"] for member in members]}

    def written(self) -> Iterator[np.ndarray]:
        """A quantised arc holds its first point, and then the steps."""
        for arc in self._arcs:
            yield arc if self._kind is np.float64 else np.diff(arc, axis=0, prepend=0).astype(np.int64)


def _inverted_on_sphere(lonlat: Borders) -> Flags:
    """The slivers that run the other way once their edges are great circles, as they are for d3-geo.

    Wound like the rest, such a polygon would be drawn as all of the globe but itself.
    """
    lon, lat = np.radians(lonlat.xy).T
    sine, cosine, turn = np.sin(lat / 2 + np.pi / 4), np.cos(lat / 2 + np.pi / 4), np.diff(lon)
    both = sine[:-1] * sine[1:]
    # Cagnoli's formula, for the triangle of each edge and the south pole; positive if clockwise.
    triangles = 2 * np.arctan2(both * np.sin(turn), cosine[:-1] * cosine[1:] + both * np.cos(turn))
    by_arc = np.add.reduceat(triangles * lonlat.is_edge[:-1], lonlat.arc_start[:-1])
    arcs, sign, _ = lonlat.uses()
    areas = np.add.reduceat(sign * by_arc[arcs], lonlat.ring_start[lonlat.part_start[:-1]])
    return (areas > 0) & (areas < LARGEST_SLIVER)


def _polygons(shape: shapely.Geometry | None) -> Iterator[shapely.Polygon]:
    if isinstance(shape, shapely.Polygon) and not shape.is_empty:
        yield shape
    for member in getattr(shape, "geoms", ()):
        yield from _polygons(member)
