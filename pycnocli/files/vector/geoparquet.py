"""Read GeoParquet, for which pyogrio's GDAL has no driver."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import numpy as np
import shapely
import shapely.geometry

from pycnocli.errors import InputError, Notices, listing
from pycnocli.files.parquet import read_parquet
from pycnocli.files.vector.gdal import Features
from pycnocli.files.vector.layer import records_from_columns
from pycnocli.text import quoted

_UNDECLARED = ("geometry", "geom", "the_geom", "wkb_geometry", "wkb", "wkt")


def read_features(file: bytes | Path, source: str, notices: Notices) -> Features:
    columns, types, geo = read_parquet(file, source)
    try:
        about = geo["columns"] if geo else _undeclared(columns, source)
        primary = geo["primary_column"] if geo else next(iter(about))
        wkb = np.array([_wkb(cell, about[primary].get("encoding")) for cell in columns[primary]], object)
        crs = about[primary].get("crs", "OGC:CRS84")
        # Boxes that index the old geometry would be untrue of the new.
        boxes = {path[0] for path in about[primary].get("covering", {}).get("bbox", {}).values()}
    except (TypeError, ValueError, LookupError, AttributeError, shapely.errors.ShapelyError):
        raise InputError(
            f"{source} has geometry in a form that cannot be read; save it as GeoParquet with WKB"
        ) from None
    if others := [name for name in about if name != primary]:
        notices.warn(
            f"{source} has several geometry columns; used {quoted(primary)}, "
            f"and left out {listing(map(quoted, others))}"
        )
    names = [name for name in columns if name not in about and name not in boxes]
    records = records_from_columns(names, [columns[name] for name in names], len(wkb))
    crs = json.dumps(crs) if isinstance(crs, dict) else crs
    return Features(records, wkb, crs, {name: types[name] for name in names})


def _undeclared(columns: dict[str, list[Any]], source: str) -> dict[str, dict[str, Any]]:
    """Databases export plain Parquet, with WKB or WKT in a column of the usual name."""
    for name in columns:
        if name.casefold() in _UNDECLARED:
            return {name: {"crs": None}}
    raise InputError(f"{source} has no geometry; a table of counts goes with --table")


def _wkb(cell: Any, encoding: str | None) -> bytes | None:
    if cell is None or isinstance(cell, bytes):
        return cell
    if isinstance(cell, str):
        return shapely.from_wkt(cell).wkb
    return shapely.geometry.shape({"type": encoding, "coordinates": _positions(cell)}).wkb


def _positions(nested: Any) -> Any:
    """GeoArrow's coordinates as GeoJSON's."""
    if isinstance(nested, dict):
        return nested["x"], nested["y"]
    return list(map(_positions, nested)) if isinstance(nested, list) else nested
