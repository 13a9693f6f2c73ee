"""Write a GeoPackage, FlatGeobuf or Shapefile, whose columns each have one type and a limited name."""

from __future__ import annotations

import base64
import datetime
import io
import json
import os
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from pycnocli.errors import Notices, OutputError, listing
from pycnocli.files.column_names import DBF_NAME_BYTES, cut, free_name
from pycnocli.files.crs import exact_code
from pycnocli.files.scratch import NO_ROOM, no_room, temporary_folder
from pycnocli.files.vector.gdal import configured, gdal_errors, reason
from pycnocli.files.vector.layer import Layer
from pycnocli.files.vector.shapefile import is_cut_short
from pycnocli.text import printable, quoted

DRIVERS = {".gpkg": "GPKG", ".fgb": "FlatGeobuf", ".shp": "ESRI Shapefile"}

# One date for every file, so that the same map gives the same bytes.
_DATE = "2000-01-01"
_DBF_TEXT_BYTES = 254
# GDAL reads a wider field of a .dbf back as floats.
_DBF_INTEGERS = range(-(10**17) + 1, 10**18)
_INT64 = range(-(2**63), 2**63)
# GDAL gives a time zone as this plus its offset in quarters of an hour, and 0 for none.
GDAL_UTC = 100

# What a format cannot hold as it is, and the columns concerned.
Losses = defaultdict[str, list[str]]


@dataclass(frozen=True)
class Field:
    values: NDArray[Any]
    null: NDArray[np.bool_] | None = None
    zones: NDArray[np.int64] | None = None


def as_text(value: Any) -> str:
    """The usual spelling of a value for which a format has no type."""
    if isinstance(value, bytes):
        return base64.b64encode(value).decode()
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, dict | list | bool):
        return json.dumps(value, ensure_ascii=False, default=as_text)
    return str(value)


def write_with_gdal(layer: Layer, path: Path, final: Path, notices: Notices) -> None:
    import pyogrio.raw

    suffix, target = final.suffix.lower(), printable(final)
    fields, id_column = typed_fields(layer, suffix, target, notices)
    options = {
        ".gpkg": {"FID": id_column or free_name("fid", fields), "GEOMETRY_NAME": free_name("geom", fields)},
        ".fgb": {"SPATIAL_INDEX": "NO"},  # an index would reorder the features
        ".shp": {"DBF_DATE_LAST_UPDATE": _DATE},
    }[suffix]
    geometry_type = _geometry_type(layer, suffix, target)
    code = exact_code(layer.crs)
    with _destination(path, final) as destination, configured(OGR_CURRENT_DATE=f"{_DATE}T00:00:00.000Z"):
        try:
            pyogrio.raw.write(
                destination,
                shapely.to_wkb(layer.shapes),
                [field.values for field in fields.values()],
                list(fields),
                field_mask=[field.null for field in fields.values()],
                gdal_tz_offsets={name: f.zones for name, f in fields.items() if f.zones is not None},
                layer=_layer_name(final),
                driver=DRIVERS[suffix],
                geometry_type=geometry_type,
                crs=":".join(code) if code else layer.crs.to_wkt(),
                encoding="UTF-8",
                layer_options=options,
            )
        except gdal_errors() as error:
            if isinstance(destination, Path) and any(os.strerror(each) in str(error) for each in NO_ROOM):
                raise no_room(destination.parent.parent) from None
            written = destination if isinstance(destination, Path) else path
            raise OutputError(f"cannot write {target}: {reason(error, written)}") from None


def typed_fields(
    layer: Layer, suffix: str, target: str, notices: Notices
) -> tuple[dict[str, Field], str | None]:
    """The columns as a format with types can hold them, and the one that can serve as a GeoPackage's ids."""
    losses: Losses = defaultdict(list)
    columns, id_column = _columns(layer, suffix, losses)
    fields = {name: _field(name, *column, suffix == ".shp", losses) for name, column in columns.items()}
    for loss, names in losses.items():
        notices.warn(f"{target} {loss}: {listing(names)}; GeoJSON keeps everything as it is")
    return fields, id_column


@contextmanager
def _destination(path: Path, final: Path) -> Iterator[io.BytesIO | Path]:
    """Somewhere for GDAL to write, from where the result is copied to `path`.

    GDAL can overlook a full disk, and pyogrio takes a "!" in a path for part of a URL.
    """
    if final.suffix.lower() != ".shp":
        yield (memory := io.BytesIO())
        path.write_bytes(memory.getbuffer())
        return
    with temporary_folder(for_gdal=True) as scratch:
        yield (shp := scratch / "map.shp")
        if any(map(is_cut_short, scratch.iterdir())):
            raise no_room(scratch.parent)
        parts = {part.suffix: part.read_bytes() for part in sorted(scratch.iterdir())}
    for suffix, content in parts.items():
        ending = suffix.upper() if final.suffix.isupper() else suffix
        (path if suffix == shp.suffix else path.with_suffix(ending)).write_bytes(content)


