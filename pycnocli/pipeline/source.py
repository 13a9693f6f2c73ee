"""From a file to units on the plane, each with its counts."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, get_args

import numpy as np
import pyproj
import shapely

from pycnocli.borders.arcs import Borders, weld
from pycnocli.cartogram.goal import raised
from pycnocli.errors import InputError, NestingError, Notices, UsageError, counted, listing
from pycnocli.files.crs import parse_crs
from pycnocli.files.tables.attributes import Attribute, Extra, Kind, map_column, parse_attribute
from pycnocli.files.tables.counts import read_counts
from pycnocli.files.tables.join import join_table
from pycnocli.files.tables.keys import keys_of
from pycnocli.files.tables.numerals import Notation
from pycnocli.files.tables.parts import first_parts, warn_of_parts
from pycnocli.files.tables.rows import typed
from pycnocli.files.vector.layer import Layer
from pycnocli.files.vector.levels import one_level
from pycnocli.files.vector.read import read_layer
from pycnocli.kernels import Flags, Floats, Ints
from pycnocli.options import Options, flag
from pycnocli.options.input import EQUAL, InputOptions
from pycnocli.plane.plane import Plane
from pycnocli.plane.project import ProjectedMap, project_map
from pycnocli.repair.validity import united
from pycnocli.text import quoted

__all__ = ["Attribute", "Extra", "Source", "extras_of", "prepare", "read"]

# The cartogram has at most this many times the input's vertices, and this many more.
VERTEX_FACTOR, VERTEX_ALLOWANCE = 3, 100_000
# The options that name a further column.
EXTRAS: dict[str, Kind] = {"inset_by": "any", "color_by": "any", "label_by": "names", "part_of": "counts"}

# By the name asked for; then under None, or under each column of counts if --pivot makes it differ.
Attributes = Mapping[str, Mapping[str | None, Attribute]]


@dataclass(frozen=True)
class Source:
    """Each feature with an area is a unit here. Under --unit-by it has its share, by area, of the count."""

    layer: Layer  # every feature that goes into the output
    plane: Plane
    borders: Borders
    features: Ints  # the feature behind each unit
    counts: dict[str, Floats]  # for each column, by unit; NaN where there is none
    work_crs: pyproj.CRS | None  # the plane, if the user chose it
    attributes: Attributes = field(default_factory=dict)  # by feature
    join: dict[str, Any] | None = None  # the figures of --table
    parts: Parts | None = None  # if --unit-by found any

    @property
    def km2(self) -> float:
        """Square kilometres in one square unit of the plane."""
        return self.plane.metres**2 / 1e6

    @property
    def vertex_limit(self) -> int:
        return VERTEX_FACTOR * int(shapely.get_num_coordinates(self.layer.shapes).sum()) + VERTEX_ALLOWANCE

    def label(self, unit: int) -> str:
        return self._labels[int(self.features[unit])]

    @cached_property
    def _labels(self) -> Sequence[str]:
        return self.layer.labels()

    def names(self) -> list[str | None] | None:
        """What the units are called: by --label-by, or by the column that evidently holds their names."""
        column = self.layer.name_column()
        names = self.layer.names or (keys_of(self.layer.values(column)) if column else None)
        return [names[feature] for feature in self.features.tolist()] if names else None

    def attribute(self, name: str, column: str | None = None) -> Attribute:
        """A further column that `prepare` was asked for, by unit, as it goes with a column of counts."""
        versions = self.attributes[name]
        return (versions.get(column) or next(iter(versions.values()))).take(self.features)

    def by_feature(self, values: np.ndarray, fill: object) -> np.ndarray:
        """Values of the units, laid out by feature."""
        result = np.full(len(self.layer), fill, values.dtype)
        result[self.features] = values
        return result

    def raised(self, column: str, min_share: float | None) -> Floats:
        """The counts after --min-share, which is about whole units and not their parts."""
        counts = self.counts[column]
        if self.parts is None:
            return raised(counts, min_share)
        whole = self.parts.counts[column]
        lifted = raised(whole[np.unique(self.whole_of, return_index=True)[1]], min_share)[self.whole_of]
        return counts * np.divide(lifted, whole, out=np.ones(len(whole)), where=whole > 0)

    @property
    def whole_of(self) -> Ints:
        """Each unit's place among `wholes`."""
        return np.arange(len(self.features)) if self.parts is None else self.parts.whole_of

    @cached_property
    def wholes(self) -> Source:
        """The same map with the parts of each unit dissolved, and represented by the first of them."""
        if self.parts is None:
            return self
        first = np.unique(self.whole_of, return_index=True)[1]
        features, shapes = self.features[first], self.layer.shapes.copy()
        # No feature's own shape may be taken for that of the whole.
        members = np.argsort(self.whole_of, kind="stable")
        shapes[self.features] = None
        shapes[features] = shapely.geometrycollections(
            self.layer.shapes[self.features[members]], indices=self.whole_of[members]
        )
        return replace(
            self,
            layer=self.layer.with_shapes(shapes, self.layer.crs),
            borders=weld(united(self.borders.shapes(), self.whole_of)),
            features=features,
            counts={name: counts[first] for name, counts in self.parts.counts.items()},
            parts=None,
        )


