"""A column that counts some of another, as cases are some of the people: the whole's density times a rate.

The rate is smoothed as any density is, with the whole for its weights. Where it would pass 1, the part
and the rest are each brought to their counts in turn, and the whole is divided in their proportion.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from pycnocli.borders.coverage import Coverage
from pycnocli.density import methods
from pycnocli.density.estimate import Estimate, estimate_density, refined
from pycnocli.density.exact_sums import CLOSE_ENOUGH, clear_zeros, make_exact
from pycnocli.density.grids.raster_grid import RasterGrid
from pycnocli.density.passes import Passes
from pycnocli.density.promise import MASS_TOLERANCE, promised
from pycnocli.density.replenish import replenish
from pycnocli.kernels import Flags, Floats, Ints, sum_by

ROUNDS = 3  # of part and rest in turn; each leaves a small fraction of the error before it
SHARPNESS = 4  # of the first bend below 1, which leaves a rate of a half almost as it is
# A part that then passes its whole by less than this is held at the whole there, in a few rounds at most.
NEARLY, MOST_CAPS = 0.05, 6


def estimate_part(
    given: Floats, whole: Estimate, raster: RasterGrid, passes: Passes, method: str
) -> Estimate:
    """The surface of the `given` counts, none of which exceeds that of its unit in the `whole`.

    It has its sums, and lies under the whole wherever that allows them.
    """
    weights = whole.weights if method == "plateau" else whole.surface.mass / raster.cell_km2
    if raster.whole and whole.coarse:
        coarse = estimate_part(given, whole.coarse, raster.whole, passes, method)
        part = refined(coarse, raster.whole, raster, weights, method)
    else:
        part = estimate_density(given, raster, lambda _: weights, passes, method)
    mass, ceiling = part.surface.mass, _ceiling(part, whole)
    if method == "plateau" or not (mass > ceiling).any():
        return part
    mass = _capped(part.coverage, part.counts, mass, ceiling * part.coverage.inside)
    return replace(part, surface=replace(part.surface, mass=mass))


def covering(whole: Estimate, parts: Sequence[Estimate]) -> Estimate:
    """The whole, with the same sums, raised wherever a part passes it and lowered where none comes near.

    A border cell has one rate, which cannot serve a unit with the rate 0 and another with 1. There
    the whole itself must move off the border.
    """
    coverage, mass = whole.coverage, whole.surface.mass
    first, *others = (part.surface.mass * (part.scale / whole.scale) for part in parts)
    floor = reduce(np.maximum, others, first)
    if not (floor > mass).any():
        return whole
    # By the first part's counts and not its sums, so that a unit too small for the grid keeps all its own.
    counts = sum_by(parts[0].units, parts[0].counts * (parts[0].scale / whole.scale), whole.units.max() + 1)
    rests = whole.counts - counts[whole.units] - coverage.sums(floor - first)
    is_promised = promised(whole)
    rests = _settled(coverage, rests, ~is_promised)
    is_possible = (rests >= -CLOSE_ENOUGH * whole.counts).all()
    rests[rests < CLOSE_ENOUGH * whole.counts] = 0
    slack = np.maximum(mass - floor, methods.TRACE * mass)
    mass = floor + (methods.replenished(coverage, rests, slack).mass if rests.any() else 0)
    missed = np.abs(coverage.sums(mass) - whole.counts) > MASS_TOLERANCE / 4 * whole.counts
    if not is_possible or (missed & is_promised).any():
        make_exact(coverage, whole.counts, mass)
    return replace(whole, surface=replace(whole.surface, mass=mass))


def _settled(coverage: Coverage, rests: Floats, loose: Flags) -> Floats:
    """A unit that holds more than its own, for a small neighbour, takes that from the rests of such units."""
    debts = np.maximum(-rests, 0) * loose
    if not debts.any():
        return rests
    from scipy import sparse  # slow to import, and seldom needed

    slots = np.unique(coverage.cell, return_inverse=True)[1]
    touches = sparse.csr_array(
        (np.ones(len(slots)), (coverage.unit, slots)), (coverage.units, slots.max() + 1)
    )
    neighbours, means = (touches @ touches.T).sign(), np.maximum(rests, 0) * loose
    around = neighbours @ means
    shares = np.divide(debts, around, out=np.zeros(len(debts)), where=around > 0)
    return np.asarray(rests + shares * around - means * (neighbours @ shares))


def exceeding(part: Estimate, whole: Estimate) -> Ints:
    """The units in which the part could keep its sum only by passing the whole."""
    excess = part.coverage.sums(np.maximum(part.surface.mass - _ceiling(part, whole), 0))
    return part.units[excess > MASS_TOLERANCE * part.counts]


def rates(part: Estimate, whole: Estimate) -> NDArray[np.float32]:
    """The part over the whole in each cell; NaN where the part is unknown, or there is nobody."""
    ceiling, values = _ceiling(part, whole), np.full(part.surface.mass.shape, np.nan, np.float32)
    np.divide(part.surface.mass, ceiling, out=values, where=part.coverage.inside & (ceiling > 0))
    return np.minimum(values, 1)


def _ceiling(part: Estimate, whole: Estimate) -> Floats:
    return whole.surface.mass * (whole.scale / part.scale)


def _capped(coverage: Coverage, counts: Floats, mass: Floats, ceiling: Floats) -> Floats:
    """The same sums, under the ceiling or as nearly as they can be."""
    held = coverage.sums(ceiling)
    rests = np.where(counts < (1 - CLOSE_ENOUGH) * held, held - counts, 0)
    ratios = np.divide(mass, ceiling, out=np.zeros(mass.shape), where=ceiling > 0)
    rates = ratios / (1 + ratios**SHARPNESS) ** (1 / SHARPNESS) if rests.any() else np.ones(mass.shape)
    for _ in range(ROUNDS if rests.any() else 0):
        part, rest = ceiling * rates, ceiling * np.maximum(1 - rates, methods.TRACE)
        for each, sums in ((part, counts), (rest, rests)):
            clear_zeros(coverage, sums, each)
            replenish(coverage, sums, each)
        rates = np.divide(part, part + rest, out=rates, where=part + rest > 0)
    nearly = methods.replenished(coverage, counts, ceiling * np.maximum(rates, methods.TRACE)).mass
    if (nearly > (1 + NEARLY) * ceiling).any():
        return nearly
    result, full, wanted = nearly.copy(), (rates == 1) & (nearly > 0), coverage.sums(nearly)
    for _ in range(MOST_CAPS):
        if not (over := result > ceiling).any():
            return result
        full |= over
        result[full] = 0
        fixed = np.where(full, ceiling, 0)
        make_exact(
            coverage, np.maximum(wanted - coverage.sums(fixed), 0) * (coverage.sums(result) > 0), result
        )
        result += fixed
        if (np.abs(coverage.sums(result) - wanted) > MASS_TOLERANCE / 4 * wanted).any():
            break
    return nearly
