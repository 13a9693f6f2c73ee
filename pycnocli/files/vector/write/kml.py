"""KML, with a placemark for each feature and the columns as typed data."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import orjson
import shapely

from pycnocli.errors import Notices
from pycnocli.files.vector.layer import Layer
from pycnocli.files.vector.write.gdal import Field, as_text, typed_fields
from pycnocli.files.vector.write.markup import Style, escaped, names_of

FILL, LINE, OPACITY = "#d9dee4", "#3c4450", "cc"


def document(layer: Layer, style: Style, name: str, target: str, notices: Notices) -> Iterator[bytes]:
    """The layer must be in WGS 84."""
    fields, _ = typed_fields(layer, ".kml", target, notices)
    columns = {escaped(title): _cells(field) for title, field in fields.items()}
    fills = style.fills or [FILL] * len(layer)
    yield (
        '<?xml version="1.0" encoding="UTF-8"?>\n<kml xmlns="http://www.opengis.net/kml/2.2">\n<Document>\n'
        f"<name>{escaped(style.title or name)}</name>\n"
        + "".join(map(_style, dict.fromkeys(fills)))
        + '<Schema name="columns" id="columns">\n'
        + "".join(
            f'<SimpleField name="{escaped(t)}" type="{_type(field)}"/>\n' for t, field in fields.items()
        )
        + "</Schema>\n"
    ).encode()
    for row, (shape, label, fill) in enumerate(zip(layer.shapes, names_of(layer), fills, strict=True)):
        data = "".join(
            f'<SimpleData name="{title}">{escaped(as_text(cells[row]))}</SimpleData>'
            for title, cells in columns.items()
            if cells[row] is not None
        )
        yield (
            f"<Placemark><name>{escaped(label)}</name><styleUrl>#fill-{fill[1:]}</styleUrl>"
            f'<ExtendedData><SchemaData schemaUrl="#columns">{data}</SchemaData></ExtendedData>'
            f"{_geometry(shape)}</Placemark>\n"
        ).encode()
    yield b"</Document>\n</kml>\n"


def _cells(field: Field) -> list[Any]:
    nulls = np.zeros(len(field.values), bool) if field.null is None else field.null
    return [None if null else cell for cell, null in zip(field.values.tolist(), nulls.tolist(), strict=True)]


def _type(field: Field) -> str:
    kind = field.values.dtype.kind
    if kind == "i":  # KML's has 32 bits, and a double holds 53
        largest = np.abs(field.values.astype(float)).max(initial=0)
        return "int" if largest < 2**31 else "double" if largest < 2**53 else "string"
    return {"b": "bool", "f": "double"}.get(kind, "string")


def _style(fill: str) -> str:
    return (
        f'<Style id="fill-{fill[1:]}"><LineStyle><color>ff{_bgr(LINE)}</color></LineStyle>'
        f"<PolyStyle><color>{OPACITY}{_bgr(fill)}</color></PolyStyle></Style>\n"
    )


def _bgr(colour: str) -> str:
    return colour[5:7] + colour[3:5] + colour[1:3]


def _geometry(shape: shapely.Geometry | None) -> str:
    if shape is None or shape.is_empty:
        return ""
    if isinstance(shape, shapely.Polygon):
        shell, *holes = (
            f"<LinearRing>{_coordinates(ring)}</LinearRing>" for ring in shapely.get_rings(shape)
        )
        inner = "".join(f"<innerBoundaryIs>{hole}</innerBoundaryIs>" for hole in holes)
        return f"<Polygon><outerBoundaryIs>{shell}</outerBoundaryIs>{inner}</Polygon>"
    if isinstance(shape, shapely.Point):
        return f"<Point>{_coordinates(shape)}</Point>"
    if isinstance(shape, shapely.LineString):
        return f"<LineString><tessellate>1</tessellate>{_coordinates(shape)}</LineString>"
    return f"<MultiGeometry>{''.join(map(_geometry, shape.geoms))}</MultiGeometry>"


def _coordinates(shape: shapely.Geometry) -> str:
    text = orjson.dumps(shapely.get_coordinates(shape), option=orjson.OPT_SERIALIZE_NUMPY).decode()
    return f"<coordinates>{text[2:-2].replace('],[', ' ')}</coordinates>"
