"""The cartogram of one column: solve it, take it off the plane, and measure what will be written."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pyproj
import shapely

from pycnocli.borders.arcs import Borders
from pycnocli.borders.simplify import simplify
from pycnocli.cartogram.domain import Domain
from pycnocli.cartogram.elastic.stages import START_PASSES, RelaxationFailed
from pycnocli.cartogram.goal import Goal
from pycnocli.cartogram.insets.groups import Group, SolvedGroup, laid_out
from pycnocli.cartogram.shape_change import shape_changes
from pycnocli.cartogram.solve import Settings, deadline_in, solve
from pycnocli.cartogram.state import Stage, State
from pycnocli.errors import InputError, Notices, PromiseError, counted, listing
from pycnocli.kernels import Floats
from pycnocli.options.cartogram import CartogramOptions, FlowOptions
from pycnocli.pipeline.insets import groups_of, kept_land
from pycnocli.pipeline.progress import Progress
from pycnocli.pipeline.source import Source
from pycnocli.plane.plane import Plane
from pycnocli.plane.unproject import output_crs, unproject_map
from pycnocli.repair.validity import invalid_or_overlapping
from pycnocli.text import quoted

MARGIN = 0.99  # of the tolerance, which the solver aims at; the rest is for the trip off the plane
MOST_GROWTH = 1e12  # by --km2-per-count, either way; beyond it coordinates lose their digits
SOLVER_ROOM = 0.8  # of the vertices that may be added; the rest is for that trip too


@dataclass(frozen=True)
class Cartogram:
    shapes: np.ndarray  # one for each unit, in `crs`
    crs: pyproj.CRS
    drawn: Borders  # the same on `plane`
    km2: Floats  # each unit's area, measured on `shapes`
    errors: Floats
    max_area_error: float
    history: list[dict[str, Any]]  # the figures of each step, for the report
    groups: list[SolvedGroup]  # one for each group of --inset-by, the largest first; or the whole map
    converged: bool
    failure: str | None  # why the tolerance is missed and what to try, unless --best-effort accepts that

    @property
    def plane(self) -> Plane:
        return self.groups[0].group.plane

    @property
    def stages(self) -> list[Stage]:
        return self.groups[0].stages

    def shape_changes(self) -> Floats:
        changes = np.empty(len(self.shapes))
        for each in self.groups:
            changes[each.group.units] = shape_changes(each.group.borders, each.borders, each.group.plane)
        return changes


def make_cartogram(
    source: Source,
    column: str,
    flow: FlowOptions,
    options: CartogramOptions,
    notices: Notices,
    progress: Progress,
    keep_stages: bool = False,
) -> Cartogram:
    source = kept_land(source, options)
    counts = _counts(source, column, options.min_share, notices)
    goal = Goal.of(counts, source.borders.areas, options.zero_area)
    groups = groups_of(source, goal.targets, options)
    deadline = deadline_in(options.time_limit)
    # The relaxation needs a step of its own after the passes that it starts from.
    is_elastic = options.shapes == "elastic" and options.max_iterations > START_PASSES
    settings = Settings(
        is_elastic, flow.grid, flow.blur, MARGIN * options.tolerance, options.max_iterations, deadline
    )
    attempt = partial(_attempt, source, column, goal, groups, options, progress, keep_stages)
    cartogram = _elastic_or_flow(attempt, settings, column, notices) if is_elastic else attempt(settings)
    if cartogram.failure and options.best_effort:
        notices.warn(cartogram.failure)
        return replace(cartogram, failure=None)
    return cartogram


def _elastic_or_flow(
    attempt: Callable[[Settings], Cartogram], settings: Settings, column: str, notices: Notices
) -> Cartogram:
    """The relaxed cartogram, or the paper's if that keeps a promise which this one misses."""
    relaxed = None
    try:
        relaxed, reason = attempt(settings), "the finish could not make its areas exact"
        if relaxed.converged or settings.is_late() or len(relaxed.history) >= settings.most_steps:
            return relaxed
    except RelaxationFailed as error:
        reason = str(error)
    except PromiseError:
        reason = "its result could not be written"
    try:
        plain = attempt(replace(settings, is_elastic=False))
    except PromiseError:
        if relaxed is None:
            raise
        return relaxed
    if relaxed and not plain.converged and relaxed.max_area_error < plain.max_area_error:
        return relaxed
    notices.warn(f"the relaxation of {quoted(column)} failed, as {reason}; its cartogram has --shapes flow")
    return plain


def _attempt(
    source: Source,
    column: str,
    goal: Goal,
    groups: list[Group],
    options: CartogramOptions,
    progress: Progress,
    keep_stages: bool,
    settings: Settings,
) -> Cartogram:
    plane = groups[0].plane
    # Insets are not where they are on the globe, so longitudes and latitudes would mislead.
    crs = output_crs(plane, options.dst_crs or ("work" if options.inset_by or len(groups) > 1 else None))
    km2 = plane.metres**2 / 1e6
    growth = _growth(source, goal, options)
    results = [
        _solve(source, group, goal, settings, options.simplify, progress, keep_stages) for group in groups
    ]
    solved, histories = (list(each) for each in zip(*results, strict=True))

    borders = solved[0].borders
    if options.km2_per_count or len(solved) > 1:
        goal = replace(goal, targets=growth * source.km2 / km2 * goal.targets)
        solved = [each.scaled(goal) for each in solved]
        solved, borders = (
            laid_out(solved, source.borders) if len(solved) > 1 else (solved, borders.moved(solved[0].xy))
        )

    shapes = unproject_map(borders, plane, crs, _room(source, borders))
    if len(flawed := invalid_or_overlapping(shapes)):
        raise PromiseError(
            f"the cartogram of {quoted(column)} would be invalid at {listing(map(source.label, flawed), 3)}; "
            "try --min-share 1e-6, --simplify or --dst-crs work"
        )
    on_plane = shapes if crs == plane.crs else shapely.transform(shapes, lambda xy: plane.project(xy, crs))
    areas = shapely.area(on_plane)
    converged, failure = goal.shortfall(areas, options.tolerance) <= 1, None
    if not converged:
        failure = _complaint(
            source, column, goal, areas, max(map(len, histories)), options, settings.is_late()
        )
    figures = (areas * km2, goal.errors(areas), goal.worst(areas))
    return Cartogram(shapes, crs, borders, *figures, list(chain(*histories)), solved, converged, failure)


