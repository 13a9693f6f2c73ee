"""Tobler's pycnophylactic surface: the smoothest one that keeps every unit's count."""

from __future__ import annotations

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import splu

from pycnocli.borders.coverage import Coverage
from pycnocli.density.tobler.barrier import FLAT, SETTLED, settled_steps
from pycnocli.density.tobler.pyramid import cell_graph, pyramid
from pycnocli.errors import PromiseError
from pycnocli.kernels import Flags, Floats, Ints

# Clipping at 0 and restoring the totals may change the roughness by this share.
ROUGHNESS_TOLERANCE = 1e-3
# The largest relative error of a total that is accepted, and the one that scaling aims for.
MASS_TOLERANCE = 1e-6
MASS_GOAL = 1e-9
# Scaling takes a few steps, or a few dozen where the totals force shared cells to 0.
SCALING_STEPS = 200
# No factor grows by more than e to this power in one step, which rules out overflow.
MAX_EXPONENT = 10.0
# Damping, relative to the error, that copes with units whose constraints repeat each other.
DAMPING = 1e-6
# The error of a total below this share of the mean total is measured against that share instead.
NEGLIGIBLE = 1e-12

REMEDY = "try a finer --res, or --method flow"


def smoothest(
    coverage: Coverage,
    totals: Floats,
    free: Flags,
    start: Floats,
    aspect: float = 1.0,
    weight: Floats | None = None,
) -> tuple[Floats, int]:
    """The surface s ≥ 0 of least roughness, and the multigrid cycles spent on the full grid.

    Over each unit, share × weight × s sums to its total, and s is 0 where `free` is false and
    outside the units. `aspect` is a cell's height over its width. The result depends on `start`
    only within the solver's tolerance.

    A level island has no roughness at any height, so it could take all of its unit's count, or none.
    Each island therefore keeps the mass that the choropleth gives it.
    """
    shape = coverage.owner.shape
    if not totals.any():
        return np.zeros(shape), 0
    unit = _main_unit(coverage)
    shares = _overlaps(coverage)
    island, islands = ndimage.label(unit.reshape(shape) >= 0)
    island = island.ravel()
    shared = np.diff(shares.tocsc().indptr) > 1
    if weight is not None:
        shares.data *= weight.ravel()[shares.indices]
    free = free.ravel() & (unit >= 0) & (shares.T @ (totals <= 0) == 0)
    shares.data *= free[shares.indices]
    shares.eliminate_zeros()

    surface = _choropleth(shares, unit, totals, free)
    cover = shares.sum(axis=0)
    weighted = np.bincount(island, cover, islands + 1) > 0
    surface *= weighted[island]
    # On an island of one unit the choropleth is level already.
    some_unit = np.full(islands + 1, -1)
    np.maximum.at(some_unit, island, unit)
    uneven = np.bincount(island, shared | ~free | (unit != some_unit[island])) > 0
    inside = (weighted & uneven)[island]
    if not inside.any():
        return surface.reshape(shape), 0

    inside = inside.reshape(shape)
    with np.errstate(all="ignore"):  # Divergence ends in a PromiseError, and needs no warnings.
        cells, solution, cycles = _solve(inside, aspect, shares, unit, island, free, surface, start)
    surface[cells] = solution
    return surface.reshape(shape), cycles


def _solve(
    inside: Flags, aspect: float, shares: sparse.csr_array, unit: Ints, island: Ints, free: Flags,
    choropleth: Floats, start: Floats,
) -> tuple[Ints, Floats, int]:  # fmt: skip
    """The cells inside, the smoothest surface on them with the choropleth's masses, and the cycles."""
    graph = cell_graph(inside, aspect)
    cells = graph.row * inside.shape[1] + graph.column
    shares, unit, free, choropleth = shares[:, cells], unit[cells], free[cells], choropleth[cells]
    # Work on a surface and weights whose means are 1.
    height = choropleth.mean()
    shares.data /= shares.data.mean()
    totals = shares @ (choropleth / height)
    start = np.maximum(np.nan_to_num(start.ravel()[cells], posinf=0.0), 0.0) * free
    start = start / start.mean() if start.any() else choropleth / height

    constraints = sparse.vstack([shares[totals > 0], _island_rows(island[cells], shares.sum(axis=0))], "csr")
    levels = pyramid(graph, constraints)
    del graph
    for step in settled_steps(levels, constraints @ (choropleth / height), free, unit, start):
        surface = _scaled(shares, unit, totals, np.maximum(step.surface, 0) * free)
        if surface is None:
            continue
        least, reached = np.sum(step.bending**2), np.sum(levels[0].laplacian(surface) ** 2)
        if (
            abs(reached - least) <= ROUGHNESS_TOLERANCE * least + len(cells) * FLAT**2
            and np.abs(surface - step.surface).mean() <= SETTLED
        ):
            return cells, surface * height, step.cycles
    raise PromiseError(f"Tobler's surface did not converge on this grid; {REMEDY}")


