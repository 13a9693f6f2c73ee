"""The density of each column on one grid, measured as it will be written."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyproj
from numpy.typing import NDArray

from pycnocli.cartogram.state import Stage
from pycnocli.density import surface
from pycnocli.density.canvas import aligned_grid, default_res
from pycnocli.density.jacobian import jacobian_surface
from pycnocli.density.roughness import roughness
from pycnocli.errors import Notices, UsageError, counted
from pycnocli.files.text import quoted
from pycnocli.geometry.coverage import Coverage, cover
from pycnocli.geometry.grid import Grid
from pycnocli.kernels import Floats
from pycnocli.options import Options
from pycnocli.pipeline.source import Source

MASS_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Canvas:
    """What the columns of a job share."""

    grid: Grid
    crs: pyproj.CRS
    coverage: Coverage
    cell_km2: float


@dataclass(frozen=True)
class Density:
    values: NDArray[np.float32]  # in the units asked for; NaN is nodata
    grid: Grid
    crs: pyproj.CRS
    masses: Floats  # each unit's sum, measured on `values`; NaN if it has no count
    errors: Floats
    max_mass_error: float
    roughness: float
    iterations: int
    failure: str | None


def needs_passes(options: Options) -> bool:
    return options.method in ("flow", "hybrid")


def make_canvas(source: Source, options: Options) -> Canvas:
    plane = source.plane
    if not plane.area_true:
        raise UsageError(
            f"--work-crs {plane.crs.name!r} is not area-true over this map, so no density can be drawn on it; "
            "name only --cartogram, or leave out --work-crs"
        )
    res = options.res or default_res(source.borders, plane.metres)
    grid = aligned_grid(source.borders.bounds, res / plane.metres)
    return Canvas(grid, plane.crs, cover(source.borders, grid), grid.cell_area * source.km2)


def make_density(
    source: Source, column: str, canvas: Canvas, passes: Sequence[Stage], options: Options, notices: Notices
) -> Density:
    known = ~np.isnan(source.counts[column])
    coverage, counts, grid = canvas.coverage.only(known), source.counts[column][known], canvas.grid
    weight = np.full(grid.shape, canvas.cell_km2)
    found = None
    if needs_passes(options):
        jacobian = jacobian_surface([stage.step for stage in passes], coverage.inside, grid.from_cells)
        found = surface.flow(coverage, counts, weight, jacobian, len(passes))
    if options.method in ("tobler", "hybrid"):
        found = surface.tobler(coverage, counts, weight, abs(grid.dy / grid.dx), found)
    found = found or surface.plateau(coverage, counts, weight)

    per_km2 = (found.mass / canvas.cell_km2).astype(np.float32)
    masses = np.full(len(known), np.nan)
    masses[known] = coverage.sums(per_km2.astype(float)) * canvas.cell_km2
    errors = (masses - source.counts[column]) / np.where(
        source.counts[column] > 0, source.counts[column], counts.mean()
    )
    values = per_km2
    if options.units == "count":
        values = (found.mass * coverage.spread(np.ones(coverage.units))).astype(np.float32)
    values[~coverage.inside] = np.nan
    if options.outside == "mean":
        values[~canvas.coverage.inside] = counts.sum() / (source.borders.areas[known].sum() * source.km2)

    missed = np.abs(errors) > MASS_TOLERANCE
    worst = float(np.nanmax(np.abs(errors)))
    if missed.any() and options.method != "plateau":
        helps = np.min(source.borders.widths[missed]) * source.plane.metres / 2
        notices.warn(
            f"{counted(missed.sum(), 'unit')} of {quoted(column)} cannot be honoured one by one on cells this large, "
            f"worst {source.label(int(np.nanargmax(np.abs(errors))))} by {worst:.2g}; their counts stay in the cells that "
            f"they touch and the total holds; --res {helps:.2g} would help"
        )
    failure = None
    if not abs(np.nansum(masses) / counts.sum() - 1) <= MASS_TOLERANCE:
        failure = f"the density of {quoted(column)} does not hold its total in 32 bits; rescale the column"
    km = source.plane.metres / 1000
    rough = roughness(found.mass / canvas.cell_km2, coverage.inside, abs(grid.dx) * km, abs(grid.dy) * km)
    return Density(values, grid, canvas.crs, masses, errors, worst, rough, found.iterations, failure)
