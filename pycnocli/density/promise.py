"""The promise about sums: which units it covers, and by how much a raster misses it."""

from __future__ import annotations

import numpy as np

from pycnocli.density.estimate import Estimate
from pycnocli.kernels import Flags, Floats

MASS_TOLERANCE = 1e-6


def mass_errors(held: Floats, counts: Floats) -> Floats:
    return (held - counts) / np.where(counts > 0, counts, counts.mean() if counts.any() else 1)


def _has_room(estimate: Estimate) -> Flags:
    """The units with a whole cell that can hold something."""
    if estimate.weights is None:
        return estimate.coverage.has_whole_cell
    return np.where(
        estimate.counts > 0,
        estimate.coverage.whole_sums(estimate.weights) > 0,
        estimate.coverage.has_whole_cell,
    )


def promised(estimate: Estimate) -> Flags:
    """The units that have a whole cell, and share no cell with one that has none."""
    coverage, roomy = estimate.coverage, _has_room(estimate)
    crowded = np.isin(coverage.cell, coverage.cell[~roomy[coverage.unit]])
    return roomy & (np.bincount(coverage.unit, crowded, coverage.units) == 0)


def helpful_res(estimate: Estimate, missed: Flags, widths: Floats) -> float:
    """The cell size at which the narrowest of these units, by `widths`, is likely to have a whole cell."""
    coverage = estimate.coverage
    near = np.isin(coverage.cell, coverage.cell[missed[coverage.unit]])
    involved = missed | ((np.bincount(coverage.unit, near, coverage.units) > 0) & ~_has_room(estimate))
    return float(f"{widths[estimate.units[involved]].min() / 2:.2g}")
