"""The four surfaces, each from a coverage, the counts, and the capacity of each cell.

A cell's capacity is its area, times its weight if there are weights. The density is smooth per unit
of capacity.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pycnocli.borders.coverage import Coverage
from pycnocli.density.exact_sums import clear_zeros, make_exact
from pycnocli.density.limiter import Limits
from pycnocli.density.replenish import replenish
from pycnocli.kernels import Flags, Floats

TRACE = 1e-9  # of a surface, added so that every unit has something to be scaled
# Where whole cells make up this much of a unit and have no weight, any weight in its border cells
# is a neighbour's, and the count is not to be piled up there.
MOSTLY_WHOLE = 0.5


@dataclass(frozen=True)
class Surface:
    mass: Floats  # what each cell would hold if it were covered whole; 0 outside the units
    iterations: int


def plateau(coverage: Coverage, counts: Floats, capacity: Floats) -> Surface:
    """The choropleth, with the area-weighted mean in border cells."""
    room = coverage.sums(capacity)
    level = np.divide(counts, room, out=np.zeros(len(counts)), where=room > 0)
    covered = coverage.spread(np.ones(coverage.units))
    return Surface(capacity * np.divide(coverage.spread(level), covered, out=covered, where=covered > 0), 0)


def replenished(
    coverage: Coverage, counts: Floats, mass: Floats, iterations: int = 0, limits: Limits | None = None,
    capacity: Floats | None = None,
) -> Surface:  # fmt: skip
    """A first guess, such as det J, corrected in place until every unit holds its count."""
    mass *= counts.sum() / coverage.sums(mass).sum()
    clear_zeros(coverage, counts, mass)
    replenish(coverage, counts, mass, limits, capacity)
    make_exact(coverage, counts, mass)
    return Surface(mass, iterations)


def tobler(
    coverage: Coverage, counts: Floats, capacity: Floats, aspect: float, start: Surface | None
) -> Surface:
    """The smoothest surface, found from `start` or else from the choropleth."""
    from pycnocli.density.tobler.solve import smoothest  # brings in scipy

    first = start.mass if start else plateau(coverage, counts, capacity).mass
    room = capacity * coverage.inside
    clear_zeros(coverage, counts, room)
    # Where units are too small to be honoured one by one, aim at the sums that can be had.
    feasible = np.maximum(first * (room > 0), TRACE * first.max() / room.max() * room)
    make_exact(coverage, counts, feasible)
    totals = coverage.sums(feasible)
    guess = np.divide(first, capacity, out=np.zeros(first.shape), where=capacity > 0)
    smooth, iterations = smoothest(coverage, totals, (room > 0) | (capacity == 0), guess, aspect, capacity)
    mass = smooth * capacity + TRACE * feasible
    make_exact(coverage, totals, mass)
    return Surface(mass, iterations)


def weightless(coverage: Coverage, weights: Floats) -> Flags:
    """The units in which the weights say nothing."""
    ones = np.ones(weights.shape)
    roomy = coverage.whole_sums(ones) >= MOSTLY_WHOLE * coverage.sums(ones)
    return np.where(roomy, coverage.whole_sums(weights), coverage.sums(weights)) == 0
