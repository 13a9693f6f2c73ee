"""What a file holds, what is wrong with it, and how to run it, as plain values for JSON."""

from __future__ import annotations

import math
import re
import shlex
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import shapely

from pycnocli.errors import InputError, Notices
from pycnocli.files.crs import exact_code
from pycnocli.files.tables.counts import numeric_columns, read_counts
from pycnocli.files.tables.numerals import parse_column
from pycnocli.files.vector.layer import Layer
from pycnocli.files.vector.read import list_layers, read_layer
from pycnocli.job import STANDARD
from pycnocli.options import flag
from pycnocli.options.input import InputOptions
from pycnocli.plane.project import project_map

Facts = dict[str, Any]

# Names that suggest a count, the surest first, and names of numbers that are not counts.
LIKELY = (
    r"pop(?!.*(dens|rank|year))|einwohner|inwoner|habitant",
    r"case|count(?![ry])|death|vote|total|value",
)
UNLIKELY = (
    r"id$|^id|_$|code|^cd_|fips|fp$|key|zip|year|rank"
    r"|area|perim|leng|^(x|y|lat\w*|lon\w*)$|pct|perc|rate|dens"
)


def inspect_file(path: str, options: InputOptions) -> Facts:
    """Every layer, or the one named. Only a file with no layer that can be read is an error."""
    names: list[str | None] = [options.layer]
    # A pipe can be read only once.
    if options.layer is None and path != STANDARD and (Path(path).is_file() or Path(path).is_dir()):
        names = [*list_layers(path, encoding=options.encoding)] or names
    needs_name = len(names) > 1 or options.layer is not None
    layers = [_inspect_layer(path, name, needs_name, options) for name in names]
    usable = [layer for layer in layers if layer["command"]]
    if not usable:
        raise InputError(layers[0]["errors"][0])
    best = max(usable, key=lambda layer: (not layer["errors"], bool(layer["columns"]), layer["features"]))
    return {"input": path, "layers": layers, "command": best["command"]}


def _inspect_layer(path: str, name: str | None, needs_name: bool, options: InputOptions) -> Facts:
    notices = Notices()
    errors: list[str] = []
    facts: Facts = {
        "name": name,
        **dict.fromkeys(("features", "vertices", "bounds", "crs", "plane", "command")),
        **{"columns": [], "other_columns": [], "warnings": notices.messages, "errors": errors},
    }
    choice: Facts = {key: getattr(options, key) for key in ("where", "src_crs", "encoding")}
    try:
        layer = read_layer(path, layer=name, **choice, notices=notices, on_bad_crs=errors.append)
    except InputError as error:
        errors.append(str(error))
        return facts
    has_crs = not errors
    try:
        plane = project_map(layer.shapes, layer.crs, layer.labels(), notices).plane
        facts["plane"] = _crs_name(plane.crs) if has_crs else None
    except InputError as error:
        errors.append(str(error))
    if absent := np.count_nonzero(shapely.is_missing(layer.shapes)):
        notices.warn(f"features with no polygon, whose counts will have no place: {absent:,}")

    numeric = numeric_columns(layer)
    columns = [_column(layer, column) for column in numeric]
    choice |= {"layer": name if needs_name else None, "src_crs": options.src_crs if has_crs else "EPSG:CODE"}
    return facts | {
        "features": len(layer),
        "vertices": int(shapely.get_num_coordinates(layer.shapes).sum()),
        "bounds": shapely.total_bounds(layer.shapes).tolist(),
        "crs": _crs_name(layer.crs) if has_crs else None,
        "columns": columns,
        "other_columns": [column for column in layer.column_names() if column not in numeric],
        "command": _command(path, _likeliest(columns, len(layer)), choice),
    }


def _crs_name(crs: pyproj.CRS) -> str:
    code = exact_code(crs)
    return f"{crs.name} ({':'.join(code)})" if code else crs.name


def _column(layer: Layer, name: str) -> Facts:
    """A numeric column's figures, and under "error" why `run` would refuse it."""
    facts: Facts = {"name": name, **dict.fromkeys(("total", "min", "max", "missing", "zeros", "error"))}
    try:
        read_counts(layer, name, Notices())
    except InputError as error:
        facts["error"] = str(error)
    try:
        values = np.array(parse_column(layer.values(name), name, str, Notices()), float)
    except (InputError, OverflowError):
        return facts
    known = values[~np.isnan(values)].tolist()
    figures = {"total": sum(known), "min": min(known, default=math.nan), "max": max(known, default=math.nan)}
    facts |= {key: figure for key, figure in figures.items() if math.isfinite(figure)}
    return facts | {"missing": len(values) - len(known), "zeros": known.count(0)}


def _likeliest(columns: list[Facts], features: int) -> str | None:
    """The usable column that looks most like a count; None if all look like codes or measures."""

    def merit(column: Facts) -> list[bool]:
        return [bool(re.search(pattern, column["name"], re.IGNORECASE)) for pattern in LIKELY]

    def is_plausible(column: Facts) -> bool:
        is_constant = features > 1 and column["min"] == column["max"]
        return not is_constant and not re.search(UNLIKELY, column["name"], re.IGNORECASE)

    usable = [each for each in columns if not each["error"] and (is_plausible(each) or any(merit(each)))]
    best = max(usable, key=lambda each: (is_plausible(each), merit(each)), default=None)
    return best["name"] if best else None


def _command(path: str, column: str | None, choice: Facts) -> str:
    words = ["pycnocli", "run", f"./{path}" if path.startswith("-") and path != STANDARD else path]
    words += ["-c", column] if column else ["-c", "COLUMN", "--table", "TABLE", "--join", "KEY"]
    for name, value in choice.items():
        words += [flag(name), value] if value else []
    if path == STANDARD:
        words += ["--cartogram", "cartogram.geojson", "--density", "density.tif"]
    return shlex.join(words)
