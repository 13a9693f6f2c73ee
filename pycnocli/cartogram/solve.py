"""The course of a cartogram: the shared flow passes, then passes and Newton steps in turn."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from pycnocli.cartogram.finish.newton import POLISH, newton_step
from pycnocli.cartogram.flow.passes import NARROWING, flow_pass, residual
from pycnocli.cartogram.state import Stage, State

LATE_BLUR = 1.5  # cells: the passes between Newton steps carry what lies beyond the fields' reach
VISIBLE = 0.05  # a blurred residual below this is not worth a pass
# A pass on a grid with this many cells for each vertex still costs far less than a Newton step.
CELLS_PER_VERTEX = 3
CELLS_ACROSS = 6  # the median unit; a grid need be no finer
# A step on a few units alone spills error on the others. If it gains too little, all take part.
FEW, LOCAL_GAIN = 0.25, 0.25
# Give up after this many rounds in which no measure of the error has fallen by this factor.
PATIENCE, PROGRESS = 8, 0.98


def stages(state: State, passes: Iterable[Stage], cells: int, tolerance: float) -> Iterator[Stage]:
    """Ever better cartograms, for as long as they get better. The caller stops when satisfied."""
    for shared in passes:
        state = shared.state
        yield shared
    fine = float(cells)
    while fine / NARROWING <= _finest_grid(state):
        fine /= NARROWING
        if stage := _late_pass(state, fine, cells):
            state = stage.state
            yield stage

    best, idle, negligible = np.full(2, np.inf), 0, tolerance / 2
    while idle < PATIENCE:
        before = state
        if stage := _late_pass(state, fine, cells):
            state = stage.state
            yield stage
        if stage := newton_step(state, min(negligible, state.worst / 2)):
            state = stage.state
            yield stage
        if state is before:
            return
        local = before.worst < POLISH and np.mean(before.errors >= negligible) < FEW
        negligible = 0 if local and state.worst > LOCAL_GAIN * before.worst else tolerance / 2
        distances = np.abs(np.log(state.ratios))
        measures = np.array([distances.max(), distances.mean()])
        idle = 0 if (measures < PROGRESS * best).any() else idle + 1
        best = np.where(measures < PROGRESS * best, measures, best)


def _finest_grid(state: State) -> float:
    useful = CELLS_ACROSS * state.domain.extent / np.sqrt(np.median(state.targets))
    return float(min(useful, np.sqrt(CELLS_PER_VERTEX * len(state.borders.xy))))


def _late_pass(state: State, fine: float, cells: int) -> Stage | None:
    """A narrow pass on a grid of `fine` cells, if it has anything to do. Its blur is given in `cells`."""
    if state.worst <= POLISH:
        return None
    found = residual(state, round(fine), LATE_BLUR)
    if np.abs(found.blurred).max() <= VISIBLE:
        return None
    return flow_pass(state, replace(found, blur=LATE_BLUR * cells / fine))
