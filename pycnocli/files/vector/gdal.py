"""Read through GDAL into plain Python values, undoing what pyogrio's arrays do to them."""

from __future__ import annotations

import json
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from pycnocli import limits
from pycnocli.errors import InputError, Notices, listing
from pycnocli.files.column_names import distinct_names, free_name
from pycnocli.files.vector import formats, shapefile
from pycnocli.files.vector.formats import Format
from pycnocli.files.vector.geometries import Shapes, check_size, named, warn_of_closing, warn_of_flattening
from pycnocli.files.vector.json_text import check_structure
from pycnocli.files.vector.layer import Record, column_names, records_from_columns
from pycnocli.text import excerpt, quoted

_READING = {
    "SHAPE_RESTORE_SHX": None,
    "OGR_GEOJSON_MAX_OBJ_SIZE": "0",
    "GML_SKIP_RESOLVE_ELEMS": "ALL",
    "OGR_GEOMETRY_ACCEPT_UNCLOSED_RING": "YES",
}
# GDAL's remarks on things that are handled here, or that change nothing.
_IDLE_REMARKS = re.compile(
    "Non closed ring|Non-conformant content|winding order|application_id|user_version|already exists|"
    "may only be partially supported|Several features with id"
)
_EXACT_IN_FLOAT = 2**53


@dataclass(frozen=True)
class Features:
    """A layer as GDAL gives it."""

    records: list[Record]
    wkb: NDArray[np.object_]
    crs: str | None
    field_types: dict[str, str]
    id_name: str
    repeats: dict[str, str]


@contextmanager
def configured(**options: str | None) -> Iterator[list[warnings.WarningMessage]]:
    """Set GDAL's options for the length of a block, and collect its warnings."""
    import pyogrio

    before = {name: pyogrio.get_gdal_config_option(name) for name in options}
    pyogrio.set_gdal_config_options(options)
    try:
        with warnings.catch_warnings(record=True) as remarks:
            warnings.simplefilter("always")
            yield remarks
    finally:
        pyogrio.set_gdal_config_options(before)


def gdal_errors() -> tuple[type[Exception], ...]:
    """What pyogrio raises over a bad file. ValueError is for text, dates and SQL that it cannot take."""
    from pyogrio._err import CPLE_BaseError
    from pyogrio.errors import DataLayerError, DataSourceError

    return DataSourceError, DataLayerError, CPLE_BaseError, ValueError


def reason(error: object, path: Path) -> str:
    """GDAL's words, without our temporary folder or its advice to programmers."""
    words = str(error).replace(str(path.parent / "_")[:-1], "").split("; It might help")[0]
    return excerpt(" ".join(words.split()).rstrip("."), 160)


@contextmanager
def _opening(path: Path, form: Format, source: str, notices: Notices) -> Iterator[None]:
    try:
        with configured(**_READING) as remarks:
            yield
    except gdal_errors() as error:
        raise InputError(
            f"{source} cannot be read as {form.name}, and may be damaged or cut short: {reason(error, path)}"
        ) from None
    for remark in remarks:
        if "Measured (M)" in str(remark.message):
            warn_of_flattening(source, notices)
        elif remark.category is RuntimeWarning and not _IDLE_REMARKS.search(str(remark.message)):
            notices.warn(f"{source}: GDAL reports: {reason(remark.message, path)}")
            break


def layer_names(path: Path, form: Format, source: str) -> list[str]:
    """The layers that have geometry."""
    import pyogrio

    with _opening(path, form, source, Notices()):
        if form is formats.GML:  # listing takes no options, and must not fetch a schema
            return _gml_layer_names(path)
        return [name for name, geometry_type in pyogrio.list_layers(f"{form.prefix}{path}") if geometry_type]


def _gml_layer_names(path: Path) -> list[str]:
    import pyogrio
    from pyogrio.errors import DataLayerError

    layers: list[dict[str, Any]] = []
    with suppress(DataLayerError):
        while True:
            layers.append(pyogrio.read_info(path, layer=len(layers), **formats.GML.options))
    return [info["layer_name"] for info in layers if info["geometry_type"]]


def read_features(
    path: Path,
    form: Format,
    source: str,
    *,
    layer: str | None,
    where: str | None,
    encoding: str | None,
    notices: Notices,
) -> Features:
    import pyogrio.raw

    options: dict[str, Any] = {"layer": layer, **form.options}
    if form is formats.SHAPEFILE:
        options["encoding"] = shapefile.RAW_BYTES
        _prepare_shapefile(path, source, notices)
    elif form.suffix == ".csv":
        options["encoding"] = encoding or "UTF-8"
    with _opening(path, form, source, notices):
        info = pyogrio.read_info(f"{form.prefix}{path}", **options)
        check_size(source, units=0 if where else info["features"])
        with _filtering(where, source, list(info["fields"])):
            meta, fids, wkb, arrays = pyogrio.raw.read(
                f"{form.prefix}{path}",
                where=where,
                max_features=limits.MAX_UNITS + 1 if where else None,
                return_fids=True,
                datetime_as_string=True,
                **options,
            )
        names, types = list(meta["fields"]), _field_types(meta)
        columns = [_plain_values(array, kind) for array, kind in zip(arrays, types, strict=True)]
        for index, (name, array) in enumerate(zip(names, arrays, strict=True)):
            if types[index] == "int64" and array.dtype.kind == "f" and (abs(array) >= _EXACT_IN_FLOAT).any():
                columns[index] = _exact_integers(f"{form.prefix}{path}", name, fids, options)
    if len(fids) < info["features"] and not where and form is not formats.SHAPEFILE:
        raise InputError(f"{source} is cut short: it has {len(fids):,} of its {info['features']:,} features")
    if formats.has_curves(path, form, info["layer_name"]):
        notices.warn(f"{source} has curved geometry; followed any arcs with short straight lines")

    if form is formats.SHAPEFILE:
        texts = [column for column, kind in zip(columns, types, strict=True) if kind == "object"]
        decode = shapefile.text_decoder(path, filter(None, chain(names, *texts)), source, encoding, notices)
        names = list(map(decode, names))
        for column in texts:
            column[:] = [text and decode(text) for text in column]
    unique = distinct_names(names)
    repeats = {new: old for new, old in zip(unique, names, strict=True) if new != old}
    records = records_from_columns(unique, columns, len(fids))
    if form.has_ids and info["fid_column"]:
        records = [{"id": fid, **record} for fid, record in zip(fids.tolist(), records, strict=True)]
    wkb = np.full(len(fids), None) if wkb is None else wkb
    field_types = dict(zip(unique, types, strict=True))
    return Features(records, wkb, meta["crs"], field_types, info["fid_column"] or "id", repeats)


