"""Damped Newton steps on the areas, for what the grid cannot see.

Each unit that is off, and each unit around it, gets a field (see `dilation`). The derivatives of the
areas by the fields' strengths are a sparse matrix, which is solved for the errors.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pycnocli.cartogram.finish.dilation import Dilation, Fields
from pycnocli.cartogram.finish.fields import fields_of
from pycnocli.cartogram.finish.pinches import pinched_edges, prised_open
from pycnocli.cartogram.finish.unfold import eased, unfolded
from pycnocli.cartogram.state import Stage, State
from pycnocli.kernels import Flags, Floats, Ints, sum_by

# Once every error is below this, steps are nearly linear and convergence is quadratic.
POLISH = 0.1
NOTICEABLE = 0.05  # until then, a smaller error than this can wait
HALO = 2  # rings of neighbours that are given fields too, to keep their own areas
FELT = 0.03  # of the least error that is mended: a neighbour that might change by less needs no field
DWARFING = 1.0  # its error in area, over the target of a unit that is mended
MOST = 0.5  # of the units: the last steps take all rather than more, so that none is left to be pushed off
# Times the largest change wanted nearby: forbids strong fields that nearly cancel, while that matters.
DAMPING = 0.25
LEAST_DAMPING = 1e-6  # keeps the matrix regular when the units fill the whole domain
CAUTIOUS_DAMPING = 0.3  # for a second try at one of the last steps
# So few units are solved without scipy, whose import takes longer than a small map. BLAS needs no threads.
DENSE = 99
SPACING = 0.5  # of a unit's width: vertices this close count as one in the matrix, which need not be exact
# After each attempt that fails, the fields around the edges that are stuck are scaled by this.
EASINGS = (0.7, 0.5, 0.25, 0.0, 0.0, 0.0)


@dataclass(frozen=True)
class Pace:
    """The most that one step may do."""

    change: tuple[float, float]  # of a unit's area
    divergence: tuple[float, float]  # of one field at its centre; those of its neighbours cancel much of that
    squeeze: float  # of the plane, where 1 would fold it

    @staticmethod
    def of(state: State) -> Pace:
        return THRIFTY if state.is_thrifty else BOLD


BOLD = Pace((-0.65, 1.2), (-1.8, 1.6), 0.88)
# At any more a sliver thins unevenly, and its thinnest places take many vertices.
THRIFTY = Pace((-0.5, 0.8), (-1.5, 1.3), 0.7)


def newton_step(state: State, negligible: float) -> Stage | None:
    """One step that mends every error above `negligible`, or None if each attempt tangles the borders."""
    rough = state.worst > POLISH
    least = min(max(negligible, NOTICEABLE), POLISH) if rough else negligible
    chosen = _with_halo(state, least)
    units = np.flatnonzero(chosen | (not rough and chosen.mean() > MOST))
    fields = fields_of(state.borders, units, state.domain)
    strengths = _strengths(state, fields, units)
    stage = _taken(state, Dilation(fields, strengths(LEAST_DAMPING)), rough)
    if stage and not rough and stage.state.worst > max(state.worst, POLISH):  # strong fields failed to cancel
        return _taken(state, Dilation(fields, strengths(CAUTIOUS_DAMPING)), rough)
    return stage


def _taken(state: State, dilation: Dilation, rough: bool) -> Stage | None:
    squeeze = Pace.of(state).squeeze
    dilation, pinches = unfolded(dilation, squeeze), np.empty(0, np.int64)
    for attempt, easing in enumerate(EASINGS):
        step = prised_open(dilation, state.borders, pinches, state.clearance)
        # A split changes areas by more than the matrix foresees, so the last steps make none for looks.
        done = state.attempt(step, follow_bends=rough)
        if not len(done.stuck):
            return state.stage(step, done, "newton")
        pinches = np.union1d(pinches, pinched_edges(state.borders, done, state.clearance))
        if attempt or not len(pinches):  # prising alone is tried first
            spots = done.before.xy[np.concatenate([done.stuck, done.stuck + 1])]
            dilation = unfolded(eased(dilation, spots, np.full(len(spots), easing)), squeeze)
    return None


def _with_halo(state: State, least: float) -> Flags:
    """The units whose error is at least this, and those around that would feel their change.

    Also any around whose own error dwarfs them: mended later, it would tear a sliver that is by then thin.
    """
    unit, other = state.borders.sides.ravel(), state.borders.sides[:, ::-1].ravel()
    areas = state.borders.areas
    chosen = state.errors >= least
    spill = np.append(
        np.where(chosen, np.abs(np.clip(state.ratios - 1, *Pace.of(state).change)) * areas, 0), 0
    )
    smallest = np.append(np.where(chosen, state.targets, np.inf), np.inf)
    for _ in range(HALO):
        np.maximum.at(spill, unit, spill[other])
        np.minimum.at(smallest, unit, smallest[other])
        spill[-1], smallest[-1] = 0, np.inf
    return chosen | (spill[:-1] > FELT * least * areas) | (state.errors * areas > DWARFING * smallest[:-1])


def _strengths(state: State, fields: Fields, units: Ints) -> Callable[[float], Floats]:
    """The strengths that mend the errors, as a function of the least damping."""
    pace = Pace.of(state)
    areas, wanted = state.borders.areas[units], np.clip(state.ratios[units] - 1, *pace.change)
    spacing = state.borders.by_arc(SPACING * state.borders.widths)
    row, column, rate = fields.area_rates(state.borders, units, spacing)
    rate = rate / areas[row]
    nearby, on_diagonal = np.zeros(len(units)), row == column
    np.maximum.at(nearby, column, np.abs(wanted)[row])
    own = np.maximum(sum_by(row[on_diagonal], rate[on_diagonal], len(units)), 1e-3)
    divergence = 2 * np.pi / (1 + np.pi * (fields.softness * fields.reach) ** 2 / areas)

    def damped(least: float) -> Floats:
        damping = DAMPING * nearby + least
        strength = _solved(row, column, rate, damping * own, wanted * (1 + damping))
        return np.clip(strength * divergence, *pace.divergence) / divergence

    return damped


def _solved(row: Ints, column: Ints, entries: Floats, diagonal: Floats, right: Floats) -> Floats:
    size = len(right)
    if size <= DENSE:
        matrix = sum_by(row * size + column, entries, size * size).reshape(size, size)
        return np.asarray(np.linalg.solve(matrix + np.diag(diagonal), right), float)
    from scipy import sparse
    from scipy.sparse.linalg import splu

    rates = sparse.csc_array((entries, (row, column)), (size, size))
    matrix = (rates + sparse.diags_array(diagonal)).tocsc()
    # Its pattern is nearly symmetric and its diagonal strong, which halves the work.
    return splu(matrix, "MMD_AT_PLUS_A", 0.01, options={"SymmetricMode": True}).solve(right)
