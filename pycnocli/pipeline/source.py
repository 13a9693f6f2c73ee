"""From a file to units on the plane, each with its counts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyproj
import shapely

from pycnocli.borders.arcs import Borders
from pycnocli.errors import InputError, Notices, UsageError, counted, listing
from pycnocli.files.crs import parse_crs
from pycnocli.files.tables.counts import read_counts
from pycnocli.files.vector.layer import Layer
from pycnocli.files.vector.read import read_layer
from pycnocli.kernels import Flags, Floats, Ints
from pycnocli.options.input import InputOptions
from pycnocli.plane.plane import Plane
from pycnocli.plane.project import project_map
from pycnocli.text import quoted

# The cartogram has at most this many times the input's vertices, and this many more.
VERTEX_FACTOR, VERTEX_ALLOWANCE = 3, 100_000


@dataclass(frozen=True)
class Source:
    layer: Layer  # every feature that goes into the output
    plane: Plane
    borders: Borders
    features: Ints  # the feature behind each unit
    counts: dict[str, Floats]  # for each column, by unit; NaN where there is none
    work_crs: pyproj.CRS | None  # the plane, if the user chose it

    @property
    def km2(self) -> float:
        """Square kilometres in one square unit of the plane."""
        return self.plane.metres**2 / 1e6

    @property
    def vertex_limit(self) -> int:
        return VERTEX_FACTOR * int(shapely.get_num_coordinates(self.layer.shapes).sum()) + VERTEX_ALLOWANCE

    def label(self, unit: int) -> str:
        return self.layer.labels()[int(self.features[unit])]

    def by_feature(self, values: np.ndarray, fill: object) -> np.ndarray:
        """Values of the units, laid out by feature."""
        result = np.full(len(self.layer), fill, values.dtype)
        result[self.features] = values
        return result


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


def prepare(
    layer: Layer, columns: Sequence[str], options: InputOptions, notices: Notices, work_crs: str | None = None
) -> Source:
    """Take the counts of these columns, and put the map on its plane."""
    if options.table and options.join:
        from pycnocli.files.tables.join import join_table

        layer = join_table(
            layer, options.table, options.join, columns, encoding=options.encoding, notices=notices
        )
    counts = dict(read_counts(layer, column, notices) for column in columns)
    if len(counts) < len(columns):
        raise UsageError("the same column is given twice; name each -c once")
    layer, counts = _without_gaps(layer, counts, options.missing, notices)
    wish = None if work_crs is None else parse_crs(work_crs, "--work-crs")
    placed = project_map(layer.shapes, layer.crs, layer.labels(), notices, work_crs=wish)
    unplaced = np.ones(len(layer), bool)
    unplaced[placed.features] = False
    for name, values in counts.items():
        _account_for_unplaced(layer, name, values, unplaced, notices)
    by_unit = {name: values[placed.features] for name, values in counts.items()}
    return Source(layer, placed.plane, placed.borders, placed.features, by_unit, wish)


def _named(layer: Layer, chosen: Flags) -> str:
    labels = layer.labels()
    return listing((labels[index] for index in np.flatnonzero(chosen).tolist()), most=3)


def _without_gaps(
    layer: Layer, counts: dict[str, Floats], missing: str, notices: Notices
) -> tuple[Layer, dict[str, Floats]]:
    """Apply --missing."""
    actions = {
        "keep": "they keep their area and are nodata in the raster (see --missing)",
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
        return layer, {name: np.nan_to_num(values) for name, values in counts.items()}
    if missing == "drop":
        whole = ~np.isnan(list(counts.values())).any(axis=0)
        if not whole.any():
            raise InputError(f"no feature of {layer.source} has a value in every column; give --missing keep")
        for name, values in counts.items():
            if lost := np.nansum(values[~whole]):
                notices.warn(
                    f"--missing drop also leaves out {lost:,.10g} of {quoted(name)}, in features that lack "
                    "another column; run each column by itself to keep them"
                )
        return layer.take(whole), {name: values[whole] for name, values in counts.items()}
    return layer, counts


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
