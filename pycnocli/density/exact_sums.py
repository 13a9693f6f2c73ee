"""The last, small correction that makes every sum exact, and what gives way when none can.

A border cell has one value and counts for several units, so the units cannot be scaled one by one.
Each in turn multiplies its cells by exp(λ × its part of the cell), which converges to the nearest
raster in relative entropy that has all the sums. If there is none, the units that fight over a cell
are pooled, and the pool gets their sum: so the total always holds, and no count leaves the cells
that its unit touches. Units with no whole cell are pooled first.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pycnocli.borders.coverage import Coverage
from pycnocli.kernels import Flags, Floats, Ints, kernel, sum_by

EXACT = 1e-10  # the relative error at which a unit is left alone
CLOSE_ENOUGH = 2e-8  # with float32's rounding of 6e-8, this is still far inside the promise
SWEEPS = 400
# While the worst error halves in each run of sweeps, there is no fight, and up to this many runs follow.
PATIENCE = 30
# Pools that miss by less than this share of the worst may only be jostled by it, and are left for later.
JOSTLED = 1e-3
FAIR_SWEEPS = 100  # of Richardson–Lucy, which divides a pool's sum among its units as best it can
# A unit keeps out of the cells of a zero unit only if that leaves it this share of its own ground.
LEAST_GROUND = 0.05


@dataclass(frozen=True)
class _Sums:
    """Which unit counts what share of which slot. A slot is a border cell, or a unit's interior."""

    unit: Ints
    slot: Ints
    share: Floats
    part: Floats  # the share over that of all units together

    def of(self, values: Floats) -> Floats:
        return sum_by(self.unit, self.share * values[self.slot])


def clear_zeros(coverage: Coverage, counts: Floats, raster: Floats) -> None:
    """Empty, in place, the cells that a unit with the count 0 touches, unless another has no others."""
    zero = counts == 0
    if not zero.any():
        return
    cells, held = raster.ravel(), coverage.sums(raster)
    before = cells[coverage.cell]
    raster[np.append(zero, False)[coverage.owner]] = 0
    cells[coverage.cell[zero[coverage.unit]]] = 0
    starved = (~zero & ~coverage.has_whole_cell & (coverage.sums(raster) <= LEAST_GROUND * held))[
        coverage.unit
    ]
    starved |= (~zero & (coverage.sums(raster) == 0))[coverage.unit]
    cells[coverage.cell[starved]] = before[starved]


def make_exact(coverage: Coverage, counts: Floats, raster: Floats) -> None:
    """Correct a raster of mass per whole cell, in place. Every positive unit must hold something."""
    units = coverage.units
    cells, slot = np.unique(coverage.cell, return_inverse=True)
    unit, slot = (
        np.concatenate([np.arange(units), coverage.unit]),
        np.concatenate([np.arange(units), slot + units]),
    )
    share = np.concatenate([np.ones(units), coverage.share])
    sums = _Sums(unit, slot, share, share / np.bincount(slot, share)[slot])
    start = np.concatenate([coverage.whole_sums(raster), raster.ravel()[cells]])

    values, pool = _settled(sums, counts, start, coverage.has_whole_cell)
    _call_back(sums, pool, counts, values, coverage.has_whole_cell)
    factors = np.divide(values[:units], start[:units], out=np.ones(units), where=start[:units] > 0)
    raster *= np.append(factors, 1.0)[coverage.owner]
    raster.ravel()[cells] = values[units:]


def _settled(sums: _Sums, counts: Floats, start: Floats, has_whole_cell: Flags) -> tuple[Floats, Ints]:
    pool: Ints = np.arange(len(counts))
    alive = start[sums.slot] > 0
    # A zero unit that has had to give up a cell shares the sum of the small units in it.
    intruded = (counts == 0) & (sums.of(start) > 0)
    if intruded.any():
        shared = np.isin(sums.slot, sums.slot[alive & intruded[sums.unit]])
        small = shared & (intruded | ~has_whole_cell)[sums.unit]
        alone = ~np.isin(sums.slot, sums.slot[small & ~intruded[sums.unit]])
        pool = _merged(pool, sums, small | (shared & alone))
    fair = False
    while True:
        values, unsettled = _project(sums, pool, counts, start)
        if not unsettled.any():
            return values, pool
        if not fair:
            start, fair = _fairest(sums, counts, start), True
        roomy = np.bincount(pool, has_whole_cell & (counts > 0))[pool] > 0
        fighting = alive & unsettled[sums.unit]
        nearby = alive & np.isin(sums.slot, sums.slot[fighting])
        cramped = fighting & ~roomy[sums.unit]
        # A fight over a small unit's cell unsettles units further off, which need no pool once it ends.
        contested = fighting & np.isin(sums.slot, sums.slot[cramped])
        for entries in (cramped, contested, fighting, nearby):
            if (merged := _merged(pool, sums, entries)).max() < pool.max():
                break
        else:
            return values, pool
        pool = merged


