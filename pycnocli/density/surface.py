"""The four surfaces, each from a coverage and the counts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pycnocli.density.balance import balance
from pycnocli.density.exact import clear_zeros, make_exact
from pycnocli.geometry.coverage import Coverage
from pycnocli.kernels import Floats


@dataclass(frozen=True)
class Surface:
    mass: Floats  # what each cell would hold if it were covered whole; 0 outside the units
    iterations: int


def plateau(coverage: Coverage, counts: Floats, weight: Floats) -> Surface:
    """The choropleth, with the area-weighted mean in border cells. `weight` is each cell's capacity."""
    level = counts / np.maximum(coverage.sums(weight), np.finfo(float).tiny)
    covered = coverage.spread(np.ones(coverage.units))
    return Surface(weight * np.divide(coverage.spread(level), covered, out=covered, where=covered > 0), 0)


def flow(coverage: Coverage, counts: Floats, weight: Floats, jacobian: Floats, passes: int) -> Surface:
    """det J, replenished until every unit holds its count."""
    mass = jacobian * weight
    mass *= counts.sum() / coverage.sums(mass).sum()
    clear_zeros(coverage, counts, mass)
    balance(coverage, counts, mass)
    make_exact(coverage, counts, mass)
    return Surface(mass, passes)


def tobler(
    coverage: Coverage, counts: Floats, weight: Floats, aspect: float, start: Surface | None
) -> Surface:
    """The smoothest surface, found from `start` or else from the choropleth."""
    from pycnocli.density.tobler import smoothest  # brings in scipy

    first = start.mass if start else plateau(coverage, counts, weight).mass
    free = coverage.inside.astype(float)
    clear_zeros(coverage, counts, free)
    # Where units are too small to be honoured one by one, aim at the sums that can be had.
    feasible = free * np.maximum(first, 1e-9 * first.max() * weight / weight.max())
    make_exact(coverage, counts, feasible)
    totals = coverage.sums(feasible)
    guess = np.divide(first, weight, out=np.zeros(first.shape), where=weight > 0)
    smooth, iterations = smoothest(coverage, totals, free > 0, guess, aspect, weight)
    mass = smooth * weight + 1e-9 * feasible
    make_exact(coverage, totals, mass)
    return Surface(mass, iterations)
