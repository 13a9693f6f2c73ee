"""The density of each column on one grid, measured as it will be written."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
from numpy.typing import NDArray

from pycnocli.borders.grid import Grid
from pycnocli.density.estimate import Estimate
from pycnocli.density.grids.alignment import cropped
from pycnocli.density.grids.raster_grid import RasterGrid
from pycnocli.density.parts import rates
from pycnocli.density.promise import MASS_TOLERANCE, helpful_res, mass_errors, promised
from pycnocli.density.roughness import roughness
from pycnocli.errors import InputError, Notices, counted, listing
from pycnocli.files.column_names import free_name
from pycnocli.kernels import Flags, Floats, Ints
from pycnocli.options.density import DensityOptions
from pycnocli.pipeline.density.estimator import Estimator
from pycnocli.pipeline.source import Source
from pycnocli.text import quoted


@dataclass(frozen=True)
class Density:
    values: NDArray[np.float32]  # in the units asked for; NaN is nodata
    per_km2: NDArray[np.float32]  # the same whatever those units, for plots
    grid: Grid
    crs: pyproj.CRS
    # Each unit's sum, measured in 32 bits before any window is cut out. NaN if the unit has no
    # count; of a window that is refined by itself, only what lies in or near it.
    masses: Floats
    errors: Floats  # relative to the count, or to the mean count where that is 0
    max_mass_error: float
    roughness: float
    iterations: int
    failure: str | None
    weights: dict[str, Any] | None  # the figures of their fit
    part_of: str | None  # the name of the whole
    whole: NDArray[np.float32] | None  # its count per km², if `values` are a rate among it


def make_density(estimator: Estimator, column: str, notices: Notices) -> Density:
    source, raster, options = estimator.source, estimator.raster, estimator.options
    found = estimator.of(column)
    estimate = found.estimate
    coverage, mass = estimate.coverage, estimate.surface.mass
    per_mass = coverage.spread(np.ones(coverage.units)) if options.units == "count" else 1 / raster.cell_km2
    with np.errstate(over="ignore", invalid="ignore"):
        factor = per_mass * estimate.scale
        values = np.multiply(mass, factor, out=np.empty(mass.shape, np.float32))
        held = coverage.sums(np.divide(values, factor, out=np.zeros(mass.shape), where=coverage.inside))
        rough = roughness(mass * (estimate.scale / raster.cell_km2), coverage.inside, *raster.cell_km)
    _check_range(estimate, held, column)

    masses, errors = np.full((2, source.borders.units), np.nan)
    masses[estimate.units], errors[estimate.units] = held * estimate.scale, mass_errors(held, estimate.counts)
    failure = _judge(source, column, estimate, held, options, notices)

    outside = np.nan
    values[~coverage.inside] = np.nan
    if options.outside == "mean":
        known = ~np.isnan(source.counts[column])
        outside = source.counts[column][known].sum() / (source.borders.areas[known].sum() * source.km2)
        values[~raster.coverage.inside] = outside
    values = per_km2 = cropped(values, raster.grid, raster.window, outside)
    whole = None
    if options.units == "count":
        per_km2 = _per_km2(estimate, raster)
    elif options.units == "rate" and found.whole:
        values = cropped(rates(estimate, found.whole.estimate), raster.grid, raster.window, np.nan)
        whole = _per_km2(found.whole.estimate, raster)
    return Density(
        values,
        per_km2,
        raster.window,
        raster.crs,
        masses,
        errors,
        float(np.abs(errors[estimate.units]).max(initial=0)),
        rough,
        estimate.surface.iterations,
        failure,
        found.weights,
        found.whole.name if found.whole else None,
        whole,
    )


def write_densities(densities: Mapping[str, Density], options: DensityOptions, path: Path) -> None:
    """A band for each column. Rates are followed by their whole, without which they sum to nothing."""
    from pycnocli.files.rasters.write import write_raster

    bands = {column: density.values for column, density in densities.items()}
    own_tags: dict[str, dict[str, str]] = {}
    for column, density in densities.items():
        name = density.part_of
        if name and (whole := density.whole) is not None:
            same = (
                each for each in list(bands)[len(densities) :] if np.array_equal(bands[each], whole, True)
            )
            name = next(same, None) or free_name(name, bands)
            bands[name], own_tags[name] = whole, {"units": "per-km2"}
        own_tags[column] = {"part_of": name} if name else {}
    first, tags = next(iter(densities.values())), {"units": options.units, "method": options.method}
    write_raster(path, bands, first.grid, first.crs, tags, options.co, own_tags)


def _per_km2(estimate: Estimate, raster: RasterGrid) -> NDArray[np.float32]:
    with np.errstate(over="ignore"):
        values = (estimate.surface.mass * (estimate.scale / raster.cell_km2)).astype(np.float32)
    values[~estimate.coverage.inside] = np.nan
    return cropped(values, raster.grid, raster.window, np.nan)


def _check_range(estimate: Estimate, held: Floats, column: str) -> None:
    """Refuse a surface that rounding to 32 bits has spoilt."""
    if not np.isfinite(held).all():
        raise InputError(
            f"the density of {quoted(column)} is too large for the raster's 32-bit floats; "
            "divide the column by a power of ten"
        )
    positive = estimate.counts > 0
    if (np.abs(mass_errors(held, estimate.counts)) > MASS_TOLERANCE).any():
        exact = estimate.coverage.sums(estimate.surface.mass)
        if (np.abs(held - exact) > MASS_TOLERANCE / 2 * exact)[positive].any():
            raise InputError(
                f"the density of {quoted(column)} is in places too small for the raster's 32-bit floats; "
                "multiply the column by a power of ten, or round its least values to 0"
            )


def _judge(
    source: Source, column: str, estimate: Estimate, held: Floats, options: DensityOptions, notices: Notices
) -> str | None:
    """The promise that the sums break, if any. Units too small for the grid only get a warning."""
    total, errors = estimate.counts.sum(), np.abs(mass_errors(held, estimate.counts))
    finer = "a finer --like" if options.like else "a finer --res"
    if not abs(held.sum() - total) <= MASS_TOLERANCE * total:
        miss = abs(held.sum() / total - 1)
        return f"the density of {quoted(column)} misses its total by {miss:.2g}; try {finer}"
    missed = errors > MASS_TOLERANCE
    if options.method == "plateau" or not missed.any():
        return None

    def worst(chosen: Flags) -> Ints:
        return estimate.units[np.argsort(-errors * chosen, kind="stable")[: chosen.sum()]]

    if (broken := missed & promised(estimate)).any():
        return (
            f"the density of {quoted(column)} misses the count of "
            f"{listing(map(source.label, worst(broken).tolist()), most=3)} by up to "
            f"{errors[broken].max():.2g}; try {finer}"
        )
    if not options.like:
        finer = f"--res {helpful_res(estimate, missed, source.borders.widths * source.plane.metres):g}"
    notices.warn(
        f"{counted(missed.sum(), 'unit')} of {quoted(column)} cannot be honoured one by one on cells this "
        f"large, worst {source.label(int(worst(missed)[0]))} by {errors.max():.2g}; their counts stay in "
        f"the cells that they touch and the total holds; {finer} would help"
    )
    return None
