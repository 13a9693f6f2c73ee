"""Moving counts from the units of one map to the zones of another, by way of the density."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from pycnocli.density.zones import PROJECTED_SLIVER, ROUNDED_SLIVER, Overlaps, overlay
from pycnocli.errors import InputError, LayerOptions, Notices, UsageError, counted, listing
from pycnocli.files.atomic import Outputs
from pycnocli.files.column_names import free_name
from pycnocli.files.vector.layer import Layer
from pycnocli.files.vector.read import read_layer
from pycnocli.files.vector.write import write_layer
from pycnocli.job import STANDARD
from pycnocli.kernels import Floats, threads
from pycnocli.options import Options
from pycnocli.options.cartogram import FlowOptions
from pycnocli.options.density import DensityOptions
from pycnocli.pipeline.choose_grid import choose_grid
from pycnocli.pipeline.density import estimate_column
from pycnocli.pipeline.progress import Progress
from pycnocli.pipeline.source import Source, prepare, read
from pycnocli.plane.project import onto_plane
from pycnocli.text import quoted

ZONE_OPTIONS = LayerOptions("--zones-layer", "--zones-crs", "a .cpg file or a UTF-8 copy")
NEGLIGIBLE = 1e-12  # of the total: rounding, and not worth a warning


@dataclass(frozen=True)
class Zones:
    """Where the zones are to be read from."""

    path: str
    layer: str | None = None
    crs: str | None = None


@dataclass(frozen=True)
class Moved:
    """What became of one column."""

    name: str  # in the output
    total: float
    placed: float  # the sum over the zones


def aggregate_files(
    path: str, zones: Zones, output: str, columns: Sequence[str], options: Options, notices: Notices,
    progress: Progress,
) -> list[Moved]:  # fmt: skip
    """Write the zones with a new column for each of `columns`."""
    if path == zones.path == STANDARD:
        raise UsageError("only one of INPUT and ZONES can be standard input; give the other a path")
    if not output:
        raise UsageError("OUTPUT is empty; give the path of a file")
    with Outputs() as outputs, threads(options.threads):
        outputs.check_writable([output], [path, zones.path, *options.paths().values()])
        progress.phase("reading", 0.0)
        layer = read_layer(
            zones.path, layer=zones.layer, src_crs=zones.crs, notices=notices.naming(ZONE_OPTIONS)
        )
        source = prepare(read(path, options.input, notices), columns, options.input, notices)
        names = _new_names(layer, list(source.counts), notices)
        moved = []
        for column, sums in aggregate(source, layer, options.density, notices, progress).items():
            layer = layer.with_column(names[column], sums)
            moved.append(
                Moved(names[column], float(np.nansum(source.counts[column])), float(np.nansum(sums)))
            )
        progress.phase("writing", 0.9)
        write_layer(layer, outputs.stage(output), output, notices)
    return moved


def aggregate(
    source: Source, zones: Layer, options: DensityOptions, notices: Notices, progress: Progress
) -> dict[str, Floats]:
    """Each column's count in each zone. NaN where a zone has no shape, or meets only units with no value."""
    raster = choose_grid(source, options, notices)
    progress.phase("overlaying", 0.15)
    overlaps = _overlaps(source, zones)
    if not len(overlaps.unit):
        raise InputError(f"no zone of {zones.source} meets {source.layer.source}; check the CRS of both")
    result = {}
    for column, counts in source.counts.items():
        progress.phase("density", 0.4)
        estimate = estimate_column(source, column, raster, FlowOptions(), options, notices)
        # The plateau's border cells are averages; the weighting by area that it stands for is exact.
        density = np.array(estimate.capacity if options.method == "plateau" else estimate.surface.mass)
        shares, outside = overlaps.shares(raster.grid, density)

        amounts = shares * np.nan_to_num(counts)[overlaps.unit]
        sums = np.bincount(overlaps.zone, amounts, len(zones)).astype(float)
        known, met = (
            np.bincount(overlaps.zone, flags, len(zones)) > 0
            for flags in (~np.isnan(counts)[overlaps.unit], None)
        )
        sums[(met & ~known) | shapely.is_missing(zones.shapes) | shapely.is_empty(zones.shapes)] = np.nan
        _account(source, column, overlaps, amounts, outside, notices)
        result[column] = sums
    return result


def _new_names(zones: Layer, columns: Sequence[str], notices: Notices) -> dict[str, str]:
    names: dict[str, str] = {}
    for column in columns:
        names[column] = free_name(column, [*zones.column_names(), *names.values()])
        if names[column] != column:
            defect = f"{zones.source} already has a column {quoted(column)}"
            notices.warn_or_refuse(
                defect, f"kept it, and called the new one {quoted(names[column])}", "rename it"
            )
    return names


def _overlaps(source: Source, zones: Layer) -> Overlaps:
    units = source.borders.shapes()
    try:
        shapes = onto_plane(zones.shapes, zones.crs, source.plane)
    except InputError as error:
        raise InputError(
            f"{zones.source} cannot be put on the map's plane from {zones.crs.name!r}; check --zones-crs"
        ) from error
    if zones.crs == source.layer.crs:
        # A zone that is one of the units has had the same repairs.
        unit_of = {shape: k for k, shape in enumerate(shapely.to_wkb(source.layer.shapes[source.features]))}
        twin = np.array([unit_of.get(shape, -1) for shape in shapely.to_wkb(zones.shapes)])
        shapes[twin >= 0] = units[twin[twin >= 0]]
    unmoved = source.plane.native and zones.crs == source.plane.crs
    return overlay(units, shapes, ROUNDED_SLIVER if unmoved else PROJECTED_SLIVER)


def _account(
    source: Source, column: str, overlaps: Overlaps, amounts: Floats, outside: Floats, notices: Notices
) -> None:
    """Say by how much the zones' sum falls short of the total, or exceeds it."""
    counts = np.nan_to_num(source.counts[column])
    lost = counts * outside
    twice = (np.bincount(overlaps.unit, amounts, len(counts)) - (counts - lost)) * overlaps.doubled
    for each, fate in (
        (lost, "falls in no zone"),
        (twice, "is counted again where zones overlap each other"),
    ):
        if each.sum() > NEGLIGIBLE * counts.sum():
            most = np.argsort(-each, kind="stable")[: np.count_nonzero(each > 0)]
            notices.warn(
                f"{each.sum():,.6g} of {quoted(column)} ({100 * each.sum() / counts.sum():.3g}%) {fate}, "
                f"from {counted(len(most), 'unit')}: {listing(map(source.label, most.tolist()), most=3)}"
            )
