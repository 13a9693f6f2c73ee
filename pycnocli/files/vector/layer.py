"""A map in memory: its shapes, its CRS, and its features' properties exactly as they were read."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import Any, overload

import numpy as np
import pyproj
from numpy.typing import ArrayLike, NDArray

from pycnocli.errors import InputError, Notices
from pycnocli.files.column_names import distinct_names, matching_names
from pycnocli.text import excerpt, quoted

# A GeoJSON feature less its geometry: "properties", and "id" and foreign members where it has them.
Record = dict[str, Any]

# Columns that name a unit in widely used data sets, the surest first.
_NAME_COLUMNS = ("name", "shapename", "name_en", "name_long", "namelsad", "name_latn", "nom", "nombre",
                 "naam", "nome", "nazwa", "naziv", "namn", "navn", "gen", "admin", "label")  # fmt: skip
_PLACE_COLUMNS = ("municipality", "district", "county", "province", "region", "state", "country")
_NAME = re.compile(r"[^\W\d_][^\d_:@#=<>{}\\]{0,59}")  # no code, date, address or markup
_NAMED_SHARE = 0.7  # of the units must have a name of their own; a category is shared by more


@dataclass(frozen=True, eq=False, repr=False)
class Layer:
    """Features in their file's order. Methods return new layers, which share what has not changed."""

    source: str
    shapes: NDArray[np.object_]  # 2-D shapely geometries; None for a feature that has none
    crs: pyproj.CRS
    records: Sequence[Record]
    field_types: Mapping[str, str] = field(default_factory=dict)  # numpy's names, if the format has types
    has_cut_names: bool = False  # as a Shapefile's columns have
    id_name: str = "id"  # what the format calls its feature ids
    members: Mapping[str, Any] = field(default_factory=dict)  # of a GeoJSON collection: its licence, say
    positions: NDArray[np.intp] | None = None  # in the file, once some features have been left out
    aliases: Mapping[str, str] = field(default_factory=dict)  # from a table's column to its name here
    repeats: Mapping[str, str] = field(default_factory=dict)  # from a column's new name to the one it shared
    names: Sequence[str | None] | None = None  # of the features, if the user has said what they are called

    def __len__(self) -> int:
        return len(self.records)

    def __repr__(self) -> str:
        return f"<Layer {self.source!r}: {len(self)} features in {self.crs.name}>"

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        *,
        src_crs: Any = None,
        notices: Notices | None = None,
        polygons: bool = True,
        source: str = "the GeoDataFrame",
    ) -> Layer:
        """A GeoDataFrame as a layer, its shapes and CRS checked like those of a file."""
        from pycnocli.files.crs import resolve_crs
        from pycnocli.files.vector.geometries import usable_shapes

        if getattr(frame, "active_geometry_name", None) is None:
            raise InputError(f"{source} has no geometry column; pass a GeoDataFrame of polygons")
        notices = Notices() if notices is None else notices
        others = [series for _, series in frame.items() if series.dtype.name != "geometry"]
        names = distinct_names([str(series.name) for series in others])
        columns = [series.astype(object).where(series.notna(), None).tolist() for series in others]
        records = records_from_columns(names, columns, len(frame))
        shapes = np.array(frame.geometry.values, dtype=object)
        shapes = usable_shapes(shapes, source, Labels(records), notices, polygons=polygons)
        crs = resolve_crs(shapes, frame.crs, src_crs=src_crs, source=source, notices=notices)
        return cls(source, shapes, crs, records)

    def column_names(self) -> list[str]:
        """Every property that any feature has, in order of first appearance."""
        return list(self._column_names)

    @cached_property
    def _column_names(self) -> list[str]:
        return column_names(self.records)

    def columns_like(self, name: str) -> list[str]:
        """The columns that `name` may mean: itself, or else those in another case or cut short."""
        return matching_names(name, self._column_names, are_cut=self.has_cut_names)

    def values(self, name: str) -> list[Any]:
        """A column, with None where it is null or absent."""
        return column_values(self.records, name)

    def ids(self) -> list[Any]:
        """The feature ids, with None where there is none."""
        return [record.get("id") for record in self.records]

    def name_column(self) -> str | None:
        """The column that evidently holds the units' names."""
        return _name_column(self.records)

    def labels(self) -> Sequence[str]:
        """How a message names each feature: 'Zagreb (feature 3)', counting from 1."""
        return Labels(self.records, self.positions, self.names)

    def take(self, indices: ArrayLike) -> Layer:
        """The features at `indices`, or under a boolean mask. Their labels stay the same."""
        wanted = np.asarray(indices)
        chosen = np.arange(len(self))[wanted if wanted.size else []]
        return replace(
            self,
            shapes=self.shapes[chosen],
            records=[self.records[index] for index in chosen.tolist()],
            positions=chosen if self.positions is None else self.positions[chosen],
            names=self.names and [self.names[index] for index in chosen.tolist()],
        )

    def with_shapes(self, shapes: ArrayLike, crs: pyproj.CRS) -> Layer:
        """The same features with other geometry."""
        shapes = np.asarray(shapes, dtype=object)
        if shapes.shape != (len(self),):
            raise ValueError(f"{shapes.shape} shapes for {len(self)} features")
        return replace(self, shapes=shapes, crs=crs)

    def with_column(self, name: str, values: Iterable[Any]) -> Layer:
        return self.with_columns({name: values})

    def with_columns(self, columns: Mapping[str, Iterable[Any]]) -> Layer:
        """The same features with more columns, in which NaN becomes null.

        A name that is taken is an error; `column_names.free_name` finds one that is not.
        """
        for name in columns.keys() & self._column_names:
            raise InputError(f"{self.source} already has a column {quoted(name)}; rename one of the two")
        added = records_from_columns(
            list(columns), [list(map(_plain, values)) for values in columns.values()], len(self)
        )
        records = [
            {**record, "properties": {**(record["properties"] or {}), **more["properties"]}}
            for record, more in zip(self.records, added, strict=True)
        ]
        return replace(self, records=records) if columns else self


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and math.isnan(value) else value


