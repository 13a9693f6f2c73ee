"""Newton's method for the smoothest surface that is nowhere negative, from coarse grids to fine.

The bound s ≥ 0 pushes back with a force z ≥ 0. As in an interior-point method, s z = μ is solved for
a falling μ. But every step is taken whole, and only the point (σ, ζ) at which s z is linearised
stays positive, node by node, so that no single node can hold up the rest.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pycnocli.density.tobler.multigrid import Equations, coarsened, split
from pycnocli.density.tobler.pyramid import Level, merged
from pycnocli.kernels import Flags, Floats, Ints, kernel

# The last μ, as a share of the mean squared bending of a node's own unit. Summed over the nodes it
# is the duality gap, so this is also the share by which the barrier may raise the roughness.
GAP = 1e-4
# A coarser level only gives the next its start, and may stop at this many times that one's gap,
COARSE_GAP = 4.0
# or after this many steps.
COARSE_STEPS = 12
# μ falls by this factor in a step,
FALL = 0.2
# and may rise by this one, to follow a unit's bending without feeding back on it.
RISE = 2.0
# On a finer level the edge of the empty land must be free to move, so μ goes back up by this factor.
REOPEN = 10.0
# σ and ζ keep at least this share of their values in a step.
KEEP = 0.1
# Bending below this, on a surface of mean 1, is rounding error.
FLAT = 1e-11
# The stiffness that holds a node at 0; the plate's own is 20 at most.
RIGID = 1e30
# A level has settled when a step moves less than this share of the mass.
SETTLED = 1e-3
# The raster's own level takes 4 to 20 steps as a rule, and over 50 with only a few cells to a unit.
MAX_STEPS = 100


@dataclass(frozen=True)
class NewtonStep:
    """Where Newton's method stands on the raster's own level."""

    surface: Floats  # may still dip below 0, and miss the totals
    bending: Floats
    cycles: int


@dataclass
class _Path:
    """The state of the method on one level."""

    x: Floats  # a vector of `multigrid`
    sigma: Floats
    zeta: Floats
    mu: Floats
    gap: float
    cycles: int = 0


def settled_steps(
    levels: list[Level], totals: Floats, free: Flags, unit: Ints, start: Floats
) -> Iterator[NewtonStep]:
    """Ever better solutions, from the first that has settled at the last μ. `start` has a mean of 1."""
    stages = [(np.where(free, 0.0, RIGID), sparse.csr_array((len(totals), len(totals))))]
    units = [unit]
    for level in levels[:-1]:
        stages.append(coarsened(level, *stages[-1]))
        start = merged(level.parent, start)
        # Any child's unit will do: it only sets the scale of μ.
        units.append(units[-1][_last_child(level.parent)])

    path = _first_path(levels[-1], start / levels[-1].area, len(totals))
    for depth in range(len(levels) - 1, 0, -1):
        steps = _newton(path, levels[depth:], *stages[depth], totals, units[depth], depth, COARSE_STEPS)
        next(steps, None)
        path = _refined(path, levels[depth], levels[depth - 1].parent)
    yield from _newton(path, levels, *stages[0], totals, unit, 0, MAX_STEPS)


def _last_child(parent: Ints) -> Ints:
    child = np.zeros(parent.max() + 1, np.intp)
    np.maximum.at(child, parent, np.arange(len(parent)))
    return child


def _first_path(level: Level, start: Floats, constraints: int) -> _Path:
    """Well inside the bound, where the barrier is about as stiff as the plate over a few nodes."""
    x = np.zeros(2 * len(start) + constraints)
    split(x, level)[0][:, 0] = start
    sigma = start + 1
    mu = (sigma / (10 * level.area.mean())) ** 2
    return _Path(x, sigma, mu / sigma, mu, 1.0)


def _refined(path: _Path, coarse: Level, parent: Ints) -> _Path:
    """The same state on the next finer level, moved back to σ ζ = μ."""
    pairs, multipliers = split(path.x, coarse)
    mu = path.mu * REOPEN
    centring = np.sqrt(mu / (path.sigma * path.zeta))
    x = np.concatenate([pairs.take(parent, axis=0).ravel(), multipliers])
    sigma, zeta = path.sigma * centring, path.zeta * centring
    return _Path(x, sigma[parent], zeta[parent], mu[parent], path.gap * REOPEN)


def _newton(
    path: _Path, levels: list[Level], held: Floats, give: sparse.csr_array, totals: Floats, unit: Ints,
    depth: int, steps: int,
) -> Iterator[NewtonStep]:  # fmt: skip
    """Advance `path` on the first of `levels`, and pause after each step that has settled."""
    level = levels[0]
    goal = GAP * COARSE_GAP**depth
    surface, bending = split(path.x, level)[0].T
    unit_area = np.maximum(np.bincount(unit, level.area), 1)
    right = np.concatenate([np.zeros(2 * len(unit)), totals])
    stiffness = np.empty(len(unit))
    least = np.inf
    for _ in range(steps):
        before = surface.copy()
        _linearise(path.sigma, path.zeta, path.mu, level.area, held, stiffness, right)
        try:
            cycles, error = Equations(levels, stiffness, give).improve(path.x, right, least)
        except (RuntimeError, np.linalg.LinAlgError):  # What overflow looks like to SuperLU and LAPACK.
            return
        if not np.isfinite(error):
            return
        path.cycles += cycles
        least = min(least, error)
        change = np.sum(level.area * np.abs(surface - before)) / level.area.sum()
        settled = path.gap <= goal and change <= SETTLED * 2**depth
        path.gap = max(goal, path.gap * FALL)
        target = path.gap * (np.bincount(unit, level.area * bending**2) / unit_area + FLAT**2)
        _advance(path.x, held, unit, target, path.sigma, path.zeta, path.mu)
        if settled:
            yield NewtonStep(surface, bending, path.cycles)


@kernel
def _linearise(
    sigma: Floats, zeta: Floats, mu: Floats, area: Floats, held: Floats, stiffness: Floats, right: Floats
) -> None:
    """The force of the bound is z = ζ + μ/σ − (ζ/σ) s: a load and a spring."""
    for i in range(len(area)):
        stiffness[i] = held[i] if held[i] else area[i] * zeta[i] / sigma[i]
        right[2 * i + 1] = 0.0 if held[i] else area[i] * (zeta[i] + mu[i] / sigma[i])


@kernel
def _advance(
    x: Floats, held: Floats, unit: Ints, target: Floats, sigma: Floats, zeta: Floats, mu: Floats
) -> None:
    """Move σ and ζ to the new s and z, as far as they may go, and μ to its unit's target."""
    for i in range(len(unit)):
        force = zeta[i] + (mu[i] - zeta[i] * x[2 * i]) / sigma[i]
        mu[i] = min(RISE * mu[i], target[unit[i]])
        sigma[i] = 1.0 if held[i] else max(x[2 * i], KEEP * sigma[i])
        zeta[i] = mu[i] if held[i] else max(force, KEEP * zeta[i])
