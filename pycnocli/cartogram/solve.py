"""The course of a cartogram: the relaxation or the paper's passes, then passes and Newton steps in turn."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from time import monotonic

import numpy as np

from pycnocli.borders.arcs import Borders
from pycnocli.cartogram.elastic.globe import Globe
from pycnocli.cartogram.elastic.stages import relaxed_stages
from pycnocli.cartogram.finish.newton import POLISH, newton_step
from pycnocli.cartogram.flow.passes import NARROWING, flow_pass, flow_passes, residual
from pycnocli.cartogram.goal import Goal
from pycnocli.cartogram.state import Stage, State
from pycnocli.plane.plane import Plane

LATE_BLUR = 1.5  # cells: the passes between Newton steps carry what lies beyond the fields' reach
VISIBLE = 0.05  # a blurred residual below this is not worth a pass
FUTILE = 0.95  # of the mean error: after a pass that leaves more, there is none while Newton steps are brisk
# A brisk step leaves less than the first share of it. Where a crowd of units is off it must leave less than
# the second, for those in its middle would stall later without the passes.
BRISK, CROWD = (0.85, 0.5), 100
# A pass on a grid with this many cells for each vertex still costs far less than a Newton step.
CELLS_PER_VERTEX = 3
CELLS_ACROSS = 6  # the median unit; a grid need be no finer
# A step on a few units alone spills error on the others. If it gains too little, the next takes
# in errors that are so many times smaller.
FEW, LOCAL_GAIN, WIDENING = 0.25, 0.25, 4
# Give up after this many rounds in which no measure of the error has fallen by this factor.
PATIENCE, PROGRESS = 8, 0.98


@dataclass(frozen=True)
class Settings:
    is_elastic: bool
    cells: int  # on the long side of the flow grid
    blur: float | None
    tolerance: float
    most_steps: int
    deadline: float  # see `deadline_in`

    def is_late(self) -> bool:
        return monotonic() > self.deadline


def deadline_in(seconds: float | None) -> float:
    return monotonic() + (seconds or math.inf)


def solve(
    state: State, goal: Goal, plane: Plane, settings: Settings, on_stage: Callable[[Stage, float], None]
) -> tuple[Borders, int]:
    """Take steps until the goal is met or no longer comes nearer. Returns the best borders and their step.

    `on_stage` is told of each step, and of the least shortfall so far.
    """
    best, steps = state.borders, 0
    least = goal.shortfall(best.areas, settings.tolerance)
    if least <= 1:
        return best, steps
    state = state.with_thrift()
    if settings.is_elastic:
        globe = Globe.of(plane, best.extent)
        opening = relaxed_stages(state, globe, settings.cells, settings.blur, settings.is_late)
    else:
        opening = flow_passes(state, settings.cells, settings.blur)
    course = _stages(state, goal, opening, settings.cells, settings.tolerance)
    for number, stage in enumerate(islice(course, settings.most_steps), 1):
        if not stage.is_draft:
            shortfall = goal.shortfall(stage.state.borders.areas, settings.tolerance)
            if shortfall < least:
                best, least, steps = stage.state.borders, shortfall, number
        on_stage(stage, least)
        if least <= 1 or (settings.is_late() and not stage.is_draft):
            break
    return best, steps


def _stages(
    state: State, goal: Goal, opening: Iterable[Stage], cells: int, tolerance: float
) -> Iterator[Stage]:
    """Ever better cartograms, for as long as they get better. The caller stops when satisfied."""
    for first in opening:
        state = state if first.is_draft else first.state
        yield first
    fine = float(cells)
    while fine / NARROWING <= _finest_grid(state):
        fine /= NARROWING
        if stage := _late_pass(state, fine, cells):
            state = stage.state
            yield stage

    best, idle, negligible = np.full(2, np.inf), 0, tolerance / 2
    settled = np.zeros(len(goal.targets), bool)

    def eased(state: State) -> State:
        targets, settled[:] = goal.eased(state.borders.areas, settled)
        return replace(state, targets=targets)

    state, is_futile, is_brisk = eased(state), False, False
    while idle < PATIENCE:
        before = state
        is_resting = is_futile and is_brisk
        if not is_resting and (stage := _late_pass(state, fine, cells, is_stalled=idle > 0)):
            state, is_futile = stage.state, _left(state, stage.state) > FUTILE
            yield stage
        is_brisk = False
        if stage := newton_step(state, min(negligible, state.worst / 2)):
            is_crowded = np.count_nonzero(state.distances > VISIBLE) > CROWD
            is_brisk = _left(state, stage.state) < BRISK[int(is_crowded)]
            state = eased(stage.state)
            yield stage
        if state is before and not is_resting:
            return
        local = before.worst < POLISH and np.mean(before.errors >= negligible) < FEW
        negligible = (
            negligible / WIDENING if local and state.worst > LOCAL_GAIN * before.worst else tolerance / 2
        )
        measures = np.array([state.distances.max(), state.distances.mean()])
        idle = 0 if (measures < PROGRESS * best).any() else idle + 1
        best = np.where(measures < PROGRESS * best, measures, best)


def _left(before: State, after: State) -> float:
    """The share of the mean error that a step has left."""
    return float(after.distances.mean() / max(before.distances.mean(), np.finfo(float).tiny))


def _finest_grid(state: State) -> float:
    useful = CELLS_ACROSS * state.domain.extent / np.sqrt(np.median(state.targets))
    return float(min(useful, np.sqrt(CELLS_PER_VERTEX * len(state.borders.xy))))


def _late_pass(state: State, fine: float, cells: int, is_stalled: bool = False) -> Stage | None:
    """A narrow pass on a grid of `fine` cells, if it has anything to do. Its blur is given in `cells`.

    Newton steps stall on an error that lies beyond their fields' reach, so then even a small one counts.
    """
    if state.worst <= POLISH and not is_stalled:
        return None
    found = residual(state, round(fine), LATE_BLUR)
    if np.abs(found.spectrum.blurred).max() <= (min(VISIBLE, state.worst / 2) if is_stalled else VISIBLE):
        return None
    return flow_pass(state, replace(found, blur=LATE_BLUR * cells / fine))
