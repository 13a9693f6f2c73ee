"""The cartogram of one column: solve it, take it off the plane, and measure what will be written."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Any

import numpy as np
import pyproj
import shapely

from pycnocli.borders.arcs import Borders
from pycnocli.borders.simplify import simplify
from pycnocli.cartogram.domain import Domain
from pycnocli.cartogram.flow.passes import flow_passes
from pycnocli.cartogram.goal import Goal, raised
from pycnocli.cartogram.insets.groups import Group, SolvedGroup, laid_out
from pycnocli.cartogram.solve import stages
from pycnocli.cartogram.state import Stage, State
from pycnocli.errors import InputError, Notices, PromiseError, counted, listing
from pycnocli.kernels import Floats
from pycnocli.options.cartogram import CartogramOptions, FlowOptions
from pycnocli.pipeline.insets import groups_of, kept_land, whole_map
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


def shared_passes(source: Source, column: str, flow: FlowOptions) -> Iterator[Stage]:
    """The flow passes on the unaltered input, which the density comes from."""
    goal = Goal.of(source.counts[column], source.borders.areas, CartogramOptions.zero_area)
    return flow_passes(_start(source, whole_map(source), source.borders, goal), flow.grid, flow.blur)


def make_cartogram(
    source: Source,
    column: str,
    passes: Iterable[Stage],
    flow: FlowOptions,
    options: CartogramOptions,
    notices: Notices,
    progress: Progress,
    keep_stages: bool = False,
) -> Cartogram:
    given, source = source, kept_land(source, options)
    counts = _counts(source, column, options.min_share, notices)
    goal = Goal.of(counts, source.borders.areas, options.zero_area)
    groups = groups_of(source, goal.targets, options)
    plane = groups[0].plane
    # Insets are not where they are on the globe, so longitudes and latitudes would mislead.
    crs = output_crs(plane, options.dst_crs or ("work" if options.inset_by or len(groups) > 1 else None))
    km2 = plane.metres**2 / 1e6
    growth = _growth(source, goal, options)
    shared = Goal.of(source.counts[column], source.borders.areas, CartogramOptions.zero_area)
    unaltered = groups[0].borders is given.borders and not options.simplify
    unaltered = unaltered and np.array_equal(goal.targets, shared.targets)
    results = [
        _solve(source, group, goal, passes if unaltered else None, flow, options, progress, keep_stages)
        for group in groups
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
        failure = _complaint(source, column, goal, areas, max(map(len, histories)), options)
        if options.best_effort:
            notices.warn(failure)
            failure = None
    figures = (areas * km2, goal.errors(areas), goal.worst(areas))
    return Cartogram(shapes, crs, borders, *figures, list(chain(*histories)), solved, converged, failure)


def _solve(
    source: Source,
    group: Group,
    goal: Goal,
    passes: Iterable[Stage] | None,
    flow: FlowOptions,
    options: CartogramOptions,
    progress: Progress,
    keep_stages: bool,
) -> tuple[SolvedGroup, list[dict[str, Any]]]:
    """Take steps until the group's goal is met or no longer comes nearer, and keep the best state."""
    borders = group.borders
    if borders is not source.borders:  # a group keeps its own area until it is laid out
        targets = goal.targets[group.units]
        goal = Goal(goal.counts[group.units], targets * borders.areas.sum() / targets.sum())
    if options.simplify:
        borders = simplify(borders, options.simplify / group.plane.metres)
    state = _start(source, group, borders, goal)
    if passes is None:
        passes = flow_passes(state, flow.grid, flow.blur)

    tolerance = MARGIN * options.tolerance
    first = least = goal.shortfall(borders.areas, tolerance)
    history: list[dict[str, Any]] = []
    kept: list[Stage] = []
    steps = 0
    for stage in islice(
        stages(state, passes, flow.grid, tolerance), options.max_iterations if least > 1 else 0
    ):
        areas = stage.state.borders.areas
        history.append(_figures(stage, goal))
        progress.detail(_line(len(history), history[-1]))
        kept += [stage] * keep_stages
        if (shortfall := goal.shortfall(areas, tolerance)) < least:
            borders, least, steps = stage.state.borders, shortfall, len(history)
        progress.phase("cartogram", 0.3 + 0.4 * (1 - np.log(max(least, 1)) / np.log(first)))
        if least <= 1:
            break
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
    counts = raised(source.counts[column], min_share)
    if len(changed := np.flatnonzero(counts > source.counts[column])):
        notices.warn(
            f"--min-share raised {quoted(column)} to {counts[changed[0]]:.6g} in the cartogram for "
            f"{counted(len(changed), 'unit')}: {listing(map(source.label, changed.tolist()))}"
        )
    return counts


def _figures(stage: Stage, goal: Goal) -> dict[str, Any]:
    borders = stage.state.borders
    return {
        "kind": "newton" if stage.blur is None else "flow",
        "blur": stage.blur,
        "max_area_error": goal.worst(borders.areas),
        "vertices": len(borders.xy),
    }


def _line(number: int, figures: dict[str, Any]) -> str:
    what = "Newton step" if figures["blur"] is None else f"flow, blur {figures['blur']:.3g}"
    return f"pass {number:3}  {what:16} worst area error {figures['max_area_error']:.2e}"


def _complaint(
    source: Source, column: str, goal: Goal, areas: Floats, steps: int, options: CartogramOptions
) -> str:
    misses, errors = goal.misses(areas, options.tolerance), goal.errors(areas)
    worst = np.argsort(-misses, kind="stable")[: max(np.count_nonzero(misses > 1), 1)]
    named = listing(f"{source.label(unit)} by {errors[unit]:+.2g}" for unit in worst[:3].tolist())
    remedy = (
        "a higher --max-iterations"
        if steps >= options.max_iterations
        else "--min-share to raise the tiniest values"
    )
    return (
        f"the cartogram of {quoted(column)} misses --tolerance {options.tolerance:g} after pass {steps}, "
        f"in {counted(len(worst), 'unit')}, worst {named}; "
        f"try {remedy}, a looser --tolerance{'' if options.best_effort else ', or --best-effort'}"
    )
