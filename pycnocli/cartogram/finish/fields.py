"""Choosing each unit's field: its outline, its softness and its reach."""

from __future__ import annotations

import numpy as np

from pycnocli.borders.arcs import Borders, as_complex, as_xy, ranks
from pycnocli.borders.douglas_peucker import douglas_peucker
from pycnocli.borders.grid import Bounds
from pycnocli.cartogram.domain import Domain
from pycnocli.cartogram.finish.dilation import Fields
from pycnocli.kernels import Floats, Ints

OUTLINE = 0.25  # in widths of the unit: how far the outline may stray, and the least softness
# A sliver gets less of both, in proportion to its width over its radius. A soft field squeezes the
# sliver next to it unevenly, and over many steps the thinnest places would dwindle to rounding.
SLIVER, FINEST_OUTLINE = 3.0, 0.01
SMOOTH = 0.05  # of the radius: how far the outline may stray on which a width is measured
# In radii of a disc of the unit's area, which is at least as thick as the unit is anywhere.
REACH = 1.3
FARTHEST_REACH = 0.01  # of the domain; the flow passes carry anything farther, and more cheaply
MOST_SOFTNESS = 1 / 3  # of the reach


def fields_of(borders: Borders, units: Ints, domain: Domain) -> Fields:
    """A field for each of these units."""
    field_of = np.full(borders.units + 1, -1)
    field_of[units] = np.arange(len(units))
    radius = np.sqrt(borders.areas / np.pi)
    # Measured on a smooth outline, or a ragged coast would pass for a sliver's.
    smooth = douglas_peucker(borders, borders.by_arc(np.where(field_of[:-1] >= 0, SMOOTH * radius, np.inf)))
    width = np.minimum(2 * borders.areas / np.maximum(smooth.perimeters, radius), radius)
    blur = np.clip(SLIVER * width / radius, FINEST_OUTLINE, OUTLINE)

    # A hard field turns a growing unit into a disc and a shrinking one into a needle. One as soft
    # as the unit is large only scales it, but cannot tell it from a neighbour of its own size.
    elbow_room = np.clip(1 - 2 * width * _crowding(borders, width), 0, 1)
    softness = blur * width + elbow_room * width**2 / radius
    reach = np.minimum(REACH * radius + 2 * softness, FARTHEST_REACH * domain.extent)[units]

    stray = np.where(field_of >= 0, np.append(blur * width, 0), np.inf)
    sides = [
        _segments(douglas_peucker(borders, stray[borders.sides[:, side]]), side, field_of) for side in (0, 1)
    ]
    segments, field = (np.concatenate(each) for each in zip(*sides, strict=True))
    segments, field = _mirrored(segments, field, reach, domain.bounds)
    return Fields(segments, field, reach, np.minimum(softness[units] / reach, MOST_SOFTNESS), domain.bounds)


def _crowding(borders: Borders, width: Floats) -> Floats:
    """The mean, along each unit's border, of 1 over the width across it. The outside counts 0."""
    length = np.add.reduceat(borders.lengths, borders.arc_start[:-1])
    across = length[:, None] / np.append(width, np.inf)[borders.sides[:, ::-1]]
    return np.bincount(borders.sides.ravel() + 1, across.ravel(), borders.units + 1)[1:] / borders.perimeters


def _segments(rough: Borders, side: int, field_of: Ints) -> tuple[Floats, Ints]:
    """The edges that have a field on this side, 0 for the left, and turned to have it on their left."""
    arc, sign, unit = rough.uses()
    sizes = np.where((field_of[unit] >= 0) & ((sign < 0) == side), np.diff(rough.arc_start)[arc] - 1, 0)
    first = np.where(sign > 0, rough.arc_start[arc], rough.arc_start[arc + 1] - 1)
    forwards = np.repeat(sign, sizes)
    tail = np.repeat(first, sizes) + forwards * ranks(sizes)
    ends = as_complex(rough.xy)[np.column_stack([tail, tail + forwards])]
    real = ends[:, 0] != ends[:, 1]
    return as_xy(ends.compress(real, axis=0)).reshape(-1, 4), np.repeat(field_of[unit], sizes)[real]


def _mirrored(segments: Floats, field: Ints, reach: Floats, walls: Bounds) -> tuple[Floats, Ints]:
    """With mirror images beyond the walls that are within reach, so that nothing crosses one."""
    for side, wall in enumerate(walls):
        axis = side % 2
        tail, head = (np.abs(segments[:, end + axis] - wall) for end in (0, 2))
        if not (near := np.minimum(tail, head) < reach[field]).any():
            continue
        images = segments[near][:, [2, 3, 0, 1]]
        images[:, axis::2] = 2 * wall - images[:, axis::2]
        segments, field = np.concatenate([segments, images]), np.concatenate([field, field[near]])
    order = np.argsort(field, kind="stable")
    return segments.take(order, axis=0), field[order]