@dataclass(frozen=True)
class Parts:
    whole_of: Ints  # for each of a source's units, the one of --unit-by that it is a part of
    counts: dict[str, Floats]  # as each part repeats them


def read(path: str, options: InputOptions, notices: Notices, *, polygons: bool = True) -> Layer:
    return read_layer(
        path,
        layer=options.layer,
        where=options.where,
        src_crs=options.src_crs,
        encoding=options.encoding,
        notices=notices,
        polygons=polygons,
    )


def extras_of(options: Options) -> list[Extra]:
    """The further columns that a job's options name."""
    settings = options.settings()
    return [Extra(flag(name), settings[name], kind) for name, kind in EXTRAS.items() if settings.get(name)]


def prepare(
    layer: Layer,
    columns: Sequence[str],
    options: InputOptions,
    notices: Notices,
    work_crs: str | None = None,
    extras: Iterable[Extra] = (),
    *,
    for_zones: bool = False,
) -> Source:
    """Take the counts of these columns and any further ones, and put the map on its plane."""
    wish = None if work_crs is None else parse_crs(work_crs, "--work-crs")
    values = _values(layer, options.columns(columns, needed=False), list(extras), options, notices)
    layer, counts = values.layer, values.counts
    first = np.arange(len(layer))
    if options.unit_by:
        first = first_parts(layer, options.unit_by, counts | values.shared)
    kept, counts = _without_gaps(layer, counts, options.missing, for_zones, notices)
    attributes = values.attributes
    if len(kept) < len(layer):
        layer, first = layer.take(kept), np.searchsorted(kept, first[kept])
        attributes = {name: {k: each.take(kept) for k, each in by.items()} for name, by in attributes.items()}

    placed = place(layer, notices, wish)
    if counts and not options.unit_by:
        name, amounts = next(iter(counts.items()))
        warn_of_parts(layer, name, amounts, notices)
    unplaced = ~np.isin(first, first[placed.features])
    for name, amounts in counts.items():
        once = np.where(first == np.arange(len(layer)), amounts, 0)
        _account_for_unplaced(layer, name, once, unplaced, notices)

    by_unit = {name: amounts[placed.features] for name, amounts in counts.items()}
    whole_of, parts = np.unique(first[placed.features], return_inverse=True)[1], None
    if whole_of.max() + 1 < len(whole_of):
        areas, parts = placed.borders.areas, Parts(whole_of, by_unit)
        shares = areas / np.bincount(whole_of, areas)[whole_of]
        by_unit = {name: amounts * shares for name, amounts in by_unit.items()}
    geometry = (placed.plane, placed.borders, placed.features)
    return Source(layer, *geometry, by_unit, wish, attributes, values.join, parts)


def column_names(path: str, columns: Sequence[str], options: InputOptions) -> list[str]:
    """The columns of counts that a job will have. With --pivot, only its files can tell."""
    notices = Notices()
    return list(_values(read(path, options, notices), columns, [], options, notices).counts)


def place(layer: Layer, notices: Notices, work_crs: pyproj.CRS | None = None) -> ProjectedMap:
    try:
        return project_map(layer.shapes, layer.crs, layer.labels(), notices, work_crs=work_crs)
    except NestingError as error:
        remedy = "merge them, or choose one of each with --where"
        if level := one_level(layer):
            remedy = (
                f"{quoted(level.column)} tells them apart, so choose one level: --where {typed(level.where)}"
            )
        raise NestingError(f"{error}; {remedy}") from None


