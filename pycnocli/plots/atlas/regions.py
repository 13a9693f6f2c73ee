"""The regions of a map, each with the plane on which it looks right, and the islets that are left out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyproj
import shapely

from pycnocli.borders.arcs import Borders
from pycnocli.cartogram.insets.lands import arc_parts, lands, largest_parts, part_areas, part_units
from pycnocli.cartogram.insets.remote import remote_groups
from pycnocli.kernels import Flags, Floats, Ints
from pycnocli.plane.equal_earth import carried, plane_to_show
from pycnocli.plane.plane import WGS84, Plane

MAIN, LEFT_OUT = 0, -1
# An islet is below these shares of the map's area and of its own unit's, so no unit is lost from view.
ISLET_PER_MAP, ISLET_PER_UNIT = 2e-4, 0.05
WORTH_CROPPING, CROP_MARGIN = 0.75, 0.02  # of the area of the bounds, and of their longer side


@dataclass(frozen=True)
class Regions:
    """The main land is the first."""

    plane: Plane  # of the map
    borders: Borders
    region: Ints  # of each polygon, or LEFT_OUT
    planes: list[Plane]
    names: list[str]

    @classmethod
    def of(cls, borders: Borders, plane: Plane, chosen: bool, name: Callable[[Ints], str]) -> Regions:
        """`chosen` says that the plane is the user's. `name` gives a name to some polygons."""
        group, matters = remote_groups(borders, plane), _matter(borders)
        boxes = shapely.bounds(shapely.get_parts(borders.shapes()))
        region, land, names = np.full(len(group), LEFT_OUT), lands(borders), []
        planes: list[Plane] = []
        west_to_east = sorted(set(group[matters].tolist()) - {MAIN}, key=lambda k: boxes[group == k, 0].min())
        for number in (MAIN, *west_to_east):
            parts = np.flatnonzero(group == number)
            parts = parts[_in_view(boxes[parts], matters[parts], land[parts])]
            region[parts] = len(planes)
            stays = number == MAIN and (chosen or plane.native or not group.any())
            planes.append(plane_to_show(plane, chosen) if stays else _centred(plane, boxes[parts]))
            names.append(name(parts) if number != MAIN else "")
        return cls(plane, borders, region, planes, names)

    def of_parts(self, borders: Borders, plane: Plane) -> Ints:
        """The region of each polygon of some of the same land, which may be on another plane."""
        if borders is self.borders:
            return self.region
        if not self.region.any():
            return np.full(len(borders.part_start) - 1, MAIN)
        land = lands(borders)
        _, arcs = np.unique(land[arc_parts(borders)], return_index=True)
        points = shapely.points(carried(borders.xy[borders.arc_start[arcs]], plane, self.plane))
        return self.region[shapely.STRtree(shapely.get_parts(self.borders.shapes())).nearest(points)][land]


def main_bounds(borders: Borders, parts: Flags | slice = slice(None)) -> Floats:
    """The bounds of some polygons of a map, less the outlying islets among them."""
    boxes = shapely.bounds(shapely.get_parts(borders.shapes()))[parts]
    return _around(boxes[_in_view(boxes, _matter(borders)[parts], lands(borders)[parts])]).ravel()


def _matter(borders: Borders) -> Flags:
    """The polygons that are no islets, or are joined to one that is none."""
    areas, land = part_areas(borders), lands(borders)
    large = (areas >= ISLET_PER_MAP * areas.sum()) | (
        areas >= ISLET_PER_UNIT * borders.areas[part_units(borders)]
    )
    large[largest_parts(borders)] = True
    return np.isin(land, land[large])


def _in_view(boxes: Floats, matters: Flags, land: Ints) -> Flags:
    """All polygons, less the outlying islets if they would leave the rest much smaller."""
    matters = matters | ~matters.any()
    whole, main = _around(boxes), _around(boxes[matters])
    if np.ptp(main, axis=0).prod() > WORTH_CROPPING * np.ptp(whole, axis=0).prod():
        return np.ones(len(boxes), bool)
    pad = CROP_MARGIN * np.ptp(main, axis=0).max()
    outside = ((boxes[:, :2] < main[0] - pad) | (boxes[:, 2:] > main[1] + pad)).any(axis=1)
    return ~np.isin(land, land[outside])


def _around(boxes: Floats) -> Floats:
    return np.array([boxes[:, :2].min(axis=0), boxes[:, 2:].max(axis=0)])


def _centred(plane: Plane, boxes: Floats) -> Plane:
    """An equal-area plane with north up in the middle of these boxes."""
    if plane.crs.is_engineering or not plane.area_true:
        return plane
    corners = boxes.reshape(-1, 2)
    # The middle of the boxes would be on the wrong side of the globe if the plane is cut among them.
    is_cut = plane.torn and np.ptp(corners[:, 0]) > np.abs(corners[:, 0]).max()
    ((lon, lat),) = plane.unproject((corners[0] if is_cut else _around(boxes).mean(axis=0))[None], WGS84)
    if not np.isfinite(lon):
        return plane
    crs = pyproj.CRS(f"+proj=laea +lat_0={lat:.4f} +lon_0={lon:.4f} +datum=WGS84 +units=m")
    return Plane(crs, 1.0, native=False, area_true=True)
