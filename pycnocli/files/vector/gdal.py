"""Read through GDAL into plain Python values, undoing what pyogrio's arrays do to them."""

from __future__ import annotations

import json
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from pycnocli import limits
from pycnocli.errors import InputError, Notices
from pycnocli.files.column_names import distinct_names, folded
from pycnocli.files.vector import formats, shapefile
from pycnocli.files.vector.formats import Format
from pycnocli.files.vector.geometries import Shapes, check_size, named, warn_of_closing, warn_of_flattening
from pycnocli.files.vector.json_text import check_structure
from pycnocli.files.vector.layer import Record, records_from_columns
from pycnocli.files.where import invalid_condition
from pycnocli.text import excerpt

_READING = {
    "SHAPE_RESTORE_SHX": None,
    "OGR_GEOJSON_MAX_OBJ_SIZE": "0",
    "OGR_CSV_MAX_LINE_SIZE": "-1",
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
    id_name: str = "id"
    repeats: dict[str, str] = field(default_factory=dict)
    fids: NDArray[np.int64] | None = None
    columns: Sequence[str] = ()  # all that the layer has, even if only some were read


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
    # pyogrio lets GDAL's own errors through, and their base class has no public name.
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


def layer_types(path: Path, form: Format, source: str) -> dict[str, str]:
    """The layers that have geometry, and the type that each declares."""
    import pyogrio

    if formats.has_no_features(path, form):
        return {}
    with _opening(path, form, source, Notices()):
        # Listing takes no options, and must not fetch a schema.
        layers = _gml_layers(path) if form is formats.GML else pyogrio.list_layers(f"{form.prefix}{path}")
        return {name: kind for name, kind in layers if kind}


def _gml_layers(path: Path) -> list[tuple[str, str | None]]:
    import pyogrio
    from pyogrio.errors import DataLayerError

    layers: list[dict[str, Any]] = []
    with suppress(DataLayerError):
        while True:
            layers.append(pyogrio.read_info(path, layer=len(layers), **formats.GML.options))
    return [(info["layer_name"], info["geometry_type"]) for info in layers]


def field_names(path: Path, form: Format, source: str) -> list[str]:
    """The fields of all the layers."""
    import pyogrio

    layers = layer_types(path, form, source)
    with _opening(path, form, source, Notices()):
        return [name for layer in layers for name in pyogrio.read_info(path, layer=layer)["fields"]]


@dataclass(frozen=True)
class Selection:
    """What to read of a layer, if not all."""

    where: str | None = None  # in the format's own SQL
    fids: NDArray[np.int64] | None = None
    named_in: str | None = None  # no geometry, and only the columns that this text mentions


ALL = Selection()


def read_features(
    path: Path,
    form: Format,
    source: str,
    selection: Selection = ALL,
    *,
    layer: str | None,
    encoding: str | None,
    notices: Notices,
) -> Features:
    is_shapefile = form is formats.SHAPEFILE
    if is_shapefile:
        _prepare_shapefile(path, source, notices)
    options: dict[str, Any] = {"layer": layer, **form.options, "encoding": "UTF-8" if form.is_text else None}
    is_raw = is_shapefile
    with _opening(path, form, source, notices):
        try:
            raw = _read(
                path, form, source, selection, options | ({"encoding": shapefile.RAW_BYTES} if is_raw else {})
            )
        except UnicodeDecodeError:  # the format demands UTF-8, and was given something else
            is_raw, raw = (
                True,
                _read(path, form, source, selection, options | {"encoding": shapefile.RAW_BYTES}),
            )
    info, names, types, columns, fids = raw.info, raw.names, raw.types, raw.columns, raw.fids
    if len(fids) < info["features"] and selection is ALL and not is_shapefile:
        raise InputError(f"{source} is cut short: it has {len(fids):,} of its {info['features']:,} features")
    if formats.has_curves(path, form, info["layer_name"]):
        notices.warn(f"{source} has curved geometry; followed any arcs with short straight lines")

    if is_raw:
        texts = [column for column, kind in zip(columns, types, strict=True) if kind == "object"]
        written = (text for text in chain(names, *texts) if isinstance(text, str))
        decode = shapefile.text_decoder(path if is_shapefile else None, written, source, encoding, notices)
        names = list(map(decode, names))
        for column in texts:
            column[:] = [decode(text) if isinstance(text, str) else text for text in column]
    unique = distinct_names(names)
    repeats = {new: old for new, old in zip(unique, names, strict=True) if new != old}
    records = records_from_columns(unique, columns, len(fids))
    if form.has_ids and info["fid_column"]:
        records = [{"id": fid, **record} for fid, record in zip(fids.tolist(), records, strict=True)]
    field_types, id_name = dict(zip(unique, types, strict=True)), info["fid_column"] or "id"
    return Features(records, raw.wkb, raw.crs, field_types, id_name, repeats, fids, list(info["fields"]))


@dataclass(frozen=True)
class _Raw:
    info: dict[str, Any]
    names: list[str]
    types: list[str]
    columns: list[list[Any]]
    fids: NDArray[np.int64]
    wkb: NDArray[np.object_]
    crs: str | None


def _read(path: Path, form: Format, source: str, selection: Selection, options: dict[str, Any]) -> _Raw:
    import pyogrio.raw

    address, where, text = f"{form.prefix}{path}", selection.where, selection.named_in
    info = pyogrio.read_info(address, **options)
    check_size(source, units=info["features"] if selection is ALL else 0)
    with _filtering(where, source, list(info["fields"])):
        meta, fids, wkb, arrays = pyogrio.raw.read(
            address,
            where=where,
            fids=selection.fids,
            columns=[name for name in info["fields"] if folded(name) in folded(text)] if text else None,
            read_geometry=not text,
            max_features=limits.MAX_UNITS + 1 if where else None,
            return_fids=True,
            datetime_as_string=True,
            **options,
        )
    names, types = list(meta["fields"]), _field_types(meta)
    columns = [_plain_values(array, kind) for array, kind in zip(arrays, types, strict=True)]
    for index, (name, array) in enumerate(zip(names, arrays, strict=True)):
        if types[index] == "int64" and array.dtype.kind == "f" and (abs(array) >= _EXACT_IN_FLOAT).any():
            columns[index] = _exact_integers(address, name, fids, options)
    wkb = np.full(len(fids), None) if wkb is None else wkb
    return _Raw(info, names, types, columns, fids, wkb, meta["crs"])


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
        raise InputError(invalid_condition("--where", where, source, columns)) from None
