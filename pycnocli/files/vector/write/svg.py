"""A drawing with one path for each feature, to edit or to style."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

import numpy as np
import orjson
import shapely

from pycnocli.files.vector.layer import Layer
from pycnocli.files.vector.write.gdal import as_text
from pycnocli.files.vector.write.markup import Style, escaped, names_of
from pycnocli.files.vector.write.rounding import rounded

SIDE = 960  # pixels, on the longer side
MARGIN = 0.01  # of that side
DECIMALS = (2, 3, 4, 5, 7, 9)
FILL, STROKE = "#d9dee4", "#3c4450"
LINE_PER_WIDTH, LINE_RANGE = 0.015, (0.1, 0.6)  # of the width of a typical feature, and in pixels
DOT = 2.5  # the radius of a point, in pixels


def drawing(layer: Layer, style: Style, tolerance: float) -> Iterator[bytes]:
    """The layer must be on a plane. Colours are attributes, which any rule of a style sheet overrides."""
    is_blank = shapely.is_missing(layer.shapes).all()
    west, south, east, north = style.sheet or (
        (0, 0, 1, 1) if is_blank else shapely.total_bounds(layer.shapes)
    )
    scale = float(SIDE / (max(east - west, north - south) or 1))
    shapes = shapely.transform(layer.shapes, lambda xy: (xy - (west, north)) * (scale, -scale))
    shapes, _ = rounded(shapes, (10.0**decimals for decimals in DECIMALS), tolerance)

    left, top, right, bottom = (0, 0, SIDE, SIDE) if is_blank else shapely.total_bounds(shapes)
    pixel = (max(right - left, bottom - top) or SIDE) / SIDE / (1 - 2 * MARGIN)
    pad = MARGIN * SIDE * pixel
    width, height = right - left + 2 * pad, bottom - top + 2 * pad
    typical = np.sqrt(np.nansum(shapely.area(shapes)) / len(shapes)) / pixel
    line = pixel * (np.clip(LINE_PER_WIDTH * typical, *LINE_RANGE) if typical else LINE_RANGE[1])
    yield (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width / pixel:.0f}" height="{height / pixel:.0f}" '
        f'viewBox="{left - pad:.7g} {top - pad:.7g} {width:.7g} {height:.7g}" '
        f'data-crs="{escaped(layer.crs.to_string())}" data-origin="{float(west)} {float(north)}" '
        f'data-scale="{scale}">\n'
        + (f"<title>{escaped(style.title)}</title>\n" if style.title else "")
        + f'<g class="features" fill="{FILL}" fill-rule="evenodd" stroke="{STROKE}" '
        f'stroke-width="{line:.3g}" stroke-linejoin="round">\n'
    ).encode()
    keys, names = _keys(layer), names_of(layer)
    fills = style.fills or [""] * len(layer)
    for shape, label, key, name, fill in zip(shapes, _ids(keys, names), keys, names, fills, strict=True):
        is_line = shape is not None and shapely.get_dimensions(shape) == 1
        given = {"id": label, "data-id": key, "data-name": name, "fill": "none" if is_line else fill}
        attributes = "".join(f' {what}="{escaped(value)}"' for what, value in given.items() if value)
        title = f"<title>{escaped(name)}</title>" if name else ""
        yield f'<path{attributes} d="{"".join(_steps(shape, DOT * pixel))}">{title}</path>\n'.encode()
    yield b"</g>\n</svg>\n"


def _keys(layer: Layer) -> list[str]:
    """Each feature's id: the column of that name, which says more than a row's number, or else its own."""
    found = layer.columns_like("id")
    return ["" if key is None else as_text(key) for key in (layer.values(found[0]) if found else layer.ids())]


def _ids(keys: Sequence[str], names: Sequence[str]) -> Iterator[str]:
    """Names that XML and a CSS selector both accept, all different."""
    taken: set[str] = set()
    for number, (key, name) in enumerate(zip(keys, names, strict=True), 1):
        label = re.sub(r"[^\w-]+", "_", key or name).strip("_") or str(number)
        label = label if label[0].isalpha() else f"id-{label}"
        while label in taken:
            label += f"-{number}"
        taken.add(label)
        yield label


def _steps(shape: shapely.Geometry | None, radius: float) -> Iterator[str]:
    if shape is None or shape.is_empty:
        return
    if isinstance(shape, shapely.Point):
        half = f"a{radius:.3g},{radius:.3g} 0 1 0"
        across = f"{2 * float(f'{radius:.3g}'):g}"
        yield f"M{shape.x},{shape.y}m-{radius:.3g},0{half} {across},0{half} -{across},0Z"
    elif isinstance(shape, shapely.LineString):
        yield _line(shapely.get_coordinates(shape))
    elif isinstance(shape, shapely.Polygon):
        yield from (_line(shapely.get_coordinates(ring)[:-1]) + "Z" for ring in shapely.get_rings(shape))
    else:
        yield from (step for member in shape.geoms for step in _steps(member, radius))


def _line(xy: np.ndarray) -> str:
    text = orjson.dumps(xy, option=orjson.OPT_SERIALIZE_NUMPY).decode()[2:-2]
    return "M" + text.replace("],[", "L", 1).replace("],[", " ")
