"""Where insets go: each in a frame of its own, as close around the largest group as they fit."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import shapely
import shapely.affinity

from pycnocli.borders.grid import Bounds
from pycnocli.errors import InputError
from pycnocli.kernels import Floats

GAP = 0.025  # between groups, over the extent of the largest
# A group up to this share of that extent gets an upright frame, at least so wide and high as to take a name.
SMALL, LEAST_FRAME = 0.35, (0.16, 0.07)
CAPTION = 0.055  # of that extent, kept free beneath a frame for its name
PLACES = 96  # tried along each axis
# The cost of a place is the growth of the figure's sides, plus these times the distance from the
# middle and the turn away from the group's true direction; lengths are over the largest's extent.
DISTANCE_COST, TURN_COST = 0.3, 0.1


def lay_out(
    groups: Sequence[Floats], bearings: Floats, walls: Bounds | None
) -> tuple[Floats, list[shapely.Geometry]]:
    """The shift of each group of vertices, and its frame once shifted. No two frames overlap.

    The first group stays where it is, and its frame is all that the others leave. `bearings` are
    the directions from it in which the groups really lie, in radians anticlockwise from the x axis.
    """
    extent = float(np.ptp(groups[0], axis=0).max())
    margin = GAP * extent / 2
    taken = _hull(groups[0], margin)
    hulls = [frame_around(xy, extent) for xy in groups[1:]]
    middle = shapely.get_coordinates(taken.centroid)[0]
    shifts, frames = np.zeros((len(groups), 2)), []
    for number, hull in enumerate(hulls, 1):
        outline = shapely.get_coordinates(_with_caption(hull, margin, extent))
        centre, half = (outline.min(axis=0) + outline.max(axis=0)) / 2, np.ptp(outline, axis=0) / 2
        low, high = np.reshape(taken.bounds, (2, 2))
        reach = half + margin / 10  # so that the outermost places are always free
        axes = np.linspace(low - reach, high + reach, PLACES).T
        places = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
        trials = shapely.polygons(outline + (places - centre)[:, None])
        shapely.prepare(taken)
        free = ~shapely.intersects(taken, trials)
        if walls:
            free &= ((places - half > walls[:2]) & (places + half < walls[2:])).all(axis=1)
        if not free.any():
            raise InputError("the largest group leaves no room on the globe for insets; leave them out")
        sides = (np.maximum(high, places + half) - np.minimum(low, places - half)).sum(axis=1)
        x, y = (places - middle).T
        turn = 1 - np.cos(np.arctan2(y, x) - bearings[number])
        cost = (sides + DISTANCE_COST * np.hypot(x, y)) / extent + TURN_COST * turn
        best = np.argmin(np.where(free, cost, np.inf))
        shifts[number] = places[best] - centre
        frames.append(shapely.affinity.translate(hull, *shifts[number]))
        taken = taken.union(trials[best])
    everywhere = shapely.box(*(middle - 1e4 * extent), *(middle + 1e4 * extent))
    return shifts, [everywhere.difference(shapely.union_all(frames)), *frames]


def _hull(xy: Floats, margin: float) -> shapely.Polygon:
    return shapely.linestrings(xy).convex_hull.buffer(margin, quad_segs=2)


def frame_around(xy: Floats, extent: float) -> shapely.Polygon:
    """`extent` is that of the largest group."""
    low, high, margin = xy.min(axis=0), xy.max(axis=0), GAP * extent / 2
    if (high - low).max() > SMALL * extent:
        return _hull(xy, margin)
    half = np.maximum((high - low) / 2 + margin, np.multiply(LEAST_FRAME, extent / 2))
    return shapely.box(*((low + high) / 2 - half), *((low + high) / 2 + half))


def _with_caption(frame: shapely.Polygon, margin: float, extent: float) -> shapely.Polygon:
    both = frame.union(shapely.affinity.translate(frame, 0, -CAPTION * extent))
    return both.convex_hull.buffer(margin / 4, join_style="mitre")
