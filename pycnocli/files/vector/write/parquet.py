"""GeoParquet 1.1, with the geometry as WKB. Importing this module imports pyarrow."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np
import pyarrow
import pyarrow.parquet
import shapely

from pycnocli.errors import Notices
from pycnocli.files.column_names import free_name
from pycnocli.files.vector.layer import Layer
from pycnocli.files.vector.write.gdal import GDAL_UTC, Field, typed_fields


def write_parquet(layer: Layer, path: Path, target: str, notices: Notices) -> None:
    fields, _ = typed_fields(layer, ".parquet", target, notices)
    columns = {name: _array(field) for name, field in fields.items()}
    geometry = free_name("geometry", columns)
    columns[geometry] = pyarrow.array(shapely.to_wkb(layer.shapes, flavor="iso"), pyarrow.binary())
    kinds = sorted({shape.geom_type for shape in layer.shapes if shape is not None})
    details = {"encoding": "WKB", "geometry_types": kinds, "crs": layer.crs.to_json_dict()}
    if kinds:
        details["bbox"] = shapely.total_bounds(layer.shapes).tolist()
    geo = {"version": "1.1.0", "primary_column": geometry, "columns": {geometry: details}}
    with path.open("wb") as stream:
        pyarrow.parquet.write_table(pyarrow.table(columns, metadata={"geo": json.dumps(geo)}), stream)


def _array(field: Field) -> pyarrow.Array:
    if field.zones is not None:  # a column has one time zone
        offsets = np.where(field.zones > 0, field.zones - GDAL_UTC, 0) * np.timedelta64(15, "m")
        return pyarrow.array(
            (field.values - offsets).astype("datetime64[us]"), pyarrow.timestamp("us", "UTC")
        )
    return pyarrow.array(field.values, pyarrow.string() if field.values.dtype == object else None, field.null)
