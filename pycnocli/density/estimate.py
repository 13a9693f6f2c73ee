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
    capacity: Floats  # area times weight, broadcast to the grid
    surface: Surface


def estimate_density(
    given: Floats,
    raster: RasterGrid,
    passes: Passes,
    method: str,
    on_unweighted: Callable[[Ints], None],
) -> Estimate:
    """The surface of the `given` counts. `on_unweighted` is told the units in which the weights are all 0."""
    if raster.whole:
        whole = estimate_density(given, raster.whole, passes, method, on_unweighted)
        return _refined(whole, raster.whole, raster, method)

    known = ~np.isnan(given)
    units, coverage = np.flatnonzero(known), raster.coverage.only(known)
    scale = float(np.ldexp(0.5, np.frexp(given[known].max())[1]))  # changes no digit
    counts = given[known] / scale
    weights, unweighted = None, np.zeros(len(units), bool)
    if raster.weights is not None:
        unweighted = methods.weightless(coverage, raster.weights) & (counts > 0)
        weights = _filled(raster.weights, coverage, unweighted)
    if unweighted.any():
        on_unweighted(units[unweighted])
    capacity = np.broadcast_to(raster.cell_km2, raster.grid.shape)
    capacity = capacity if weights is None else capacity * weights

    found = None
    if method in ("flow", "hybrid"):
        flows = passes.levelling(given / scale / passes.borders.areas)
        mass = jacobian_surface(flows, coverage.inside, raster.locate)
        if raster.cell_km2.ndim:
            mass *= raster.cell_km2
        if weights is not None:
            mass *= np.where(_cells_of(coverage, unweighted), 1, methods.local_weights(coverage, weights))
        found = methods.replenished(coverage, counts, mass, len(flows))
    if method in ("tobler", "hybrid"):
        found = methods.tobler(
            coverage, counts, capacity.copy(), raster.cell_km[1] / raster.cell_km[0], found
        )
    found = found or methods.plateau(coverage, counts, capacity.copy())
    return Estimate(units, coverage, counts, scale, weights, unweighted, capacity, found)


def _cells_of(coverage: Coverage, chosen: Flags) -> Flags:
    return coverage.spread(chosen.astype(float)) > 0


def _filled(weights: Floats, coverage: Coverage, unweighted: Flags, level: float | None = None) -> Floats:
    """The weights, level in the cells of these units: by default, at the mean of those that are not 0."""
    if not unweighted.any():
        return weights
    if level is None:
        level = float(weights.mean(where=weights > 0)) if weights.any() else 1.0
    return np.where(_cells_of(coverage, unweighted), level, weights)


def _refined(whole: Estimate, coarse: RasterGrid, raster: RasterGrid, method: str) -> Estimate:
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

    weights, unweighted = None, whole.unweighted[kept]
    capacity = np.broadcast_to(raster.cell_km2, raster.grid.shape).copy()
    if raster.weights is not None and whole.weights is not None:
        level = whole.weights[_cells_of(whole.coverage, whole.unweighted)].max(initial=0)
        weights = _filled(raster.weights, coverage, unweighted, level)
        # A coarse cell may have lent a unit weight that belongs to its neighbour.
        bare = coverage.sums(weights) == 0
        counts[bare & (within < held)] = 0
        weights = _filled(weights, coverage, bare & (counts > 0))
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
        found = methods.replenished(coverage, counts, guess * capacity * coverage.inside, 0)
    found = replace(found, iterations=whole.surface.iterations)
    return Estimate(
        np.flatnonzero(chosen), coverage, counts, whole.scale, weights, unweighted, capacity, found
    )
