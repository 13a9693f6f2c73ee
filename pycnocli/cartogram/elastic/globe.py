"""Keeping a world on the globe while it is relaxed.

Nothing holds the land to a pole or to ±180°, so that Antarctica can shrink to a speck. Instead the globe's
own rim is kept from moving outwards, and all that it encloses stays inside with it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import shapely

from pycnocli.borders.grid import Bounds
from pycnocli.kernels import Floats
from pycnocli.plane.cylindrical import EqualEarth
from pycnocli.plane.plane import EARTH_RADIUS, WGS84, Plane

RIM_POINTS = 256
MARGIN = 0.006  # of the globe's height, by which the rim is drawn in: for its gaps, and for the finish
CONVEX = 0.999  # of its hull: the area of a rim that counts as convex


@dataclass(frozen=True)
class Globe:
    view: EqualEarth | None  # where shapes are judged, if not on the plane itself
    rim: Floats  # there, anticlockwise

    @classmethod
    def of(cls, plane: Plane, extent: float) -> Globe | None:
        """None if the plane has no rim, or the map is too small to come near it."""
        if plane.walls is not None:
            view = EqualEarth(plane.walls) if plane.area_true and not plane.native else None
            rim = _around(plane.walls)
            return cls(view, _spaced(view.forward(rim) if view else rim))
        if extent * plane.metres < EARTH_RADIUS or plane.region is None or not plane.torn:
            return None
        half = 180 - 1e-9  # so that PROJ can tell the two sides apart
        rim = plane.project(_around((plane.meridian - half, -90, plane.meridian + half, 90)), WGS84)
        if (
            not np.isfinite(rim).all()
            or not (shape := shapely.Polygon(rim)).area > CONVEX * shape.convex_hull.area
        ):
            return None
        return cls(None, _spaced(rim))

    @property
    def area(self) -> float:
        return shapely.Polygon(self.rim).area

    @property
    def height(self) -> float:
        return float(np.ptp(self.rim[:, 1]))

    def excess(self, xy: Floats) -> tuple[Floats, Floats]:
        """How far each point lies beyond the rim, which is negative inside; and the direction outwards."""
        along = np.roll(self.rim, -1, axis=0) - self.rim
        normals = along[:, ::-1] * (1, -1) / np.hypot(*along.T)[:, None]
        beyond = xy[:, :1] * normals[:, 0] + xy[:, 1:] * normals[:, 1] - (self.rim * normals).sum(axis=1)
        return beyond.max(axis=1), normals[beyond.argmax(axis=1)]


def _around(box: Bounds) -> Floats:
    return shapely.get_coordinates(shapely.box(*box).exterior.segmentize((box[2] - box[0]) / 720))


def _spaced(ring: Floats) -> Floats:
    """The corners of a convex ring, and points evenly between them."""
    hull = shapely.orient_polygons(shapely.linestrings(ring).convex_hull)
    simple = hull.simplify(1e-5 * hull.length).exterior
    return shapely.get_coordinates(simple.segmentize(hull.length / RIM_POINTS))[:-1]