def _main_unit(coverage: Coverage) -> Ints:
    """For each cell, flattened, the unit that covers most of it, or -1."""
    unit = coverage.owner.ravel().copy()
    order = np.lexsort((-coverage.share, coverage.cell))
    cell, first = np.unique(coverage.cell[order], return_index=True)
    unit[cell] = coverage.unit[order[first]]
    return unit


def _overlaps(coverage: Coverage) -> sparse.csr_array:
    """(units, cells): the share of each cell that each unit covers."""
    owner = coverage.owner.ravel()
    whole = np.flatnonzero(owner >= 0)
    unit = np.concatenate([owner[whole], coverage.unit], dtype=np.int32)
    cell = np.concatenate([whole, coverage.cell], dtype=np.int32)
    share = np.concatenate([np.ones(len(whole)), coverage.share])
    return sparse.csr_array((share, (unit, cell)), shape=(coverage.units, owner.size))


def _island_rows(island: Ints, cover: Floats) -> sparse.csr_array:
    """The mass of each island but the largest, whose own follows from the others and the totals."""
    sizes = np.bincount(island)
    sizes[sizes.argmax()] = 0
    row = np.cumsum(sizes > 0, dtype=np.int32) - 1
    cell = np.flatnonzero((sizes[island] > 0) & (cover > 0)).astype(np.int32)
    return sparse.csr_array((cover[cell], (row[island[cell]], cell)), shape=(row[-1] + 1, len(island)))


def _choropleth(shares: sparse.csr_array, unit: Ints, totals: Floats, free: Flags) -> Floats:
    """The surface that is level inside each unit and has exactly its total."""
    area, cover = shares.sum(axis=1), shares.sum(axis=0)
    plateau = totals / np.where(area > 0, area, np.inf)
    surface = np.divide(shares.T @ plateau, cover, out=plateau[unit], where=cover > 0)
    scaled = _scaled(shares, unit, totals, surface * free)
    if scaled is None:
        raise PromiseError(f"no surface on this grid gives every unit its count; {REMEDY}")
    return scaled


def _scaled(shares: sparse.csr_array, unit: Ints, totals: Floats, surface: Floats) -> Floats | None:
    """Scale each unit to its total, or give None if that fails.

    A shared cell takes the geometric mean of its units' factors, which Newton's method finds.
    """
    by_cell = shares.tocsc()
    overlaps = np.diff(by_cell.indptr)
    alone, shared = np.flatnonzero(overlaps == 1), np.flatnonzero(overlaps > 1)
    entry = by_cell.indptr[alone]
    own = np.bincount(by_cell.indices[entry], by_cell.data[entry] * surface[alone], len(totals))
    # One column for all the cells that a unit has to itself, and one for each shared cell.
    parts = sparse.hstack([sparse.eye_array(len(totals)), by_cell[:, shared]], "csr")
    factor = _factors(parts, np.concatenate([own, surface[shared]]), totals)
    if factor is None:
        return None
    result = surface * factor[unit]
    result[alone] = surface[alone] * factor[by_cell.indices[entry]]
    result[shared] = surface[shared] * factor[len(totals) :]
    return result


def _factors(parts: sparse.csr_array, amount: Floats, totals: Floats) -> Floats | None:
    """The factors of least relative entropy for which parts @ (amount × factors) = totals."""
    cover = parts.sum(axis=0)
    blend = (sparse.diags_array(1 / cover) @ parts.T).tocsr()
    exponent = np.zeros(len(amount))
    scale = np.maximum(totals, NEGLIGIBLE * totals.mean())
    for _ in range(SCALING_STEPS):
        factor = np.exp(exponent)
        scaled = amount * factor
        mass = parts @ scaled
        missing = totals - mass
        error = np.max(np.abs(missing) / scale)
        if error <= MASS_GOAL or np.any((mass == 0) & (totals >= scale)):
            break
        damping = DAMPING * np.clip(error, DAMPING, 1) * np.maximum(mass, scale)
        hessian = parts @ sparse.diags_array(scaled) @ blend + sparse.diags_array(damping)
        factors = splu(hessian.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        direction = factors.solve(missing)
        step, gain = (blend @ direction) * (scaled > 0), np.sum(direction * missing)
        length = 1 / max(1, step.max() / MAX_EXPONENT)
        # Backtrack until the step raises the dual objective by a tenth of what its slope promises.
        while np.sum(cover * scaled * (np.expm1(length * step) - length * step)) > 0.9 * length * gain > 0:
            length /= 2
        exponent += length * step
    return factor if error <= MASS_TOLERANCE else None
