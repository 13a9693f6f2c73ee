"""One map file: its layers, and the features of one that are wanted."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from pycnocli.errors import InputError, Notices
from pycnocli.files.crs import NOWHERE, resolve_crs
from pycnocli.files.sources import MapFile
from pycnocli.files.vector import formats, gdal, geojson, geoparquet, text_maps, topojson
from pycnocli.files.vector.geometries import check_size, usable_shapes
from pycnocli.files.vector.json_text import parse_json
from pycnocli.files.vector.layer import Labels, Layer
from pycnocli.files.vector.selection import meeting, require_some, warn_of_dialect
from pycnocli.files.where import ForeignConditionError


@dataclass(frozen=True)
class Request:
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
class Dataset:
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

    def read(self, name: str | None, request: Request) -> Layer:
        if self._format is None:
            return self._read_json(name, request)
        return self._read_with_gdal(self._format, name, request)

    def _read_json(self, name: str | None, request: Request) -> Layer:
        source, notices = self.file.source, self.notices
        collection = self._collection(name)
        del self._documents  # so that the vertices' lists are gone before the collector wakes
        check_size(source, units=len(collection["features"]))
        records, geometries = geojson.split_features(collection["features"], source)
        positions = None
        if request.where is not None and records:
            positions = meeting(request.where, records, source, notices)
            require_some(positions, request.where, source)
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
        source, notices = self.file.source, self.notices
        # A database may be far larger than what is wanted of it, so its geometry waits.
        is_outline = where is not None and form.has_ids
        features = self._features(form, name, gdal.Selection(named_in=where) if is_outline else gdal.ALL)
        if where is None or not features.records:
            return features, None
        names = features.columns if is_outline else ()
        try:
            positions = meeting(where, features.records, source, notices, features.id_name, names)
        except ForeignConditionError:
            if form in (formats.SHAPEFILE, formats.GEOPARQUET):
                raise
            features = self._features(form, name, gdal.Selection(where=where))
            require_some(features.records, where, source)
            return features, None
        if form in (formats.GEOPACKAGE, formats.SPATIALITE):
            with suppress(InputError):  # the condition may be foreign to it in turn
                own = self._features(form, name, gdal.Selection(where=where, named_in=where))
                warn_of_dialect(features, positions, own, source, notices)
        require_some(positions, where, source)
        if is_outline and features.fids is not None:
            return self._features(form, name, gdal.Selection(fids=features.fids[positions])), positions
        records = [features.records[index] for index in positions]
        return replace(features, records=records, wkb=features.wkb[positions]), positions

    def _read_with_gdal(self, form: formats.Format, name: str | None, request: Request) -> Layer:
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
