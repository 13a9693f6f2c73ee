"""The promises of a cartogram's geometry, measured on the polygons of its file."""

from __future__ import annotations

import numpy as np
import shapely

from pycnocli.borders.arcs import Borders, weld
from pycnocli.cartogram.goal import NULL_TOLERANCE, TOTAL_TOLERANCE, Goal
from pycnocli.files.vector.layer import Layer
from pycnocli.kernels import Flags, Floats, Ints
from pycnocli.options.cartogram import CartogramOptions
from pycnocli.pipeline.insets import groups_of, kept_land
from pycnocli.pipeline.source import Source
from pycnocli.pipeline.verify.check import Check, Findings, none_of, worst_of
from pycnocli.plane.plane import is_lonlat
from pycnocli.repair.validity import invalid_or_overlapping

ZERO_ALLOWANCE = 2  # times --zero-area: the most that a unit with the value 0 may keep


def check_cartogram(source: Source, column: str, drawn: Layer, options: CartogramOptions) -> Findings:
    """`drawn` has as many features as the input."""
    source, shapes = kept_land(source, options), drawn.shapes[source.features]
    shapes[shapely.is_missing(shapes)] = shapely.MultiPolygon()
    flawed = np.isin(np.arange(len(shapes)), invalid_or_overlapping(shapes))
    checks = [none_of("invalid_or_overlapping", flawed, source.label)]

    goal = Goal.of(source.raised(column, options.min_share), source.borders.areas, options.zero_area)
    groups = groups_of(source, goal.targets, options)
    plane, crs = groups[0].plane, drawn.crs
    on_plane = shapes if crs == plane.crs else shapely.transform(shapes, lambda xy: plane.project(xy, crs))
    with np.errstate(all="ignore"):
        areas = shapely.area(on_plane) * (plane.metres / source.plane.metres) ** 2
        checks += _areas(source, goal, areas, options)

    # Units at ±180° or a pole have rightly been cut there, unless the plane ends there too.
    whole = np.ones(len(shapes), bool)
    if is_lonlat(crs) and plane.walls is None:
        whole = ~(np.abs(shapely.bounds(shapes)) >= (180, 90, 180, 90)).any(axis=1)
    torn, lost = np.zeros((2, len(shapes)), bool)
    for group in groups:
        if not shapely.is_empty(shapes[group.units]).all():
            before, after = group.borders, weld(shapes[group.units])
            torn[group.units] = _torn(before, after, whole[group.units])
            lost[group.units] = (_ring_counts(after) < _ring_counts(before)).any(axis=0)
    checks.append(none_of("borders_torn", torn, source.label))
    checks.append(none_of("islands_or_holes_lost", lost & whole, source.label))
    remark = "" if plane.area_true else ", which is not area-true"
    return Findings(checks, [f"Measured on {plane.crs.name}{remark}"])


def _areas(source: Source, goal: Goal, areas: Floats, options: CartogramOptions) -> list[Check]:
    counts, positive, original = goal.counts, goal.counts > 0, source.borders.areas
    errors = goal.errors(areas)
    checks = [worst_of("area_error", np.where(positive, errors, 0), options.tolerance, source.label)]

    if options.km2_per_count:
        scale = areas[positive].sum() * source.km2 / counts[positive].sum()
        checks.append(Check("scale_error", abs(scale / options.km2_per_count - 1), options.tolerance))
    else:
        checks.append(Check("total_area_change", abs(areas.sum() / original.sum() - 1), TOTAL_TOLERANCE))

    # At a fixed scale the whole map grows, and these units with it.
    kept = areas / original / (areas.sum() / original.sum() if options.km2_per_count else 1)
    if (zero := counts == 0).any():
        limit = ZERO_ALLOWANCE * options.zero_area
        checks.append(worst_of("zero_area_kept", np.where(zero, kept, 0), limit, source.label))
    if (null := np.isnan(counts)).any():
        limit = NULL_TOLERANCE + TOTAL_TOLERANCE
        checks.append(worst_of("missing_area_change", np.where(null, kept - 1, 0), limit, source.label))
    return checks


def _torn(before: Borders, after: Borders, judged: Flags) -> Flags:
    """Units that lost a shared arc or gained an unshared one.

    A continuous map changes neither number, whereas a vertex that has moved on one side of a
    border alone leaves an arc with nothing beside it.
    """
    pairs, slot = np.unique(np.sort(np.vstack([before.sides, after.sides])), axis=0, return_inverse=True)
    gain = np.bincount(slot.ravel(), np.repeat([-1, 1], [len(before.sides), len(after.sides)]))
    broken = np.where(pairs[:, 0] < 0, gain > 0, gain < 0) & np.append(judged, True)[pairs].all(axis=1)
    return np.isin(np.arange(before.units), pairs[broken])


def _ring_counts(borders: Borders) -> Ints:
    """The number of parts of each unit, and of holes."""
    parts = np.diff(borders.unit_start)
    return np.stack([parts, np.diff(borders.part_start[borders.unit_start]) - parts])
