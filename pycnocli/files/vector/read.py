"""Read one layer of a map file, in whatever form it comes."""

from __future__ import annotations

import gc
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from pycnocli.errors import InputError, Notices, listing
from pycnocli.files.column_names import folded, matching_names
from pycnocli.files.crs import NOWHERE, resolve_crs
from pycnocli.files.sources import MapFile, input_paths, map_files, source_name
from pycnocli.files.vector import formats, gdal, geojson, geoparquet, text_maps, topojson
from pycnocli.files.vector.geometries import check_size, usable_shapes
from pycnocli.files.vector.json_text import parse_json
from pycnocli.files.vector.layer import Labels, Layer, Record, column_names, column_values
from pycnocli.files.where import Columns, ForeignConditionError, select
from pycnocli.text import excerpt, quoted

__all__ = ["input_paths", "list_layers", "read_layer"]


def read_layer(
    path: str | Path,
    *,
    layer: str | None = None,
    where: str | None = None,
    src_crs: Any = None,
    encoding: str | None = None,
    notices: Notices,
    polygons: bool = True,
    on_bad_crs: Callable[[str], None] | None = None,
    on_earth: bool = True,
) -> Layer:
    """The features at `path`, which is a file, a zip, a folder, or '-' for standard input.

    With `polygons`, each shape is a Polygon, a MultiPolygon or None, though not always a valid one.
    With `on_bad_crs`, a missing or wrong CRS is no error: that is told why, and the layer is in NOWHERE.
    Unless the layer must be `on_earth`, a projected CRS is not checked against its coordinates.
    """
    with _collector_paused(), _layers(path, encoding, notices) as layers:
        dataset, name = _choose(layers, layer, source_name(path), notices.options.layer, polygons)
        result = dataset.read(name, _Request(where or None, src_crs, polygons, on_bad_crs, on_earth))
    if result.repeats:
        notices.warn(
            f"{result.source} uses the name {listing(map(quoted, dict.fromkeys(result.repeats.values())))} "
            f"more than once; kept the later as {listing(map(quoted, result.repeats))}"
        )
    return result


def list_layers(path: str | Path, *, encoding: str | None = None) -> list[str]:
    """The names that --layer accepts for `path`. Tables with no geometry are not among them."""
    with _collector_paused(), _layers(path, encoding, Notices()) as layers:
        return list(layers)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Parsing makes a list for each vertex, which the collector would search for cycles again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@dataclass(frozen=True)
