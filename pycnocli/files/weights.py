"""Read the features of --weights, from a vector file, a table of longitudes and latitudes, or a layer."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import shapely

from pycnocli.density.weights.features import Features
from pycnocli.density.weights.kinds import MOST_CLASSES
from pycnocli.errors import InputError, Notices, UsageError, counted, listing
from pycnocli.files.column_names import matching_names
from pycnocli.files.sheets.sheet import read_sheet
from pycnocli.files.sources import reading, source_name
from pycnocli.files.tables.numerals import PLAIN, Notation, parse_column
from pycnocli.files.vector.layer import Layer
from pycnocli.files.vector.read import list_layers, read_layer
from pycnocli.kernels import Floats
from pycnocli.options.density import DensityOptions, class_code
from pycnocli.plane.plane import WGS84
from pycnocli.text import excerpt, quoted

TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods")
VECTORS = (".shp", ".geojson", ".json", ".topojson", ".geojsonl", ".geojsons", ".fgb", ".gml", ".kml",
           ".parquet", ".tab", ".mif", ".zip", ".gz")  # fmt: skip
# Titles without their case and punctuation, the surest first: Darwin Core's and the US Census Bureau's too.
LONGITUDES = ("longitude", "lon", "lng", "long", "decimallongitude", "intptlong", "intptlon", "x")
LATITUDES = ("latitude", "lat", "decimallatitude", "intptlat", "y")
WKT_TITLES = ("wkt", "geometry", "geom", "the_geom")


@dataclass(frozen=True)
class _Table:
    """What is needed of a layer, and what a sheet of points can give as well."""

    source: str
    shapes: np.ndarray
    crs: pyproj.CRS
    names: Sequence[str]
    values: Callable[[str], Any]
    label: Callable[[int], str]
    notation: Notation = PLAIN
    has_cut_names: bool = False


def holds_features(path: str) -> bool:
    """Whether the file is for `read_features`, and no raster."""
    with reading(path):
        Path(path).stat()
    if Path(path).suffix.lower() in VECTORS:
        return True
    from pycnocli.files.rasters.read import open_raster

    with suppress(InputError), open_raster(path, "--weights") as raster:
        if raster.crs or Path(path).suffix.lower() not in TABLES:
            return False
    with suppress(InputError):
        return Path(path).suffix.lower() in TABLES or bool(list_layers(path))
    return False


def read_features(given: str | Layer, options: DensityOptions, notices: Notices) -> Features:
    table = _points(given, options.weights_column, notices) if isinstance(given, str) else None
    if table is None:
        layer = read_layer(given, notices=notices, polygons=False) if isinstance(given, str) else given
        table = _Table(
            layer.source, layer.shapes, layer.crs, layer.column_names(), layer.values,
            layer.labels().__getitem__, has_cut_names=layer.has_cut_names,
        )  # fmt: skip
    if not len(table.shapes):
        raise InputError(f"--weights {table.source} has titles and no rows; give a table of points")
    if (absent := shapely.is_missing(table.shapes)).any():
        defect = f"--weights {table.source} has no place for {_some(table, absent)}"
        notices.warn_or_refuse(defect, "left them out", "remove them")
    ones = np.ones(len(table.shapes))
    if options.weights_column is None:
        if options.weights_classes is not None:
            raise UsageError(
                f"--weights-classes needs --weights-column, to say which column of {table.source} holds "
                f"the class: {listing(map(excerpt, table.names), most=20)}"
            )
        return Features(table.shapes, table.crs, ones, are_totals=False)
    column = _column(table, options.weights_column)
    if options.weights_classes is None:
        return Features(table.shapes, table.crs, _amounts(table, column, notices), are_totals=True)

    cells = [None if cell is None else str(cell) for cell in table.values(column)]
    codes = {cell: class_code(cell) for cell in set(cells) if cell and cell.strip()}
    if (listed := options.class_weights()) is not None:
        if unknown := [code for code in listed if code not in codes.values()]:
            notices.warn(
                f"--weights-classes lists {listing(map(quoted, unknown))}, which no feature has; "
                f"{quoted(column)} holds {listing(map(quoted, sorted(set(codes.values()))), most=12)}"
            )
        weight = {cell: listed.get(code, 0.0) for cell, code in codes.items()}
        values = np.array([weight.get(cell or "", 0.0) for cell in cells])
        return Features(table.shapes, table.crs, values, are_totals=False)
    names = sorted(set(codes.values()), key=lambda code: (len(code) * code.isdigit(), code))
    if not 0 < len(names) <= MOST_CLASSES:
        raise InputError(
            f"column {quoted(column)} of {table.source} has {len(names):,} values, and --weights-classes fit "
            f"takes 1 to {MOST_CLASSES} classes; if they are amounts, leave that option out"
        )
    number = {cell: names.index(code) for cell, code in codes.items()}
    classes = np.array([number.get(cell or "", -1) for cell in cells])
    return Features(table.shapes, table.crs, ones * (classes >= 0), False, (names, classes))


def _points(path: str, column: str | None, notices: Notices) -> _Table | None:
    """The points of a table; None for any other file, and for a CSV file that has its geometry as text."""
    if Path(path).suffix.lower() not in TABLES:
        return None
    table = _plain_table(path, column) or _any_table(path, notices)
    east, north = _axes(table.names)
    if not east and any(title.lower() in WKT_TITLES for title in table.names):
        return None
    if not east or not north:
        raise InputError(
            f"--weights {table.source} has no columns of longitude and latitude, only "
            f"{listing(map(quoted, table.names), most=12)}; title them 'longitude' and 'latitude'"
        )
    lon, lat = (_degrees(table, title, notices) for title in (east, north))
    if (off := (np.abs(lon) > 360) | (np.abs(lat) > 90)).any():
        raise InputError(
            f"--weights {table.source}: {quoted(east)} and {quoted(north)} are not longitude and latitude in "
            f"{_some(table, off)}; swap them if need be, or convert the file to a GeoPackage with its CRS"
        )
    placed = ~np.isnan(lon + lat)
    table.shapes[placed] = shapely.points(lon[placed], lat[placed])
    return table


def _plain_table(path: str, column: str | None) -> _Table | None:
    """Ten times faster than `_any_table`, but None for all but UTF-8 text with titles in its first line."""
    import pyarrow
    from pyarrow import csv

    try:
        with reading(path), Path(path).open("rb") as stream:
            line = stream.readline(2**16).decode("utf-8-sig")
            separator = max(",;\t|", key=line.count)
            names = [title.strip('"\r\n') for title in line.split(separator)]
            if not all(axes := _axes(names)) or len(set(names)) < len(names):
                return None
            types = dict.fromkeys(matching_names(column, names) if column else [], "string")
            types |= {str(title): "float64" for title in axes}
            stream.seek(0)
            found = csv.read_csv(
                stream,
                csv.ReadOptions(use_threads=False),
                csv.ParseOptions(delimiter=separator),
                csv.ConvertOptions(column_types=types, include_columns=list(types)),
            )
    except (UnicodeError, pyarrow.ArrowException):
        return None

    def values(title: str) -> Any:
        return found[title].to_numpy() if title in axes else found[title].to_pylist()

    shapes, notation = np.full(len(found), None), Notation("," if separator == ";" else ".")
    return _Table(source_name(path), shapes, WGS84, names, values, lambda k: f"row {k + 2}", notation)


def _any_table(path: str, notices: Notices) -> _Table:
    def rate(titles: list[str]) -> int:
        return sum(map(bool, _axes(titles)))

    sheet = read_sheet(path, rate, encoding=None, notices=notices, stacked=False)
    return _Table(
        sheet.source,
        np.full(len(sheet.rows), None),
        WGS84,
        sheet.header,
        lambda title: sheet.column(sheet.header.index(title)),
        lambda k: f"row {sheet.numbers[k]}",
        sheet.notation,
    )


def _axes(titles: Sequence[str]) -> tuple[str | None, str | None]:
    plain = {
        re.sub(r"[\W_]|(?<=[\W_])(deg|degrees|dd)\b", "", title.lower()): title for title in titles[::-1]
    }
    east, north = (
        next((plain[name] for name in names if name in plain), None) for names in (LONGITUDES, LATITUDES)
    )
    return east, north


def _degrees(table: _Table, column: str, notices: Notices) -> Floats:
    """No degree is written in thousands, so any mark in one is the decimal mark."""
    if isinstance(cells := table.values(column), np.ndarray):
        return cells
    with suppress(ValueError, AttributeError):
        return np.array([float(cell.replace(",", ".") or "nan") for cell in cells])
    return _numbers(table, column, notices)


def _numbers(table: _Table, column: str, notices: Notices) -> Floats:
    cells = table.values(column)
    if not all(type(cell) in (int, float) or (type(cell) is str and cell.isdecimal()) for cell in cells):
        title = f"column {quoted(column)} of {table.source}"
        cells = parse_column(cells, title, table.label, notices, table.notation)
    return np.array([np.nan if cell is None else float(cell) for cell in cells])


def _column(table: _Table, wanted: str) -> str:
    fitting = matching_names(wanted, table.names, are_cut=table.has_cut_names)
    if len(fitting) != 1:
        raise InputError(
            f"--weights {table.source} has no {'single ' * bool(fitting)}column {quoted(wanted)}; "
            f"give --weights-column one of: {listing(map(excerpt, table.names), most=30)}"
        )
    return fitting[0]


def _amounts(table: _Table, column: str, notices: Notices) -> Floats:
    title = f"column {quoted(column)} of {table.source}"
    try:
        amounts = _numbers(table, column, notices)
    except InputError as error:
        raise InputError(f"{error}; if it holds classes, give --weights-classes") from None
    if (bad := (amounts < 0) | np.isinf(amounts)).any():
        raise InputError(
            f"{title} holds {amounts[bad][0]:g}, and a weight cannot be negative or infinite, in "
            f"{_some(table, bad)}; blank those that stand for no data"
        )
    if (blank := np.isnan(amounts)).any():
        notices.warn_or_refuse(
            f"{title} has no value for {_some(table, blank)}", "they weigh 0", "fill them in"
        )
    return np.nan_to_num(amounts)


def _some(table: _Table, chosen: np.ndarray) -> str:
    first = map(table.label, np.flatnonzero(chosen)[:3].tolist())
    return f"{counted(int(chosen.sum()), 'feature')}, such as {listing(first)}"
