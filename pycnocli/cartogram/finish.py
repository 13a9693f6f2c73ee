"""Damped Newton steps on the areas, for what the grid cannot see.

Each unit that is off, and each unit around it, gets a field (see `swell`). The derivatives of the
areas by the fields' strengths are a sparse matrix, which is solved for the errors.
"""

from __future__ import annotations

import numpy as np

from pycnocli.cartogram.fields import fields_of
from pycnocli.cartogram.state import Stage, State
from pycnocli.cartogram.swell import Fields, Swell
from pycnocli.geometry.borders import Borders
from pycnocli.kernels import Flags, Floats, Ints

# Once every error is below this, steps are nearly linear and convergence is quadratic.
POLISH = 0.1
NOTICEABLE = 0.05  # until then, a smaller error than this can wait
HALO = 2  # rings of neighbours that are given fields too, to keep their own areas
CHANGE = (-0.5, 0.8)  # of a unit's area in one step
DIVERGENCE = (-0.7, 1.3)  # of one field at its centre; −1 would press a thin unit flat
# Times the largest change wanted nearby: forbids strong fields that nearly cancel, while that matters.
DAMPING = 0.5
LEAST_DAMPING = 1e-6  # keeps the matrix regular when the units fill the whole domain
LEAST_STRETCH = 0.2  # in any direction: above 0 a step is one-to-one, and the rest is for safety
HARMLESS = 0.02  # a strength too small for its stretch to need testing
EASINGS = (0.5, 0.25, 0.0, 0.0, 0.0)  # of the fields around edges that splitting cannot untangle


def newton_step(state: State, negligible: float) -> Stage | None:
    """One step that mends every error above `negligible`, or None if each attempt tangles the borders."""
    rough = state.worst > POLISH
    units = np.flatnonzero(
        _with_halo(
            state.borders, state.errors >= (min(max(negligible, NOTICEABLE), POLISH) if rough else negligible)
        )
    )
    fields = fields_of(state.borders, units, state.domain)
    strength = _strengths(state, fields, units)
    for easing in EASINGS:
        swell = _unfolded(Swell(fields, strength))
        # A split changes areas by more than the matrix foresees, so the last steps make none for looks.
        done = state.attempt(swell, follow_bends=rough)
        if not len(done.stuck):
            return state.stage(swell, done)
        spots = done.before.xy[np.concatenate([done.stuck, done.stuck + 1])]
        strength = _eased(swell, spots, np.full(len(spots), easing)).strength
    return None


def _with_halo(borders: Borders, chosen: Flags) -> Flags:
    chosen = np.append(chosen, False)
    for _ in range(HALO):
        chosen[borders.sides[chosen[borders.sides].any(axis=1)]] = True
        chosen[-1] = False
    return chosen[:-1]


def _strengths(state: State, fields: Fields, units: Ints) -> Floats:
    # Imported here because many maps need no finish, and this takes as long as solving them.
    from scipy import sparse
    from scipy.sparse.linalg import splu

    areas, wanted = state.borders.areas[units], np.clip(state.ratios[units] - 1, *CHANGE)
    row, column, rate = fields.area_rates(state.borders, units)
    rate = rate / areas[row]
    nearby = np.zeros(len(units))
    np.maximum.at(nearby, column, np.abs(wanted[row]))
    damping = DAMPING * nearby + LEAST_DAMPING
    own = np.maximum(np.bincount(column, rate * (row == column), len(units)), 1e-3)
    matrix = sparse.csc_array((rate, (row, column)), (len(units),) * 2) + sparse.diags_array(damping * own)
    strength = splu(matrix.tocsc()).solve(wanted * (1 + damping))
    divergence = 2 * np.pi / (1 + np.pi * (fields.softness * fields.reach) ** 2 / areas)
    return np.clip(strength * divergence, *DIVERGENCE) / divergence


def _unfolded(swell: Swell) -> Swell:
    """The step, eased wherever its fields together would squeeze the plane nearly flat."""
    fields = swell.fields
    strong = np.abs(swell.strength[fields.field]) > HARMLESS
    segments, field = fields.segments[strong], fields.field[strong]
    inwards = fields.frames[strong][:, [3, 2]] * [-1, 1] * (fields.reach**2 * fields.softness)[field, None]
    probes = np.concatenate([segments[:, :2], (segments[:, :2] + segments[:, 2:]) / 2 + inwards])
    while True:
        xx, xy, yx, yy = swell.linearised(probes)[1].T
        squeeze = 1 - (xx + yy - np.hypot(xx - yy, xy + yx)) / 2
        folded = squeeze > 1 - LEAST_STRETCH
        if not folded.any():
            return swell
        swell = _eased(swell, probes[folded], 0.9 * (1 - LEAST_STRETCH) / squeeze[folded])
        probes = probes[squeeze > (1 - LEAST_STRETCH) / 2]


def _eased(swell: Swell, spots: Floats, factors: Floats) -> Swell:
    """The step with each field that reaches a spot scaled by that spot's factor."""
    start, near = swell.fields.near(spots)
    least = np.ones(len(swell.strength))
    np.minimum.at(least, swell.fields.bundles[1][near], np.repeat(factors, np.diff(start)))
    return Swell(swell.fields, swell.strength * least)
