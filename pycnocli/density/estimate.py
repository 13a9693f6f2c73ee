"""The surface of one column on a raster grid, by the method and with the weights that were asked for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pycnocli.borders.coverage import Coverage
from pycnocli.density import methods
from pycnocli.density.grids import alignment
from pycnocli.density.grids.raster_grid import RasterGrid
from pycnocli.density.jacobian import jacobian_surface
from pycnocli.density.limiter import Limits
from pycnocli.density.methods import TRACE, Surface
from pycnocli.density.passes import Passes
from pycnocli.kernels import Flags, Floats, Ints


@dataclass(frozen=True)
class Estimate:
    """One column on a raster. Counts are divided by `scale`, so that no size of them overflows."""

    units: Ints  # of the map: those that have a count and touch the raster
    coverage: Coverage  # of these alone
    counts: Floats
    scale: float
    weights: Floats | None  # filled in where a unit has none
    unweighted: Flags  # the units that have none
    level: float  # the weight that they are given
    capacity: Floats  # area times weight, broadcast to the grid
    surface: Surface
    coarse: Estimate | None = None  # of the whole map, if this is a window refined from it


Weigh = Callable[[RasterGrid], Floats | None]  # gives the weight per km² in each cell of a grid


def estimate_density(
    given: Floats, raster: RasterGrid, weigh: Weigh, passes: Passes, method: str
) -> Estimate:  # fmt: skip
    """The surface of the `given` counts: the weights times a surface that is smooth."""
    if raster.whole:
        coarse = estimate_density(given, raster.whole, weigh, passes, method)
        return refined(coarse, raster.whole, raster, weigh(raster), method)

    known = ~np.isnan(given)
    units, coverage = np.flatnonzero(known), raster.coverage.only(known)
    scale = float(np.ldexp(0.5, np.frexp(given[known].max())[1]))  # changes no digit
    counts = given[known] / scale
    capacity = np.broadcast_to(raster.cell_km2, raster.grid.shape)
    weights, unweighted, level = weigh(raster), np.zeros(len(units), bool), 1.0
    if weights is not None:
        unweighted = methods.weightless(coverage, weights) & (counts > 0)
        level = _level(coverage, counts, capacity, weights, unweighted)
        weights = _filled(weights, coverage, unweighted, level, raster.usable)
        capacity = capacity * weights

    found = None
    if method in ("flow", "hybrid"):
        room = passes.borders.areas[known] if weights is None else coverage.sums(capacity)
        densities = np.full(len(given), np.nan)
        densities[units[room > 0]] = counts[room > 0] / room[room > 0]
        flows = passes.levelling(densities)
        mass = jacobian_surface(flows, coverage.inside, raster.locate)
        uneven = np.ascontiguousarray(capacity) if weights is not None or raster.cell_km2.ndim else None
        if uneven is not None:
            mass *= uneven
        limits = None if passes.mean_outside else Limits.of(densities, passes.borders).only(units)
        found = methods.replenished(coverage, counts, mass, len(flows), limits, uneven)
    if method in ("tobler", "hybrid"):
        found = methods.tobler(
            coverage, counts, capacity.copy(), raster.cell_km[1] / raster.cell_km[0], found
        )
    found = found or methods.plateau(coverage, counts, capacity.copy())
    return Estimate(units, coverage, counts, scale, weights, unweighted, level, capacity, found)


def _level(coverage: Coverage, counts: Floats, km2: Floats, weights: Floats, unweighted: Flags) -> float:
    """The weight at which the units that have none hold as much for it as the others do."""
    if not unweighted.any() or not counts[~unweighted].any():
        return 1.0
    weight_per_count = coverage.sums(km2 * weights)[~unweighted].sum() / counts[~unweighted].sum()
    density = counts[unweighted].sum() / coverage.sums(np.ascontiguousarray(km2))[unweighted].sum()
    return float(weight_per_count * density)


def _filled(
    weights: Floats, coverage: Coverage, unweighted: Flags, level: float, usable: Floats | None = None
) -> Floats:  # fmt: skip
    """The weights, level on the usable ground of these units."""
    if not unweighted.any():
        return weights
    cells = coverage.spread(unweighted.astype(float)) > 0
    return np.where(cells, level if usable is None else level * usable, weights)


def refined(
    whole: Estimate, coarse: RasterGrid, raster: RasterGrid, weights: Floats | None, method: str
) -> Estimate:  # fmt: skip
    """A window of the whole map's surface, on finer cells.

    Each unit keeps the share of its count that the coarse surface has in the window.
    """
    chosen = np.zeros(raster.coverage.units, bool)
    chosen[whole.units] = True
    chosen &= raster.coverage.sums(np.ones(raster.grid.shape)) > 0
    coverage, kept = raster.coverage.only(chosen), chosen[whole.units]
    mass = np.array(whole.capacity if method == "plateau" else whole.surface.mass)
    part, near = np.zeros(mass.shape), alignment.overlap(coarse.grid, raster.grid)
    part[near] = mass[near]
    within, held = whole.coverage.sums(part)[kept], whole.coverage.sums(mass)[kept]
    counts = whole.counts[kept] * np.divide(within, held, out=np.zeros(len(held)), where=held > 0)

    unweighted = whole.unweighted[kept]
    capacity = np.broadcast_to(raster.cell_km2, raster.grid.shape).copy()
    if weights is not None:
        weights = _filled(weights, coverage, unweighted, whole.level, raster.usable)
        # A coarse cell may have lent a unit weight that belongs to its neighbour.
        bare = coverage.sums(weights) == 0
        counts[bare & (within < held)] = 0
        weights = _filled(weights, coverage, bare & (counts > 0), float(weights.mean()) or 1.0)
        capacity *= weights

    if method == "plateau" or not counts.any():
        found = methods.plateau(coverage, counts, capacity)
    else:
        live = mass > 0
        smooth = np.divide(mass, whole.capacity, out=np.zeros(mass.shape), where=live)
        guess, support = (
            alignment.interpolated(each, coarse.grid, raster.grid) for each in (smooth, live.astype(float))
        )
        guess = np.maximum(guess / np.maximum(support, TRACE), TRACE * smooth[live].min())
        found = methods.replenished(coverage, counts, guess * capacity * coverage.inside)
    found = replace(found, iterations=whole.surface.iterations)
    units = np.flatnonzero(chosen)
    return Estimate(
        units, coverage, counts, whole.scale, weights, unweighted, whole.level, capacity, found, whole
    )
