"""The paper's passes: deposit the plateau, blur it, find the flux, and let the borders flow."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pycnocli.borders.coverage import deposit
from pycnocli.borders.grid import Grid
from pycnocli.cartogram.flow.advection import advect
from pycnocli.cartogram.flow.spectral import Spectrum
from pycnocli.cartogram.flow.spline import Flow
from pycnocli.cartogram.state import Stage, State
from pycnocli.kernels import Floats

# A wide first blur (here over the grid's long side) that narrows slowly keeps shapes best.
FIRST_BLUR, NARROWING = 1 / 16, 0.7
LAST_BLUR = 0.8  # cells; the spline of a pass cannot follow anything narrower
CELLS_PER_BLUR = 2.0  # a wide blur leaves nothing that a finer grid than this would see
# One pass shrinks a place by at most the first and swells it by about the second; the rest is left
# to later passes, whose narrower blur puts it in the right place.
LEAST_RATIO, MOST_RATIO = 0.1, 10.0
DURATIONS = (1.0, 0.6, 0.3, 0.1)  # a flow that folds or tangles the borders is stopped earlier
LONGEST_EDGE = 1 / 128  # of the domain; a longer one could bend both ways and seem straight
LEVEL = 1e-12  # an area error that is only rounding: the map is its own cartogram


@dataclass(frozen=True)
class Residual:
    """The plateau's density over the mean, less 1, and what one pass makes of it."""

    grid: Grid
    blur: float  # in cells of the full grid
    sharp: Floats
    spectrum: Spectrum


def schedule(cells: int, first_blur: float | None) -> list[float]:
    """The blur of each pass, in cells."""
    blurs = [first_blur or FIRST_BLUR * cells]
    while blurs[-1] * NARROWING >= LAST_BLUR:
        blurs.append(blurs[-1] * NARROWING)
    return blurs


def residual(state: State, cells: int, blur: float) -> Residual:
    grid = state.domain.grid(cells * min(CELLS_PER_BLUR / blur, 1))
    width = blur * state.domain.extent / cells
    footprint = 2 * np.pi * width**2 + grid.cell_area
    most = MOST_RATIO * np.maximum(footprint / state.borders.areas, 1)
    sharp = deposit(state.borders, np.clip(state.ratios, LEAST_RATIO, most) - 1, grid)
    mean = sharp.mean()
    return Residual(grid, blur, sharp, Spectrum.of((sharp - mean) / (1 + mean), grid, width))


def flow_pass(state: State, found: Residual) -> Stage | None:
    """The flow that levels a residual, or None if no part of it is safe."""
    for until in DURATIONS:
        flow = Flow(found.grid, advect(found.spectrum.potential, found.grid, until))
        if not flow.folds() and not len((done := state.attempt(flow)).stuck):
            return state.stage(flow, done, "flow", found.blur)
    return None


def flow_passes(state: State, cells: int, first_blur: float | None) -> Iterator[Stage]:
    """The fixed schedule of passes."""
    if state.worst < LEVEL:
        return
    state = state.with_edges_within(np.full(len(state.borders.sides), LONGEST_EDGE * state.domain.extent))
    for blur in schedule(cells, first_blur):
        if stage := flow_pass(state, residual(state, cells, blur)):
            state = stage.state
            yield stage


def draft_passes(state: State, cells: int, first_blur: float | None, number: int) -> Iterator[Stage]:
    """The first few passes, on an outline whose edges may cross."""
    for blur in schedule(cells, first_blur)[:number]:
        found, before = residual(state, cells, blur), state.borders
        flow = Flow(found.grid, advect(found.spectrum.potential, found.grid))
        state = replace(state, borders=before.moved(flow.forward(before.xy)))
        if not state.borders.areas.min() > 0:
            return
        yield Stage(flow, before, state, "flow", blur, is_draft=True)
