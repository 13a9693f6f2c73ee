"""Small maps for the tests of the file layer, written without pycnocli."""

from __future__ import annotations

import json
import warnings
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pyproj
import shapely

from pycnocli.errors import Notices
from pycnocli.files.vector.layer import Layer
from pycnocli.files.vector.read import read_layer

NAMES = ["Zagreb", "Šibenik", "Split"]
COUNTS = [100, 2500, 30]
BOXES = [shapely.box(15 + i, 45, 16 + i, 46) for i in range(3)]


def ring(west: float = 15, south: float = 45, side: float = 1) -> list[list[float]]:
    east, north = west + side, south + side
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def polygon(*rings: Any) -> dict[str, Any]:
    return {"type": "Polygon", "coordinates": list(rings or [ring()])}


def feature(geometry: Any, **properties: Any) -> dict[str, Any]:
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def collection(features: list[Any] | None = None, **members: Any) -> dict[str, Any]:
    if features is None:
        features = [feature(polygon(ring(15 + i)), name=NAMES[i], pop=COUNTS[i]) for i in range(3)]
    return {"type": "FeatureCollection", **members, "features": features}


def save_json(path: Path, document: Any, encoding: str = "utf-8") -> Path:
    path.write_bytes(json.dumps(document, ensure_ascii=False).encode(encoding))
    return path


def frame(shapes: Any = BOXES, crs: Any = 4326, **columns: Any) -> gpd.GeoDataFrame:
    columns = columns or {"name": NAMES[: len(shapes)], "pop": COUNTS[: len(shapes)]}
    return gpd.GeoDataFrame(columns, geometry=list(shapes), crs=crs)


def save(path: Path, table: gpd.GeoDataFrame | None = None, **options: Any) -> Path:
    if path.suffix == ".fgb":
        options["SPATIAL_INDEX"] = "NO"
    with warnings.catch_warnings(action="ignore"):
        (frame() if table is None else table).to_file(path, **options)
    return path


def read(path: Path | str, **options: Any) -> tuple[Layer, str]:
    """A layer, and all the warnings about it."""
    notices = Notices()
    return read_layer(str(path), notices=notices, **options), "\n".join(notices.messages)


def layer_of(**columns: list[Any]) -> Layer:
    records = [
        {"properties": dict(zip(columns, row, strict=True))} for row in zip(*columns.values(), strict=True)
    ]
    shapes = np.array([shapely.box(i, 0, i + 1, 1) for i in range(len(records))])
    return Layer("map.geojson", shapes, pyproj.CRS(4326), records)


def assert_is_the_usual_map(layer: Layer) -> None:
    assert layer.values("name") == NAMES
    assert layer.values("pop") == COUNTS
    assert shapely.equals(layer.shapes, BOXES).all()
    assert layer.crs.to_epsg() == 4326