@dataclass(frozen=True)
class _Values:
    """All that is read for each feature."""

    layer: Layer
    counts: dict[str, Floats]
    attributes: Attributes
    shared: dict[str, Floats]  # further numbers, which the parts of a unit must agree on too
    join: dict[str, Any] | None


def _values(
    layer: Layer, columns: Sequence[str], extras: list[Extra], options: InputOptions, notices: Notices
) -> _Values:
    notation = Notation(missing=options.na_value)
    # A column that two options name is read once, as the more demanding of them wants it.
    needs = {
        extra.name: extra for extra in sorted(extras, key=lambda extra: get_args(Kind).index(extra.kind))
    }
    columns = [] if options.equal else columns
    found: dict[str, dict[str | None, Attribute]] = {}
    joined = join_table(layer, columns, options, notices, list(needs.values())) if options.table else None
    if joined:
        layer, columns, found = joined.layer, joined.columns, joined.attributes
    counts = dict(read_counts(layer, column, notices, notation) for column in columns)
    if len(counts) < len(columns):
        raise UsageError("the same column is given twice; name each -c once")
    real: dict[str | None, str] = dict(zip(columns, counts, strict=True))
    attributes = {
        name: {real.get(k): each for k, each in versions.items()} for name, versions in found.items()
    }
    for extra in needs.values():
        if extra.name not in attributes:
            name, cells = map_column(layer, extra.name, extra.option, joined.titles if joined else ())
            label = layer.labels().__getitem__
            attributes[extra.name] = {
                None: parse_attribute(extra, name, cells, layer.source, label, notation, notices)
            }
    firsts = {extra: next(iter(attributes[extra.name].values())) for extra in extras}
    for extra, attribute in firsts.items():
        if extra.kind == "names":
            layer = replace(layer, names=attribute.texts)
    shared = {
        each.name: each.numbers
        for extra, each in firsts.items()
        if extra.is_numeric and each.numbers is not None
    }
    if options.equal:
        counts = {EQUAL: np.ones(len(layer))}
    return _Values(layer, counts, attributes, shared, joined.figures if joined else None)


def _named(layer: Layer, chosen: Flags) -> str:
    labels = layer.labels()
    return listing((labels[index] for index in np.flatnonzero(chosen).tolist()), most=3)


def _without_gaps(
    layer: Layer, counts: dict[str, Floats], missing: str, for_zones: bool, notices: Notices
) -> tuple[Ints, dict[str, Floats]]:
    """Apply --missing: the features that are kept, and their counts."""
    fate = (
        "the zones get nothing from them"
        if for_zones
        else "they keep their area and are nodata in the raster"
    )
    actions = {
        "keep": f"{fate} (see --missing)",
        "zero": "counted them as 0",
        "drop": "left them out",
    }
    for name, values in counts.items():
        if (gaps := np.isnan(values)).any():
            features = f"{counted(gaps.sum(), 'feature')}: {_named(layer, gaps)}"
            defect = f"column {quoted(name)} has no value for {features}"
            if missing == "error":
                raise InputError(f"{defect}; fill them in, or give --missing keep, zero or drop")
            notices.warn(f"{defect}; {actions[missing]}")
    if missing == "zero":
        counts = {name: np.nan_to_num(values) for name, values in counts.items()}
    if missing == "drop" and counts:
        whole = ~np.isnan(list(counts.values())).any(axis=0)
        if not whole.any():
            raise InputError(f"no feature of {layer.source} has a value in every column; give --missing keep")
        for name, values in counts.items():
            if lost := np.nansum(values[~whole]):
                notices.warn(
                    f"--missing drop also leaves out {lost:,.10g} of {quoted(name)}, in features that lack "
                    "another column; run each column by itself to keep them"
                )
        return np.flatnonzero(whole), {name: values[whole] for name, values in counts.items()}
    return np.arange(len(layer)), counts


def _account_for_unplaced(layer: Layer, name: str, values: Floats, unplaced: Flags, notices: Notices) -> None:
    if not np.nansum(values[~unplaced]) > 0:
        raise InputError(f"no polygon of {layer.source} has a positive {quoted(name)}; choose another column")
    if unplaced.any():
        lost = np.nansum(values[unplaced])
        notices.warn_or_refuse(
            f"no polygon for {counted(unplaced.sum(), 'feature')}: {_named(layer, unplaced)}",
            f"kept without geometry, so {lost:,.10g} of {quoted(name)} ({lost / np.nansum(values):.2%}) "
            "has no place",
            "leave them out with --where",
        )