def _solve(
    source: Source,
    group: Group,
    goal: Goal,
    settings: Settings,
    simplify_metres: float | None,
    progress: Progress,
    keep_stages: bool,
) -> tuple[SolvedGroup, list[dict[str, Any]]]:
    borders = group.borders
    if borders is not source.borders:  # a group keeps its own area until it is laid out
        targets = goal.targets[group.units]
        goal = Goal(goal.counts[group.units], targets * borders.areas.sum() / targets.sum())
    if simplify_metres:
        borders = simplify(borders, simplify_metres / group.plane.metres)
    state, first = _start(source, group, borders, goal), goal.shortfall(borders.areas, settings.tolerance)
    history: list[dict[str, Any]] = []
    kept: list[Stage] = []

    def record(stage: Stage, least: float) -> None:
        history.append(_figures(stage, goal))
        kept.extend([stage] * keep_stages)
        progress.detail(_line(len(history), history[-1]))
        progress.phase("cartogram", 0.3 + 0.4 * (1 - np.log(max(least, 1)) / np.log(first)))

    borders, steps = solve(state, goal, group.plane, settings, record)
    return SolvedGroup(group, state.domain, borders, kept[:steps]), history


def _growth(source: Source, goal: Goal, options: CartogramOptions) -> float:
    """The factor by which --km2-per-count changes the map's area."""
    if not options.km2_per_count:
        return 1.0
    positive = goal.counts > 0
    natural = float(goal.targets[positive].sum() * source.km2 / goal.counts[positive].sum())
    growth = options.km2_per_count / natural
    if not 1 / MOST_GROWTH <= growth <= MOST_GROWTH:
        raise InputError(
            f"--km2-per-count is too far from the map's own {natural:.4g}; give a value nearer to that"
        )
    return growth


def _room(source: Source, borders: Borders) -> int:
    """The vertices that may yet be added to the arcs, each of which may be written twice."""
    written = (
        np.diff(borders.arc_start)[borders.uses()[0]].sum() - len(borders.ring_arcs) + len(borders.ring_start)
    )
    return max(source.vertex_limit - int(written), 0) // 2


def _start(source: Source, group: Group, borders: Borders, goal: Goal) -> State:
    room = _room(source, borders)
    if group.borders is not source.borders:  # the groups share it
        room = _room(source, source.borders) * len(group.units) // source.borders.units
    domain = Domain.around(group.borders, group.plane.walls)
    return State(borders, goal.targets, domain, len(borders.xy) + int(SOLVER_ROOM * room))


def _counts(source: Source, column: str, min_share: float | None, notices: Notices) -> Floats:
    counts = source.raised(column, min_share)
    if len(changed := np.flatnonzero(counts > source.counts[column])):
        least = (min_share or 0) * np.nansum(source.counts[column])
        notices.warn(
            f"--min-share raised {quoted(column)} to {least:.6g} in the cartogram for "
            f"{counted(len(changed), 'unit')}: {listing(map(source.label, changed.tolist()))}"
        )
    return counts


def _figures(stage: Stage, goal: Goal) -> dict[str, Any]:
    borders = stage.state.borders
    return {
        "kind": stage.kind,
        "blur": stage.blur,
        "max_area_error": goal.worst(goal.targets / stage.state.ratios if stage.is_draft else borders.areas),
        "vertices": len(borders.xy),
    }


def _line(number: int, figures: dict[str, Any]) -> str:
    what = {"newton": "Newton step", "elastic": "relaxation"}.get(
        figures["kind"]
    ) or f"flow, blur {figures['blur']:.3g}"
    return f"pass {number:3}  {what:16} worst area error {figures['max_area_error']:.2e}"


def _complaint(
    source: Source,
    column: str,
    goal: Goal,
    areas: Floats,
    steps: int,
    options: CartogramOptions,
    is_late: bool,
) -> str:
    misses, errors = goal.misses(areas, options.tolerance), goal.errors(areas)
    worst = np.argsort(-misses, kind="stable")[: max(np.count_nonzero(misses > 1), 1)]
    named = listing(f"{source.label(unit)} by {errors[unit]:+.2g}" for unit in worst[:3].tolist())
    remedy = "--min-share to raise the tiniest values"
    if is_late or steps >= options.max_iterations:
        remedy = "a higher --time-limit" if is_late else "a higher --max-iterations"
    return (
        f"the cartogram of {quoted(column)} misses --tolerance {options.tolerance:g} after pass {steps}, "
        f"in {counted(len(worst), 'unit')}, worst {named}; "
        f"try {remedy}, a looser --tolerance{'' if options.best_effort else ', or --best-effort'}"
    )