def _call_back(sums: _Sums, pool: Ints, counts: Floats, values: Floats, has_whole_cell: Flags) -> None:
    """Move back into a small unit's cells, in place, whatever its pool has put of its count elsewhere.

    It comes from slots whose units all share a cell with a small one, and have more in reach than they need.
    """
    units, covered = len(counts), np.bincount(sums.slot, sums.share)
    spare = sum_by(sums.unit, (covered * values)[sums.slot]) - counts
    small = ~has_whole_cell | ((values[:units] == 0) & (counts > 0))
    strayed = np.flatnonzero(small & (spare < -10 * CLOSE_ENOUGH * counts) & (spare > -counts))
    if not len(strayed):
        return
    loose = np.bincount(sums.unit, np.isin(sums.slot, sums.slot[small[sums.unit]])) > 0
    near = np.isin(sums.slot, sums.slot[np.isin(pool, pool[strayed])[sums.unit]])
    near &= ~np.isin(sums.slot, sums.slot[~loose[sums.unit]])
    unit, slot = sums.unit[near], sums.slot[near]
    for needy in strayed:
        own, theirs = slot[unit == needy], np.unique(slot[pool[unit] == pool[needy]])
        theirs = np.setdiff1d(theirs, own)
        giving, taking = np.isin(slot, theirs), np.isin(slot, own)
        at_stake = sum_by(unit[giving], (covered * values)[slot[giving]], units)
        # A unit that touches all the needy one's cells loses nothing by the move.
        at_stake[np.bincount(unit[taking], minlength=units) == len(own)] = 0
        most = np.divide(np.maximum(spare, 0), at_stake, out=np.ones(units), where=at_stake > 0)
        shares = np.ones(len(values))
        np.minimum.at(shares, slot[giving], most[unit[giving]])
        offered = values[theirs] * shares[theirs]
        if (moved := min(-spare[needy], covered[theirs] @ offered)) > 0:
            before = values.copy()
            values[theirs] -= offered * (moved / (covered[theirs] @ offered))
            values[own] *= 1 + moved / (covered[own] @ values[own])
            np.maximum(values, 0, out=values)
            spare += sum_by(unit, (covered * (values - before))[slot], units)


def _project(sums: _Sums, pool: Ints, counts: Floats, start: Floats) -> tuple[Floats, Flags]:
    """The values nearest to `start` that give each pool its sum, and the units of those that fail."""
    keys, entry = np.unique(pool[sums.unit] * len(start) + sums.slot, return_inverse=True)
    owner, slot = np.divmod(keys, len(start))
    totals = sum_by(pool, counts)
    first = np.searchsorted(owner, np.arange(len(totals) + 1))
    values, errors = start.copy(), np.zeros(len(totals))
    shares, parts, before = sum_by(entry, sums.share), sum_by(entry, sums.part), 2 * JOSTLED
    # The entries of each slot are linked in a ring, by which a pool wakes those that it disturbs.
    order, ring = np.argsort(slot, kind="stable"), np.empty(len(slot), np.int64)
    heads = np.flatnonzero(np.diff(slot[order], prepend=-1))
    ring[order] = np.roll(order, -1)
    ring[order[np.roll(heads, -1) - 1]] = order[heads]
    awake = np.ones(len(totals), bool)
    for _ in range(PATIENCE):
        _sweep(first, slot, owner, ring, shares, parts, totals, values, errors, awake)
        if not CLOSE_ENOUGH < errors.max() < before / 2:
            break
        before = errors.max()
    return values, ~(errors <= max(CLOSE_ENOUGH, JOSTLED * min(errors.max(), 1)))[pool]


def _fairest(sums: _Sums, counts: Floats, values: Floats) -> Floats:
    from scipy import sparse  # slow to import, and seldom needed

    shares, parts = (
        sparse.csr_array((sums.share, (sums.unit, sums.slot))),
        sparse.csr_array((sums.part, (sums.slot, sums.unit))),
    )
    for _ in range(FAIR_SWEEPS):
        held = shares @ values
        values = values * (
            parts @ np.divide(counts, held, out=np.ones(len(counts)), where=(held > 0) & (counts > 0))
        )
    return values


def _merged(pool: Ints, sums: _Sums, entries: Flags) -> Ints:
    """The pools, joined wherever two of these entries have the same slot."""
    from scipy import sparse  # slow to import, and seldom needed
    from scipy.sparse.csgraph import connected_components

    slots = np.unique(sums.slot[entries], return_inverse=True)[1] + pool.max() + 1
    size = int(slots.max(initial=pool.max())) + 1
    links = sparse.coo_array((np.ones(len(slots)), (pool[sums.unit[entries]], slots)), (size, size))
    return np.unique(connected_components(links, directed=False)[1][pool], return_inverse=True)[1]


@kernel
def _sweep(
    first: Ints, slots: Ints, owners: Ints, ring: Ints, shares: Floats, parts: Floats, totals: Floats,
    values: Floats, errors: Floats, awake: Flags,
) -> None:  # fmt: skip
    for _ in range(SWEEPS):
        worst = 0.0
        for pool in range(len(totals)):
            if not awake[pool]:
                continue
            awake[pool] = False
            held = slope = 0.0
            for k in range(first[pool], first[pool + 1]):
                held += shares[k] * values[slots[k]]
                slope += shares[k] * values[slots[k]] * parts[k]
            errors[pool] = abs(held / totals[pool] - 1) if totals[pool] > 0 else 0.0
            if errors[pool] > EXACT and slope > 0:
                worst = max(worst, errors[pool])
                # Newton's step on log(held), but no cell rises by more than would mend the sum many times.
                miss = np.log(totals[pool] / held)
                step = miss * held / slope
                for k in range(first[pool], first[pool + 1]):
                    values[slots[k]] *= np.exp(max(min(step * parts[k], miss + 2), miss - 2))
                    other = ring[k]
                    while other != k:
                        awake[owners[other]], other = True, ring[other]
                awake[pool] = True
        if worst == 0:
            break