class _Request:
    where: str | None
    src_crs: Any
    polygons: bool
    on_bad_crs: Callable[[str], None] | None
    on_earth: bool

    @contextmanager
    def settling_crs(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            if self.on_bad_crs is None:
                raise
            self.on_bad_crs(str(error))


@dataclass
class _Dataset:
    """One map file, opened no further than its caller's questions need."""

    file: MapFile
    encoding: str | None
    notices: Notices
    cleanup: ExitStack
    _repeats: dict[str, str] = field(default_factory=dict)

    @cached_property
    def _documents(self) -> list[Any]:
        """The file's JSON; nothing if it is in another format."""
        if not formats.is_json(self.file.head()):
            return []
        documents, self._repeats = parse_json(
            self.file.content(), self.file.source, self.encoding, self.notices
        )
        return documents

    @cached_property
    def _format(self) -> formats.Format | None:
        """The format, if it is one for GDAL."""
        if not self._documents:
            return formats.recognise(self.file)
        first = self._documents[0]
        if not (isinstance(first, dict) and str(first.get("geometryType")).startswith("esriGeometry")):
            return None
        formats.check_self_contained(self.file)
        if first.get("exceededTransferLimit"):
            self.notices.warn(f"{self.file.source} holds only the first page of a server's features")
        return formats.ESRI_JSON

    @cached_property
    def _isolated(self) -> Path:
        form, source = self._format, self.file.source
        assert form is not None
        path = self.cleanup.enter_context(formats.isolated(self.file, form))
        if form.is_text:
            text_maps.recode(path, source, self.encoding, self.notices)
        elif form.name == "MapInfo" and self.encoding:
            text_maps.forget_charset(path)
        if form in (formats.KML, formats.GML):
            text_maps.check_xml_ends(path, source)
        if form is formats.KML:
            text_maps.recover_kml_fields(
                path, partial(gdal.field_names, path, form, source), source, self.notices
            )
        return path

    @cached_property
    def _geometry_title(self) -> str | None:
        return text_maps.geometry_title(self._isolated, self.file.source)

    def _json_layers(self) -> dict[str, Any]:
        """The named parts of the JSON; none if it is one collection."""
        first = self._documents[0]
        return (
            first["objects"] if topojson.is_topology(first) else geojson.wrapped_collections(self._documents)
        )

    def layer_names(self) -> Sequence[str | None]:
        """The layers' names; [None] for a format whose one layer goes by the file's name."""
        if self._format is None:
            return list(self._json_layers()) or [None] * (not topojson.is_topology(self._documents[0]))
        if self._format in (formats.SHAPEFILE, formats.GEOPARQUET):
            return [None]
        if self._format is formats.CSV:
            return [None] * (self._geometry_title is not None)
        names = list(gdal.layer_types(self._isolated, self._format, self.file.source))
        if not names and self._format is formats.FLATGEOBUF:
            raise InputError(f"{self.file.source} has no geometry, or is cut short; fetch or save it again")
        return [None] if names == [self._isolated.stem] and not self._format.names_layers else names

    def may_have_polygons(self, name: str | None) -> bool:
        """A layer that cannot be read may have them."""
        try:
            if self._format is None:
                parts = self._json_layers()
                return geojson.has_polygons(parts[name] if name else [*self._documents, *parts.values()])
            if self._format not in (formats.GEOPARQUET, formats.CSV):
                types = gdal.layer_types(self._isolated, self._format, self.file.source)
                kind = types[name] if name else next(iter(types.values()), "Point")
                if not kind.startswith(("Unknown", "GeometryCollection")):
                    return "Point" not in kind and "LineString" not in kind
            shapes = shapely.from_wkb(self._features(self._format, name).wkb, on_invalid="fix")
            return bool((shapely.get_dimensions(shapes) == 2).any())
        except InputError:
            return True

    def read(self, name: str | None, request: _Request) -> Layer:
        if self._format is None:
            return self._read_json(name, request)
        return self._read_with_gdal(self._format, name, request)

    def _read_json(self, name: str | None, request: _Request) -> Layer:
        source, notices = self.file.source, self.notices
        collection = self._collection(name)
        del self._documents  # so that the vertices' lists are gone before the collector wakes
        check_size(source, units=len(collection["features"]))
        records, geometries = geojson.split_features(collection["features"], source)
        positions = self._select(records, request.where)
        if positions is not None:
            records, geometries = [records[i] for i in positions], [geometries[i] for i in positions]
        labels = Labels(records, positions)
        shapes = geojson.build_shapes(geometries, source, labels, notices)
        shapes = usable_shapes(shapes, source, labels, notices, polygons=request.polygons)
        crs = NOWHERE
        with request.settling_crs():
            declared = (
                geojson.legacy_crs(collection, source, notices.options.crs)
                if request.src_crs is None
                else None
            )
            crs = resolve_crs(
                shapes,
                declared,
                src_crs=request.src_crs,
                source=source,
                notices=notices,
                lonlat_by_default=True,
                on_earth=request.on_earth,
            )
        members = geojson.collection_members(collection)
        return Layer(
            source, shapes, crs, records, members=members, positions=positions, repeats=self._repeats
        )

    def _collection(self, name: str | None) -> dict[str, Any]:
        source = self.file.source
        if name is not None and topojson.is_topology(self._documents[0]):
            return topojson.unfold(self._documents[0], name, source)
        parts = geojson.wrapped_collections(self._documents)
        if name is None and parts:  # in company, the file was one layer
            name, *others = [name for name in parts if geojson.has_polygons(parts[name])] or parts
            if others:
                raise InputError(f"{source} holds several collections; give that file by itself")
        return geojson.as_collection(self._documents if name is None else [parts[name]], source)

    def _features(
        self, form: formats.Format, name: str | None, selection: gdal.Selection = gdal.ALL
    ) -> gdal.Features:
        source, notices = self.file.source, self.notices
        if form is formats.GEOPARQUET:
            return geoparquet.read_features(self.file.content(), source, notices)
        if form is formats.CSV:
            form = replace(form, options={**form.options, "GEOM_POSSIBLE_NAMES": self._geometry_title or ""})
        return gdal.read_features(
            self._isolated, form, source, selection, layer=name, encoding=self.encoding, notices=notices
        )

    def _selected_features(
        self, form: formats.Format, name: str | None, where: str | None
    ) -> tuple[gdal.Features, NDArray[np.intp] | None]:
        """The features that meet `where`, and their places in the file."""
        # A database may be far larger than what is wanted of it, so its geometry waits.
        is_outline = where is not None and form.has_ids
        features = self._features(form, name, gdal.Selection(named_in=where) if is_outline else gdal.ALL)
        try:
            positions = self._select(
                features.records, where, features.id_name, features.columns if is_outline else ()
            )
        except ForeignConditionError:
            if form in (formats.SHAPEFILE, formats.GEOPARQUET):
                raise
            features = self._features(form, name, gdal.Selection(where=where))
            if not features.records:
                raise self._nothing_selected(str(where)) from None
            return features, None
        if positions is None:
            return features, None
        if is_outline and features.fids is not None:
            return self._features(form, name, gdal.Selection(fids=features.fids[positions])), positions
        records = [features.records[index] for index in positions]
        return replace(features, records=records, wkb=features.wkb[positions]), positions

    def _read_with_gdal(self, form: formats.Format, name: str | None, request: _Request) -> Layer:
        source, notices = self.file.source, self.notices
        features, positions = self._selected_features(form, name, request.where)
        records, wkb = features.records, features.wkb
        labels = Labels(records, positions)
        shapes = gdal.shapes_from_wkb(wkb, source, labels, notices)
        shapes = usable_shapes(shapes, source, labels, notices, polygons=request.polygons)
        crs = NOWHERE
        with request.settling_crs():
            crs = resolve_crs(
                shapes,
                features.crs,
                src_crs=request.src_crs,
                source=source,
                notices=notices,
                on_earth=request.on_earth,
            )
        return Layer(
            source,
            shapes,
            crs,
            records,
            field_types=features.field_types,
            has_cut_names=form is formats.SHAPEFILE,
            id_name=features.id_name,
            positions=positions,
            repeats=features.repeats,
        )

    def _select(
        self, records: Sequence[Record], where: str | None, id_name: str = "id", names: Sequence[str] = ()
    ) -> NDArray[np.intp] | None:
        if where is None or not records:
            return None
        names = list(names) or column_names(records)
        ids = [record.get("id") for record in records]
        has_ids = any(each is not None for each in ids)
        # OGR SQL calls a feature's number FID.
        special = {"fid": ids if has_ids and all(isinstance(each, int) for each in ids) else range(len(ids))}
        special |= {id_name: ids, "id": ids} if has_ids else {}

        def find(name: str) -> list[str]:
            return matching_names(name, names) or matching_names(name, list(special))

        def values(name: str) -> Sequence[Any]:
            return column_values(records, name) if name in names else special[name]

        shown = [*names, *([id_name] if has_ids and id_name not in names else [])]
        columns = Columns(self.file.source, shown, values, len(records), find=find)
        positions = select(where, columns, "--where", self.notices)
        if not positions.size:
            raise self._nothing_selected(where)
        return positions

    def _nothing_selected(self, where: str) -> InputError:
        return InputError(f"no feature of {self.file.source} meets --where {quoted(where)}")


_Layers = dict[str, tuple[_Dataset, str | None]]


@contextmanager
def _layers(path: str | Path, encoding: str | None, notices: Notices) -> Iterator[_Layers]:
    """Each layer at `path`, by the name that the user knows it by."""
    with map_files(path) as files, ExitStack() as cleanup:
        layers: _Layers = {}
        for file in files:
            dataset = _Dataset(file, encoding, notices, cleanup)
            # In company, a GeoJSON file is not parsed, or warned about, unless it is the one chosen.
            is_plain = len(files) > 1 and file.path.suffix.lower() == ".geojson"
            names = [None] if is_plain else dataset.layer_names()
            for name in names:
                if len(files) == 1:
                    layers[name or file.name] = dataset, name
                else:
                    layers[file.name if len(names) == 1 else f"{file.name}/{name}"] = dataset, name
        yield layers


def _choose(
    layers: _Layers, wanted: str | None, source: str, option: str, polygons: bool
) -> tuple[_Dataset, str | None]:
    if not layers:
        raise InputError(f"{source} has no layer with geometry; a table of counts goes with --table")
    names = listing(map(excerpt, layers), most=20)
    if wanted is None:
        fit = _with_polygons(layers) if polygons and len(layers) > 1 else list(layers)
        if len(fit) != 1:
            raise InputError(f"{source} has {len(layers)} layers: {names}; choose one with {option}")
        return layers[fit[0]]
    fitting = [wanted] if wanted in layers else [name for name in layers if folded(name) == folded(wanted)]
    if len(fitting) != 1:
        raise InputError(f"{source} has no layer {quoted(wanted)}; give {option} one of: {names}")
    return layers[fitting[0]]


def _with_polygons(layers: _Layers) -> list[str]:
    """The first two layers that may have polygons. Nothing is said of the files that are only looked into."""
    probes: dict[int, _Dataset] = {}

    def probe(dataset: _Dataset) -> _Dataset:
        return probes.setdefault(id(dataset), replace(dataset, notices=Notices()))

    found = (title for title, (dataset, name) in layers.items() if probe(dataset).may_have_polygons(name))
    return list(islice(found, 2))
