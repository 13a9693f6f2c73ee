"""A world is solved on a cylinder, and shown in Equal Earth, which has the same areas and better shapes."""

from __future__ import annotations

from functools import partial

import numpy as np
import pyproj
import shapely

from pycnocli.borders.arcs import Borders
from pycnocli.borders.grid import Bounds
from pycnocli.errors import PromiseError
from pycnocli.kernels import Floats
from pycnocli.plane.densify import densified, shortened
from pycnocli.plane.plane import WGS84, Plane, reproject
from pycnocli.plane.unproject import unproject_map

EQUAL_EARTH = 8857  # EPSG's code
LONGEST_EDGE = 1 / 400  # of the map's extent; a longer one would be seen to be a chord
MOST_HALVINGS = 4  # of a unit's edges; each quarters the area that their chords cut off


def plane_to_show(plane: Plane, chosen: bool = False) -> Plane:
    """Equal Earth for a world, unless the user has `chosen` its plane."""
    if plane.walls is None or chosen or not plane.area_true:
        return plane
    return Plane(pyproj.CRS.from_epsg(EQUAL_EARTH), 1.0, native=False, area_true=True, region=plane.region)


def carried(xy: Floats, plane: Plane, other: Plane) -> Floats:
    """Points of one plane on another. Those on a wall stay on their side of the globe."""
    if other.crs == plane.crs:
        return xy
    if plane.walls is None:
        return other.project(xy, plane.crs)
    return reproject(plane.unproject(xy, WGS84), WGS84, other.crs)


def bounds_on(bounds: Bounds, plane: Plane, other: Plane) -> Bounds:
    """The same bounds if the plane is the same; otherwise those of the globe."""
    if other.crs == plane.crs:
        return bounds
    (east, _), (_, north) = reproject(np.array([[180.0, 0.0], [0.0, 90.0]]), WGS84, other.crs).tolist()
    return -east, -north, east, north


def redrawn(borders: Borders, plane: Plane, other: Plane, area_error: float) -> np.ndarray | None:
    """A world's units on another equal-area plane, or None if they cannot keep their areas so closely."""
    if plane.walls is None or (np.abs(borders.bounds) > np.abs(plane.walls)).any():
        return None
    mapping, areas = partial(carried, plane=plane, other=other), borders.areas * plane.metres**2
    borders = densified(shortened(borders, LONGEST_EDGE * borders.extent), mapping)
    for _ in range(MOST_HALVINGS):
        try:
            shapes = unproject_map(borders, plane, other.crs, len(borders.xy))
        except PromiseError:
            return None
        if not (rough := np.abs(shapely.area(shapes) / areas - 1) > area_error).any():
            return shapes
        borders = borders.divided(np.append(1 + rough, 1)[borders.sides[borders.arc]].max(axis=1))
    return None
