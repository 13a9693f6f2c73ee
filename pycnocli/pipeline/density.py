"""The density of each column on one grid, measured as it will be written."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyproj
from numpy.typing import NDArray

from pycnocli.cartogram.state import Stage
from pycnocli.density.canvas import Canvas
from pycnocli.density.lattice import cropped
from pycnocli.density.roughness import roughness
from pycnocli.errors import InputError, Notices, counted, listing
from pycnocli.files.text import quoted
from pycnocli.geometry.grid import Grid
from pycnocli.kernels import Flags, Floats, Ints
from pycnocli.options import Options
from pycnocli.pipeline.source import Source
from pycnocli.pipeline.surface import Drawing, draw

MASS_TOLERANCE = 1e-6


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


def make_density(
    source: Source, column: str, canvas: Canvas, passes: Sequence[Stage], options: Options, notices: Notices
) -> Density:
    drawing = draw(source, column, canvas, passes, options, notices)
    coverage, mass = drawing.coverage, drawing.surface.mass
    per_mass = 1 / canvas.cell_km2 if options.units == "per-km2" else coverage.spread(np.ones(coverage.units))
    with np.errstate(over="ignore", invalid="ignore"):
        factor = per_mass * drawing.scale
        values = np.multiply(mass, factor, out=np.empty(mass.shape, np.float32))
        held = coverage.sums(np.divide(values, factor, out=np.zeros(mass.shape), where=coverage.inside))
        rough = roughness(mass * (drawing.scale / canvas.cell_km2), coverage.inside, *canvas.cell_km)
    _check_range(drawing, held, column)

    masses, errors = np.full((2, source.borders.units), np.nan)
    masses[drawing.units], errors[drawing.units] = held * drawing.scale, _errors(held, drawing.counts)
    failure = _judge(source, column, drawing, held, options, notices)

    outside = np.nan
    values[~coverage.inside] = np.nan
    if options.outside == "mean":
        known = ~np.isnan(source.counts[column])
        outside = source.counts[column][known].sum() / (source.borders.areas[known].sum() * source.km2)
        values[~canvas.coverage.inside] = outside
    values = per_km2 = cropped(values, canvas.grid, canvas.window, outside)
    if options.units == "count":
        with np.errstate(over="ignore"):
            whole = np.where(coverage.inside, mass * (drawing.scale / canvas.cell_km2), np.nan)
            per_km2 = cropped(whole.astype(np.float32), canvas.grid, canvas.window, np.nan)
    return Density(
        values,
        per_km2,
        canvas.window,
        canvas.crs,
        masses,
        errors,
        float(np.abs(errors[drawing.units]).max(initial=0)),
        rough,
        drawing.surface.iterations,
        failure,
    )


def _errors(held: Floats, counts: Floats) -> Floats:
    return (held - counts) / np.where(counts > 0, counts, counts.mean() if counts.any() else 1)


def _check_range(drawing: Drawing, held: Floats, column: str) -> None:
    """Refuse a surface that rounding to 32 bits has spoilt."""
    if not np.isfinite(held).all():
        raise InputError(
            f"the density of {quoted(column)} is too large for the raster's 32-bit floats; "
            "divide the column by a power of ten"
        )
    positive = drawing.counts > 0
    if (np.abs(_errors(held, drawing.counts)) > MASS_TOLERANCE).any():
        exact = drawing.coverage.sums(drawing.surface.mass)
        if (np.abs(held - exact) > MASS_TOLERANCE / 2 * exact)[positive].any():
            raise InputError(
                f"the density of {quoted(column)} is in places too small for the raster's 32-bit floats; "
                "multiply the column by a power of ten, or round its least values to 0"
            )


def _judge(
    source: Source, column: str, drawing: Drawing, held: Floats, options: Options, notices: Notices
) -> str | None:
    """The promise that the sums break, if any. Units too small for the grid only get a warning."""
    total, errors = drawing.counts.sum(), np.abs(_errors(held, drawing.counts))
    finer = "a finer --like" if options.like else "a finer --res"
    if not abs(held.sum() - total) <= MASS_TOLERANCE * total:
        miss = abs(held.sum() / total - 1)
        return f"the density of {quoted(column)} misses its total by {miss:.2g}; try {finer}"
    missed = errors > MASS_TOLERANCE
    if options.method == "plateau" or not missed.any():
        return None

    def worst(chosen: Flags) -> Ints:
        return drawing.units[np.argsort(-errors * chosen, kind="stable")[: chosen.sum()]]

    if (broken := missed & _promised(drawing)).any():
        return (
            f"the density of {quoted(column)} misses the count of "
            f"{listing(map(source.label, worst(broken).tolist()), most=3)} by up to "
            f"{errors[broken].max():.2g}; try {finer}"
        )
    if not options.like:
        finer = f"--res {_helpful_res(source, drawing, missed):g}"
    notices.warn(
        f"{counted(missed.sum(), 'unit')} of {quoted(column)} cannot be honoured one by one on cells this "
        f"large, worst {source.label(int(worst(missed)[0]))} by {errors.max():.2g}; their counts stay in "
        f"the cells that they touch and the total holds; {finer} would help"
    )
    return None


def _has_room(drawing: Drawing) -> Flags:
    """The units with a whole cell that can hold something."""
    if drawing.weights is None:
        return drawing.coverage.has_whole_cell
    return np.where(
        drawing.counts > 0, drawing.coverage.whole_sums(drawing.weights) > 0, drawing.coverage.has_whole_cell
    )


def _promised(drawing: Drawing) -> Flags:
    """The units that have a whole cell, and share no cell with one that has none."""
    coverage, roomy = drawing.coverage, _has_room(drawing)
    crowded = np.isin(coverage.cell, coverage.cell[~roomy[coverage.unit]])
    return roomy & (np.bincount(coverage.unit, crowded, coverage.units) == 0)


def _helpful_res(source: Source, drawing: Drawing, missed: Flags) -> float:
    """Metres at which the narrowest of these units is likely to have a whole cell."""
    coverage = drawing.coverage
    near = np.isin(coverage.cell, coverage.cell[missed[coverage.unit]])
    involved = missed | ((np.bincount(coverage.unit, near, coverage.units) > 0) & ~_has_room(drawing))
    return float(f"{source.borders.widths[drawing.units[involved]].min() * source.plane.metres / 2:.2g}")
