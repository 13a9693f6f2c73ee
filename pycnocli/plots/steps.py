"""The method at work: the residual density before and after the blur, pass by pass."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.path import Path
from scipy.ndimage import map_coordinates

from pycnocli.borders.arcs import Borders
from pycnocli.borders.grid import Bounds
from pycnocli.cartogram.flow.passes import Residual, residual
from pycnocli.cartogram.state import Stage, State
from pycnocli.errors import counted
from pycnocli.kernels import Flags, Floats
from pycnocli.plane.cylindrical import EqualEarth
from pycnocli.plane.densify import shortened
from pycnocli.plane.equal_earth import LONGEST_EDGE
from pycnocli.plots import legends
from pycnocli.plots.atlas.plates import enclosing
from pycnocli.plots.atlas.regions import main_bounds
from pycnocli.plots.colours import DIVERGING, SHADES, residual_scale
from pycnocli.plots.layout import HEAD, TOP, WORLD
from pycnocli.plots.numbers import written
from pycnocli.plots.page import (
    FRAME,
    GUTTER,
    INK,
    MARGIN,
    MUTED,
    NOTE,
    TITLE,
    WIDTH,
    Box,
    Page,
    Picture,
    house_style,
)
from pycnocli.plots.panel import Panel, aspect

MOST_PASSES = 5  # which, with the result, fill three rows
PADDING = 0.05  # of the map's extent, to show what the blur spills over the coast
HEIGHTS = (90.0, 260.0)  # of a map
FOOT = 56.0  # of a pair of maps, for their captions and their colour bar
GAP = 6.0  # between the maps of a pair
LEVEL = DIVERGING[SHADES // 2]
FACTOR_FROM = 10.0  # a larger error reads better as a factor than as a percentage
LEAST_ERROR = 1e-9  # on the chart
MARKS = {"flow": "● flow pass", "elastic": "◆ relaxation", "newton": "○ Newton step"}
DIAMOND = 3.2 * np.array([(1, 0), (0, 1), (-1, 0), (0, -1), (1, 0)])


@dataclass(frozen=True)
class Solution:
    """How a cartogram came about."""

    column: str
    stages: Sequence[Stage]  # none if the map needed none
    cartogram: Borders
    max_area_error: float
    cells: int  # on the long side of the flow grid
    metres: float  # in one unit of the plane
    main_land: Flags  # of the polygons of the stages; the rest is remote, and not shown
    world: EqualEarth | None  # in which a world is shown, and its drafts were made
    group: str | None  # with insets, the stages are those of the largest group alone

    def seen(self, borders: Borders, is_draft: bool = False) -> Borders:
        if is_draft:  # its islets may have shrunk to a point, and a ring needs three edges
            return borders.divided(np.where(np.diff(borders.arc_start) < 4, 3, 1)[borders.arc])
        if self.world is None:
            return borders
        borders = shortened(borders, LONGEST_EDGE * borders.extent)
        return borders.moved(self.world.forward(borders.xy))


def draw_steps(solution: Solution, form: str) -> Picture:
    """`form` is png, svg or pdf."""
    shown = chosen_passes(solution.stages)
    result = solution.seen(solution.cartogram)
    maps = [result, *(solution.seen(solution.stages[k].before, solution.stages[k].is_draft) for k in shown)]
    view = enclosing([main_bounds(borders, solution.main_land) for borders in maps], PADDING)
    if solution.stages and not solution.world:
        view = _within(view, solution.stages[0].state.domain.bounds)
    across = 2 if shown and aspect(view) < WORLD else 1
    full = WIDTH - 2 * MARGIN if shown else 0.7 * WIDTH
    width = (full - (across - 1) * 1.5 * GUTTER) / across
    height = float(np.clip((width - GAP) / 2 / aspect(view), *HEIGHTS))
    pitch = HEAD + height + FOOT
    pairs = [
        Box(MARGIN + column * (width + 1.5 * GUTTER), TOP + HEAD + row * pitch, width, height)
        for row, column in (divmod(index, across) for index in range(len(shown) + 1))
    ]
    with house_style():
        page = Page(full + 2 * MARGIN, pairs[-1].bottom + FOOT, form)
        title = f"{page.writable(solution.column, 28) or 'Count'}, pass by pass"
        if solution.group is not None:
            title += f": {page.writable(solution.group, 24) or 'the largest group'}"
        page.text(MARGIN, MARGIN + 12, title, TITLE, bold=True)
        note = "The residual is the density’s difference from the mean. Red will grow, and blue will shrink."
        page.text(MARGIN, MARGIN + 27, note, 9, color=MUTED)
        for index, box in zip(shown, pairs, strict=False):
            _pass(page, box, view, solution, index)
        _result(page, pairs[-1], view, solution, result)
        return page.render()


def chosen_passes(stages: Sequence[Stage]) -> list[int]:
    """The flow passes to show: the first two, the last, and some between, more of them early."""
    flows = [index for index, stage in enumerate(stages) if stage.blur is not None]
    if len(flows) <= MOST_PASSES:
        return flows
    skipped = np.geomspace(1, len(flows) - MOST_PASSES + 1, MOST_PASSES - 1).round().astype(int) - 1
    return [flows[0], *(flows[rank + skip] for rank, skip in enumerate(skipped, start=1))]


def _within(view: Bounds, walls: Bounds) -> Bounds:
    return max(view[0], walls[0]), max(view[1], walls[1]), min(view[2], walls[2]), min(view[3], walls[3])


def _before(stage: Stage) -> State:
    return replace(stage.state, borders=stage.before)


def _halves(box: Box) -> tuple[Box, Box]:
    half = replace(box, width=(box.width - GAP) / 2)
    return half, replace(half, left=half.right + GAP)


def _pass(page: Page, box: Box, view: Bounds, solution: Solution, index: int) -> None:
    stage = solution.stages[index]
    state, blur, borders = _before(stage), stage.blur or 0.0, solution.seen(stage.before, stage.is_draft)
    world = None if stage.is_draft else solution.world
    scale = residual_scale(state.ratios, state.borders.areas)
    sharp, blurred = (Panel(page, half, borders, view) for half in _halves(box))
    page.shape(sharp.box.outline, facecolor=LEVEL)
    sharp.fill(scale.colours(state.ratios))
    found = residual(state, solution.cells, blur)
    page.image(scale.colours(blurred.sample(lambda xy: _blurred_ratios(found, xy, world))), blurred.box)
    _finish(sharp, "before the blur")
    _finish(blurred, "after the blur")
    km = blur * state.domain.extent / solution.cells * solution.metres / 1000
    note = f"Worst area error {_share(state.worst)}; blur of {written(blur, 2)} cells, or {written(km, 2)} km"
    legends.heading(page, box.left, box.top - HEAD + 3, f"Pass {index + 1}", note)
    legends.colour_bar(page, box.left + 0.2 * box.width, box.bottom + 19, 0.6 * box.width, scale)


def _blurred_ratios(found: Residual, xy: Floats, world: EqualEarth | None) -> Floats:
    """The blurred density over the map's mean. A pass itself works with that of the whole domain."""
    mean, on_globe = found.sharp.mean(), np.ones(len(xy), bool)
    if world:
        xy = world.inverse(xy)
        on_globe = np.abs(xy / world.walls[2:]).max(axis=1) < 1 - 1e-9
    columns, rows = (found.grid.to_cells(xy) - 0.5).T
    blurred = map_coordinates(found.spectrum.blurred, [rows, columns], order=2, mode="nearest")
    return np.where(on_globe, np.maximum((1 + blurred) * (1 + mean), np.finfo(float).tiny), 1)