def _layer_name(final: Path) -> str:
    name = printable(final.stem)
    is_reserved = not name[0].isalnum() or name.lower().startswith(("gpkg", "sqlite_"))
    return f"layer_{name}" if is_reserved else name


def _geometry_type(layer: Layer, suffix: str, target: str) -> str:
    kinds = {shape.geom_type for shape in layer.shapes if shape is not None}
    families = {kind.removeprefix("Multi") for kind in kinds}
    if suffix == ".shp" and (len(families) > 1 or "GeometryCollection" in kinds):
        raise OutputError(
            f"cannot write {target}: a Shapefile holds one kind of geometry, not {listing(sorted(kinds))}; "
            "write GeoJSON or a GeoPackage"
        )
    return max(kinds, key=len) if len(families) == 1 else "Unknown"


def _columns(
    layer: Layer, suffix: str, losses: Losses
) -> tuple[dict[str, tuple[list[Any], str]], str | None]:
    """Each column's values and declared type under a name that fits, and the column of GeoPackage ids."""
    size = DBF_NAME_BYTES if suffix == ".shp" else None
    names = layer.column_names()
    fitting = [name for name in names if name == cut(name, size or len(name) * 4)]
    columns: dict[str, tuple[list[Any], str]] = {}
    for name in names:
        # A name that has to change must not take one that need not.
        stays = name in fitting and name and free_name(name, columns) == name
        new = name if stays else free_name(cut(name, 1024) or "field", [*columns, *fitting], size)
        if new != name:
            losses["has other names for some columns"].append(f"{quoted(name)} as {quoted(new)}")
        columns[new] = layer.values(name), layer.field_types.get(name, "")

    ids = layer.ids()
    if all(each is None for each in ids) or (layer.id_name == "fid" and ids == list(range(1, len(ids) + 1))):
        return columns, None
    # A GeoPackage is read in the order of its ids, so only rising ones can serve as such.
    is_key = all(type(each) is int and 0 <= each < 2**63 for each in ids) and all(
        a < b for a, b in pairwise(ids)
    )
    if layer.id_name in names and layer.values(layer.id_name) == ids:
        return columns, None
    id_name = free_name(layer.id_name, columns, size)
    return {id_name: (ids, ""), **columns}, id_name if is_key else None


def _field(name: str, values: list[Any], declared: str, is_dbf: bool, losses: Losses) -> Field:
    """A column as the array from which pyogrio infers the right field type."""
    present = [value for value in values if value is not None]
    null = np.array([value is None for value in values], dtype=bool)
    kinds = set(map(type, present))

    def filled(dtype: str) -> Field:
        return Field(np.array([0 if value is None else value for value in values], dtype=dtype), null)

    if declared in ("bool", "int16", "int32") or (declared == "float32" and not is_dbf):
        return filled(declared)
    if kinds == {bool}:
        return filled("bool")
    if kinds == {int} or (not kinds and declared == "int64"):
        if all(value in (_DBF_INTEGERS if is_dbf else _INT64) for value in present):
            return filled("int64")
    elif (kinds and kinds <= {int, float}) or (not kinds and declared.startswith("float")):
        if all(isinstance(value, float) or abs(value) <= 2**53 for value in present):
            # A .dbf has 24 characters for a float, 15 of them decimals.
            if is_dbf and any(value == value and float(f"{value:.15f}"[:24]) != value for value in present):
                losses["rounds numbers to 15 decimals and 24 characters in"].append(quoted(name))
            return filled("float64")
    elif declared == "datetime64[D]" or (declared.startswith("datetime64") and not is_dbf):
        try:
            return _dates(values, declared)
        except (TypeError, ValueError):
            pass

    if kinds - {str} or declared.startswith("datetime64"):
        losses["holds as text what it has no type for, in"].append(quoted(name))
    texts = [None if value is None else as_text(value).encode(errors="replace").decode() for value in values]
    if is_dbf and (short := [text and cut(text, _DBF_TEXT_BYTES) for text in texts]) != texts:
        losses[f"cuts text to {_DBF_TEXT_BYTES} bytes in"].append(quoted(name))
        texts = short
    return Field(np.array(texts, dtype=object))


def _dates(texts: list[str | None], dtype: str) -> Field:
    moments = [None if text is None else datetime.datetime.fromisoformat(text) for text in texts]
    offsets = [None if moment is None else moment.utcoffset() for moment in moments]
    zones = [
        0 if offset is None else GDAL_UTC + offset // datetime.timedelta(minutes=15) for offset in offsets
    ]
    local = [None if moment is None else moment.replace(tzinfo=None) for moment in moments]
    return Field(np.array(local, dtype=dtype), zones=np.array(zones) if any(zones) else None)