def _prepare_shapefile(path: Path, source: str, notices: Notices) -> None:
    import pyogrio

    shapefile.discard_broken_prj(path, source, notices)
    if not path.with_suffix(".shx").exists():
        shapefile.check_parts(path, source, notices)
        # The index holds nothing that the .shp does not. It is rebuilt in our own folder.
        with _opening(path, formats.SHAPEFILE, source, Notices()), configured(SHAPE_RESTORE_SHX="YES"):
            pyogrio.list_layers(path)
        notices.warn_or_refuse(
            f"{source} has no .shx file", "rebuilt that index from the .shp", "put the .shx beside it"
        )
    shapefile.check_parts(path, source, notices)


def _field_types(meta: dict[str, Any]) -> list[str]:
    subtypes = meta["ogr_subtypes"]
    return [
        "json" if sub == "OFSTJSON" else str(kind) for kind, sub in zip(meta["dtypes"], subtypes, strict=True)
    ]


def _plain_values(array: NDArray[Any], kind: str) -> list[Any]:
    if array.dtype.kind == "f":
        if kind == "float32":  # 0.1, not 0.10000000149
            array = array.astype(str).astype(float)
        # A null turns a whole column of integers or booleans into floats.
        restore = bool if kind == "bool" else int if kind.startswith("int") else float
        return [None if value != value else restore(value) for value in array.tolist()]
    if kind.startswith("list"):
        return [None if value is None else value.tolist() for value in array]
    if kind == "json":
        return [_nested(text) for text in array]
    return list(array.tolist())


def _nested(text: str | None) -> Any:
    """The value in a JSON field. What is not JSON, or nests too deeply, stays text."""
    if text is not None:
        with suppress(ValueError, InputError):
            check_structure(text.encode(), "")
            return json.loads(text)
    return text


def _exact_integers(path: str, name: str, fids: NDArray[np.int64], options: dict[str, Any]) -> list[Any]:
    """Read a column again without its nulls, so that it does not pass through floats."""
    import pyogrio.raw

    where = '"{}" IS NOT NULL'.format(name.replace('"', '""'))
    _, filled, _, (values,) = pyogrio.raw.read(
        path, columns=[name], where=where, read_geometry=False, return_fids=True, **options
    )
    return list(map(dict(zip(filled.tolist(), values.tolist(), strict=True)).get, fids.tolist()))


def shapes_from_wkb(wkb: NDArray[np.object_], source: str, labels: Sequence[str], notices: Notices) -> Shapes:
    with np.errstate(invalid="ignore"):
        shapes = shapely.from_wkb(wkb, on_invalid="ignore")
        failed = np.flatnonzero(shapely.is_missing(shapes) & wkb.astype(bool))
        shapes[failed] = shapely.from_wkb(wkb[failed], on_invalid="fix")
    if (broken := failed[shapely.is_missing(shapes[failed])]).size:
        raise InputError(
            f"{source} has geometry that cannot be read as polygons, lines or points, in "
            f"{named(labels, broken)}; mend those features, or leave them out with --where"
        )
    warn_of_closing(source, labels, failed, notices)
    return shapes


@contextmanager
def _filtering(where: str | None, source: str, columns: Sequence[str]) -> Iterator[None]:
    try:
        yield
    except gdal_errors() as error:
        if not where or not re.search("SQL|query|no such column|syntax error", str(error)):
            raise
        raise InputError(
            f"--where {quoted(where)} is not valid SQL for {source}; put text in 'single quotes', and "
            f"use its columns: {listing(map(excerpt, columns), most=12)}"
        ) from None


def select(records: Sequence[Record], where: str, source: str) -> NDArray[np.intp]:
    """The positions of the records that meet an SQL condition."""
    import pyogrio.raw

    columns = column_names(records)
    if "id" not in columns and any("id" in record for record in records):
        columns.append("id")
    position = free_name("position", columns)
    features = [
        {"type": "Feature", "id": index, "properties": _searchable(record) | {position: index}}
        for index, record in enumerate(records)
    ]
    text = json.dumps({"type": "FeatureCollection", "features": features}, default=str)
    # pyogrio hands bytes to GDAL as a file of unknown format, which the records must not be able to sway.
    data = text.replace("[", "[" + " " * 8192, 1).encode()
    try:
        with configured(**_READING), _filtering(where, source, columns):
            meta, _, _, arrays = pyogrio.raw.read(
                data, where=where, read_geometry=False, datetime_as_string=True
            )
    except gdal_errors() as error:
        raise InputError(f"cannot apply --where to {source}: {excerpt(error, 160)}") from None
    return np.asarray(arrays[list(meta["fields"]).index(position)], dtype=np.intp)


def _searchable(record: Record) -> dict[str, Any]:
    return ({"id": record["id"]} if "id" in record else {}) | (record["properties"] or {})
