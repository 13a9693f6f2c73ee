"""The promises of a cartogram's geometry, measured on the polygons of its file."""

from __future__ import annotations

import numpy as np
import shapely

from pycnocli.cartogram.goal import NULL_TOLERANCE, TOTAL_TOLERANCE, Goal, raised
from pycnocli.files.layer import Layer
from pycnocli.geometry.borders import Borders, weld
from pycnocli.geometry.delivery import flaws
from pycnocli.geometry.plane import is_lonlat
from pycnocli.kernels import Flags, Floats, Ints
from pycnocli.options import Options
from pycnocli.pipeline.source import Source
from pycnocli.pipeline.verify.check import Check, none_of, worst_of

ZERO_ALLOWANCE = 2  # times --zero-area: the most that a unit with the value 0 may keep


def check_cartogram(source: Source, column: str, drawn: Layer, options: Options) -> list[Check]:
    """`drawn` has as many features as the input."""
    shapes = drawn.shapes[source.features]
    shapes[shapely.is_missing(shapes)] = shapely.MultiPolygon()
    flawed = np.isin(np.arange(len(shapes)), flaws(shapes))
    checks = [none_of("invalid_or_overlapping", flawed, source.label)]

    plane, crs = source.plane, drawn.crs
    on_plane = shapes if crs == plane.crs else shapely.transform(shapes, lambda xy: plane.project(xy, crs))
    with np.errstate(all="ignore"):
        checks += _areas(source, column, shapely.area(on_plane), options)

    if not shapely.is_empty(shapes).all():
        before, after = source.borders, weld(shapes)
        whole = ~_rightly_cut(source, drawn, shapes, options)
        lost = (_ring_counts(after) < _ring_counts(before)).any(axis=0)
        checks.append(none_of("borders_torn", _torn(before, after, whole), source.label))
        checks.append(none_of("islands_or_holes_lost", lost & whole, source.label))
    return checks


def _areas(source: Source, column: str, areas: Floats, options: Options) -> list[Check]:
    counts, original = raised(source.counts[column], options.min_share), source.borders.areas
    goal, positive = Goal.of(counts, original, options.zero_area), counts > 0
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


def _rightly_cut(source: Source, drawn: Layer, shapes: np.ndarray, options: Options) -> Flags:
    """Units that are cut at ±180° or a pole, or parted from a neighbour in another inset."""
    cut = np.zeros(len(shapes) + 1, bool)  # the last stands for the outside
    if is_lonlat(drawn.crs) and source.plane.walls is None:
        cut[:-1] = (np.abs(shapely.bounds(shapes)) >= (180, 90, 180, 90)).any(axis=1)
    for name in source.layer.columns_like(options.inset_by) if options.inset_by else ():
        groups = np.array([*map(repr, source.layer.values(name))])[source.features]
        pairs = source.borders.sides[(source.borders.sides >= 0).all(axis=1)]
        cut[pairs[groups[pairs[:, 0]] != groups[pairs[:, 1]]]] = True
    return cut[:-1]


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