def _result(page: Page, box: Box, view: Bounds, solution: Solution, borders: Borders) -> None:
    left, right = _halves(box)
    panel = Panel(page, left if solution.stages else box, borders, view)
    page.shape(panel.box.outline, facecolor=LEVEL)
    note = "No pass was taken"
    if solution.stages:
        ratios = solution.stages[-1].state.ratios
        scale = residual_scale(ratios, borders.areas)
        panel.fill(scale.colours(ratios))
        legends.colour_bar(page, left.left + 8, box.bottom + 19, left.width - 16, scale)
        _chart(page, right, solution.stages)
        note = f"After {counted(len(solution.stages), 'step')}"
    _finish(panel, "what is left")
    note += f"; the worst area error is {_share(solution.max_area_error)}"
    legends.heading(page, box.left, box.top - HEAD + 3, "Cartogram", note)


def _finish(panel: Panel, caption: str) -> None:
    box = panel.box
    panel.outline()
    panel.page.shape(box.outline, edgecolor=FRAME, linewidth=0.4)
    panel.page.text(box.left + box.width / 2, box.bottom + 3 + NOTE, caption, color=MUTED, ha="center")


def _chart(page: Page, box: Box, stages: Sequence[Stage]) -> None:
    """The worst area error after each step, on a logarithmic axis."""
    errors = [_before(stages[0]).worst, *(stage.state.worst for stage in stages)]
    powers = np.log10(np.maximum(errors, LEAST_ERROR))
    low, high = int(np.floor(powers.min())), int(np.floor(powers.max())) + 1
    left, right = box.left + 48, box.right - 3
    for power in range(high, low - 1, -1 - (high - low) // 7):
        level = float(np.interp(power, (low, high), (box.bottom, box.top)))
        page.line([(left, level), (right, level)], FRAME, 0.4)
        page.text(left - 4, level + 2.5, _share(10.0**power), 7, color=MUTED, ha="right")
    x, y = np.linspace(left, right, len(errors)), np.interp(powers, (low, high), (box.bottom, box.top))
    page.line(np.column_stack([x, y]), width=0.8)
    for stage, centre in zip(stages, zip(x[1:], y[1:], strict=True), strict=True):
        mark = (
            Path(np.add(centre, DIAMOND), closed=True)
            if stage.kind == "elastic"
            else Path.circle(centre, 1.8)
        )
        page.shape(mark, facecolor="white" if stage.kind == "newton" else INK, edgecolor=INK, linewidth=0.6)
    middle = (left + right) / 2
    page.text(middle, box.bottom + 3 + NOTE, "worst area error, step by step", color=MUTED, ha="center")
    marks = (mark for kind, mark in MARKS.items() if any(stage.kind == kind for stage in stages))
    page.text(box.right, box.bottom + 19 + NOTE, "   ".join(marks), 7.5, ha="right")


def _share(error: float) -> str:
    if error >= FACTOR_FROM:
        return f"{written(error, 2)}×"
    return f"{written(100 * error, 2)}%" if error >= LEAST_ERROR else "0"
