"""A column that counts some of another, as cases are some of the people: the whole's density times a rate.

The rate is smoothed as any density is, with the whole for its weights. Where it would pass 1, the part
and the rest are each brought to their counts in turn, and the whole is divided in their proportion.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pycnocli.borders.coverage import Coverage
from pycnocli.density import methods
from pycnocli.density.estimate import Estimate, estimate_density, refined
from pycnocli.density.exact_sums import CLOSE_ENOUGH, make_exact
from pycnocli.density.grids.raster_grid import RasterGrid
from pycnocli.density.passes import Passes
from pycnocli.kernels import Floats, Ints, sum_by

ROUNDS = 3  # of part and rest in turn; each leaves a small fraction of the error before it
MOST_CAPS = 30  # rounds in which cells are held at the whole; two or three are usual
SHARPNESS = 4  # of the first bend below 1, which leaves a rate of a half almost as it is
BORDER_SHARE = 0.5  # of a unit's part, or of its rest, that its border cells may be asked to hold


def with_room(whole: Estimate, parts: Sequence[Floats], wholes: Floats) -> Estimate:
    """The whole, less any border cell in which no one rate can serve both sides, as between 0 and 1."""
    if whole.coarse:
        return replace(_with_room(whole, parts, wholes), coarse=_with_room(whole.coarse, parts, wholes))
    return _with_room(whole, parts, wholes)


def _with_room(whole: Estimate, parts: Sequence[Floats], wholes: Floats) -> Estimate:
    coverage, mass = whole.coverage, whole.surface.mass
    cells, slot, sharers = np.unique(coverage.cell, return_inverse=True, return_counts=True)
    held = coverage.share * mass.ravel()[coverage.cell] * (sharers[slot] > 1)
    torn = np.zeros(len(cells), bool)
    with np.errstate(all="ignore"):
        room = BORDER_SHARE * whole.counts / sum_by(coverage.unit, held, coverage.units)
        for part in parts:
            rates = (part / wholes)[whole.units]
            least, most = np.zeros(len(cells)), np.ones(len(cells))
            np.fmax.at(least, slot, np.minimum(1 - (1 - rates) * room, rates)[coverage.unit])
            np.fmin.at(most, slot, np.maximum(rates * room, rates)[coverage.unit])
            torn |= least > most
    torn[slot[(coverage.whole_sums(mass) < BORDER_SHARE * whole.counts)[coverage.unit]]] = False
    if not torn.any():
        return whole
    mass = mass.copy()
    mass.flat[cells[torn]] = 0
    make_exact(coverage, whole.counts, mass)
    return replace(whole, surface=replace(whole.surface, mass=mass))


def estimate_part(
    given: Floats, whole: Estimate, raster: RasterGrid, passes: Passes, method: str
) -> Estimate:
    """The surface of the `given` counts, none of which exceeds that of its unit in the `whole`."""
    weights = whole.weights if method == "plateau" else whole.surface.mass / raster.cell_km2
    if raster.whole and whole.coarse:
        coarse = estimate_part(given, whole.coarse, raster.whole, passes, method)
        part = refined(coarse, raster.whole, raster, weights, method)
        counts = part.counts
    else:
        targets = given if method == "plateau" else _attainable(given, whole)
        part = estimate_density(targets, raster, lambda _: weights, passes, method)
        counts = given[part.units] / part.scale
    mass, ceiling = part.surface.mass, _ceiling(part, whole)
    if method != "plateau" and (mass > ceiling).any():
        mass = _capped(part.coverage, part.counts, mass, ceiling * part.coverage.inside)
    return replace(part, counts=counts, surface=replace(part.surface, mass=mass))


def exceeding(part: Estimate, whole: Estimate) -> Ints:
    """The units in which the part could keep its sum only by passing the whole."""
    excess = part.coverage.sums(np.maximum(part.surface.mass - _ceiling(part, whole), 0))
    return part.units[excess > CLOSE_ENOUGH * part.counts]


def rates(part: Estimate, whole: Estimate) -> NDArray[np.float32]:
    """The part over the whole in each cell; NaN where the part is unknown, or there is nobody."""
    ceiling, values = _ceiling(part, whole), np.full(part.surface.mass.shape, np.nan, np.float32)
    np.divide(part.surface.mass, ceiling, out=values, where=part.coverage.inside & (ceiling > 0))
    return np.minimum(values, 1)


def _ceiling(part: Estimate, whole: Estimate) -> Floats:
    return whole.surface.mass * (whole.scale / part.scale)


def _attainable(given: Floats, whole: Estimate) -> Floats:
    """The counts, but where a unit too small for the grid has lent out its whole, its part goes along."""
    coverage, counts = whole.coverage, given[whole.units]
    gain = coverage.sums(whole.surface.mass) - whole.counts
    moved = (np.abs(gain) > 10 * CLOSE_ENOUGH * whole.counts) & ~np.isnan(counts)
    if not moved.any():
        return given
    from scipy import sparse  # slow to import, and seldom needed
    from scipy.sparse.csgraph import connected_components

    entries = moved[coverage.unit]
    slots = np.unique(coverage.cell[entries], return_inverse=True)[1] + coverage.units
    size = int(slots.max(initial=coverage.units)) + 1
    links = sparse.coo_array((np.ones(len(slots)), (coverage.unit[entries], slots)), (size, size))
    pool = connected_components(links, directed=False)[1][: coverage.units]
    gained = np.where(moved, np.maximum(gain, 0), 0)
    takers = sum_by(pool, gained)[pool]
    losing = moved & (gain < 0) & (takers > 0)
    lost = np.divide(-gain * counts, whole.counts, out=np.zeros(len(gain)), where=losing)
    taken = np.divide(gained * sum_by(pool, lost)[pool], takers, out=np.zeros(len(gain)), where=takers > 0)
    result = given.copy()
    # A trace, since a count of 0 would empty cells in which its neighbours' whole now lies.
    least = np.where(losing, methods.TRACE * (whole.counts + gain) * whole.scale, 0)
    result[whole.units] = np.maximum(counts - lost, least) + taken
    return result


def _capped(coverage: Coverage, counts: Floats, mass: Floats, ceiling: Floats) -> Floats:
    """The same sums under the ceiling. Where both cannot be had, the sums are kept."""
    held = coverage.sums(ceiling)
    rests = np.where(counts < (1 - CLOSE_ENOUGH) * held, held - counts, 0)
    ratios = np.divide(mass, ceiling, out=np.zeros(mass.shape), where=ceiling > 0)
    rates = ratios / (1 + ratios**SHARPNESS) ** (1 / SHARPNESS)
    for _ in range(ROUNDS if rests.any() else 0):
        part, rest = (
            methods.replenished(coverage, sums, ceiling * shares).mass
            for sums, shares in ((counts, rates), (rests, np.maximum(1 - rates, methods.TRACE)))
        )
        rates = np.divide(part, part + rest, out=rates, where=part + rest > 0)
    result = ceiling * rates
    full = (rates == 1) if rests.any() else ceiling > 0
    for _ in range(MOST_CAPS):
        fixed = np.where(full, ceiling, 0)
        result[full] = 0
        left = np.maximum(counts - coverage.sums(fixed), 0) * (coverage.sums(result) > 0)
        make_exact(coverage, left, result)
        result += fixed
        if not (over := result > ceiling).any():
            break
        full |= over
    if abs(coverage.sums(result).sum() / counts.sum() - 1) > 10 * CLOSE_ENOUGH:
        make_exact(coverage, counts, result)
    return result
