"""The course of a cartogram: the shared flow passes, then passes and Newton steps in turn."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from pycnocli.cartogram.finish import POLISH, newton_step
from pycnocli.cartogram.passes import flow_pass, residual
from pycnocli.cartogram.state import Stage, State

LATE_BLUR = 1.5  # cells: the passes between Newton steps carry what lies beyond the fields' reach
VISIBLE = 0.05  # a blurred residual below this is not worth a pass
# Give up after this many rounds in which no measure of the error has fallen by this factor.
PATIENCE, PROGRESS = 8, 0.98


def stages(state: State, passes: Iterable[Stage], cells: int) -> Iterator[Stage]:
    """Ever better cartograms, for as long as they get better. The caller stops when satisfied."""
    for shared in passes:
        state = shared.state
        yield shared
    best, idle = np.full(2, np.inf), 0
    while idle < PATIENCE:
        before = state
        if state.worst > POLISH:
            found = residual(state, cells, LATE_BLUR)
            if np.abs(found.blurred).max() > VISIBLE and (stage := flow_pass(state, found)):
                state = stage.state
                yield stage
        if stage := newton_step(state):
            state = stage.state
            yield stage
        if state is before:
            return
        distances = np.abs(np.log(state.ratios))
        measures = np.array([distances.max(), distances.mean()])
        idle = 0 if (measures < PROGRESS * best).any() else idle + 1
        best = np.where(measures < PROGRESS * best, measures, best)