class Labels(Sequence[str]):
    """The names of features in messages, each made only when it is asked for."""

    def __init__(
        self,
        records: Sequence[Record],
        positions: NDArray[np.intp] | None = None,
        names: Sequence[str | None] | None = None,
    ) -> None:
        self._records = records
        self._positions = positions
        self._names = names

    @cached_property
    def _column(self) -> str | None:
        return _name_column(self._records) or _code_column(self._records)

    def __len__(self) -> int:
        return len(self._records)

    def __iter__(self) -> Iterator[str]:
        return (self[index] for index in range(len(self)))

    @overload
    def __getitem__(self, index: int) -> str: ...
    @overload
    def __getitem__(self, index: slice) -> list[str]: ...
    def __getitem__(self, index: int | slice) -> str | list[str]:
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        record = self._records[index]
        number = 1 + (index % len(self) if self._positions is None else self._positions[index])
        name = self._names[index] if self._names else (record["properties"] or {}).get(self._column)
        if name in (None, "") and isinstance(record.get("id"), str):
            name = record["id"]
        return f"feature {number}" if name in (None, "") else f"{excerpt(name, 40)} (feature {number})"


def records_from_columns(names: Sequence[str], columns: Sequence[Sequence[Any]], size: int) -> list[Record]:
    rows = zip(*columns, strict=True) if columns else [()] * size
    return [{"properties": dict(zip(names, row, strict=True))} for row in rows]


def column_names(records: Sequence[Record]) -> list[str]:
    return list(dict.fromkeys(chain.from_iterable(record["properties"] or () for record in records)))


def column_values(records: Sequence[Record], name: str) -> list[Any]:
    return [(record["properties"] or {}).get(name) for record in records]


def _name_column(records: Sequence[Record]) -> str | None:
    sample = _sample(records)
    columns = {name.casefold(): name for name in reversed(column_names(sample))}
    candidates = [
        *_NAME_COLUMNS,
        *(key for key in reversed(columns) if "name" in key or key.startswith(("nom_", "nm_"))),
        *_PLACE_COLUMNS,
    ]
    for name in (columns[key] for key in candidates if key in columns):
        texts = {value for value in column_values(sample, name) if isinstance(value, str)}
        # The name of the state that all the counties lie in tells none of them apart.
        if sum(any(map(str.isalpha, text)) for text in texts) >= len(sample) / 2:
            return name
    return _wordiest(sample)


def _wordiest(sample: Sequence[Record]) -> str | None:
    """The column that reads most like names: short, different for nearly every unit, and in words."""

    def rating(name: str) -> tuple[float, bool]:
        texts = {value.strip() for value in column_values(sample, name) if isinstance(value, str)}
        words = [text for text in texts if _NAME.fullmatch(text) and not (text.isascii() and len(text) < 4)]
        return round(len(words) / len(sample), 1), not all(map(str.isupper, words))

    best = max(column_names(sample), key=rating, default=None)
    return best if best is not None and rating(best)[0] >= _NAMED_SHARE else None


def _code_column(records: Sequence[Record]) -> str | None:
    """The first column of text that tells all the units apart."""
    sample = _sample(records)
    for name in column_names(sample):
        if len({value for value in column_values(sample, name) if isinstance(value, str)}) == len(sample):
            return name
    return None


def _sample(records: Sequence[Record]) -> Sequence[Record]:
    return records[:: max(1, len(records) // 500)]
