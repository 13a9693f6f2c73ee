"""The way onto the plane: from the polygons of a file to welded borders whose areas are true.

Borders are repaired in the file's own CRS, where their edges are straight and T-junctions closed,
and once more on the plane if projecting has brought any together.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyproj
import shapely

from pycnocli.borders.arcs import Borders, weld
from pycnocli.borders.crossings import clearance
from pycnocli.borders.move import Mapping
from pycnocli.errors import InputError, Notices
from pycnocli.kernels import Flags, Floats, Ints
from pycnocli.plane import antimeridian
from pycnocli.plane.densify import densified, reproject_borders, shortened, within_longitudes
from pycnocli.plane.plane import EARTH_RADIUS, WGS84, Plane, is_lonlat, is_torn, reproject
from pycnocli.plane.selection import MERCATOR_LIMIT, choose_plane
from pycnocli.repair.tiling import NO_AREA, Repairs, clean_tiling, made_valid
from pycnocli.repair.validity import gathered, renested, valid

LONGEST_EDGE = 2.0  # degrees of arc, over which a projected edge is still close to a parabola
ANTIPODE = 5.0  # degrees around it that are left out of other layers: there the plane has its rim
OUTLINE_ERRORS = (1e-9, 1e-7, 1e-5, 1e-3)  # of the distance from the origin; more is a wrong CRS
INSIDE_OUT = 1e-6  # of all the area: a unit so large, turned against the others, is no mere sliver
INSIDE_TEAR = 1e-9  # degrees, enough for PROJ to tell which side of a tear a vertex is on


@dataclass(frozen=True)
class ProjectedMap:
    plane: Plane
    borders: Borders
    features: Ints  # the feature behind each unit


def project_map(
    shapes: np.ndarray,
    crs: pyproj.CRS,
    labels: Sequence[str],
    notices: Notices,
    *,
    work_crs: str | pyproj.CRS | None = None,
) -> ProjectedMap:
    """Choose a plane and put a map on it as a clean tiling. Features with no area are left out."""
    crs = _horizontal(crs)
    repairs = Repairs(labels)
    features: Ints = np.flatnonzero(shapely.is_geometry(shapes) & ~shapely.is_empty(shapes))
    shapes = made_valid(_without_jumps(shapes[features], crs), features, repairs)
    if shapely.is_empty(shapes).all():
        raise InputError(NO_AREA)
    plane = choose_plane(shapes, crs, work_crs)

    if is_lonlat(crs):
        shapes = antimeridian.folded(shapes, plane.meridian)
    borders, features = clean_tiling(shapes, features, repairs)
    if not plane.native and not is_lonlat(crs) and _meets_a_tear(borders, crs, plane):
        shapes, crs = antimeridian.folded(_in_degrees(borders, crs), plane.meridian), WGS84
        borders, features = clean_tiling(shapes, features, repairs, near_misses=False)

    if is_lonlat(crs) and _loses_polar_caps(borders, plane):
        defect = f"{plane.crs.name!r} ends at latitude {MERCATOR_LIMIT:.2f}°"
        notices.warn_or_refuse(defect, "left out the land beyond", "choose another --work-crs")
    if plane.native:
        borders, sound = _within_walls(borders, plane)
    else:
        borders, sound = _projected(borders, crs, plane)
    if not sound:
        borders, features = clean_tiling(valid(borders.shapes()), features, repairs, near_misses=False)

    km2 = np.zeros(len(labels))
    km2[features] = borders.areas * plane.metres**2 / 1e6
    repairs.report(notices, km2)
    return ProjectedMap(plane, borders, features)


def onto_plane(shapes: np.ndarray, crs: pyproj.CRS, plane: Plane) -> np.ndarray:
    """The polygons of another layer, which may overlap, as valid polygons on the plane.

    What lies far from the map is clipped off, so a shape may come back empty, as does None.
    """
    crs, result = _horizontal(crs), np.full(len(shapes), shapely.MultiPolygon())
    present = np.flatnonzero(shapely.is_geometry(shapes) & ~shapely.is_empty(shapes))
    shapes = valid(renested(_without_jumps(shapes[present], crs)))
    if crs != plane.crs and not shapely.is_empty(shapes).all():
        if not is_lonlat(crs):
            borders = weld(shapes)
            if _meets_a_tear(borders, crs, plane) or _leaves_region(borders, crs, plane):
                shapes, crs = _in_degrees(borders, crs), WGS84
        if is_lonlat(crs):
            shapes = _near_map(antimeridian.folded(shapes, plane.meridian), plane)
        if not shapely.is_empty(shapes).all():
            mapping = _projection(crs, plane)
            borders = densified(_with_short_edges(weld(shapes), crs), mapping)
            shapes = valid(borders.moved(mapping(borders.xy)).shapes())
    result[present] = shapes
    return result


def _horizontal(crs: pyproj.CRS) -> pyproj.CRS:
    return crs.to_2d() if len(crs.axis_info) > 2 else crs


def _without_jumps(shapes: np.ndarray, crs: pyproj.CRS) -> np.ndarray:
    if not len(shapes) or not is_lonlat(crs):
        return shapes
    if not (np.abs(shapely.total_bounds(shapes)) < (540, 90.001, 540, 90.001)).all():
        raise InputError(f"the coordinates are not degrees, as {crs.name!r} has them; give --src-crs")
    return antimeridian.cut(antimeridian.squared_off(shapes), antimeridian.likely_way)


def _degrees_per_unit(crs: pyproj.CRS) -> float:
    return float(
        np.degrees(crs.axis_info[0].unit_conversion_factor / (1 if crs.is_geographic else EARTH_RADIUS))
    )


def _with_short_edges(borders: Borders, crs: pyproj.CRS) -> Borders:
    return shortened(borders, LONGEST_EDGE / _degrees_per_unit(crs))


def _finite(xy: Floats, crs: pyproj.CRS) -> Floats:
    if not np.isfinite(xy).all():
        raise InputError(
            f"some polygons lie beyond the reach of {crs.name!r}; check --src-crs and --work-crs"
        )
    return xy


def _projection(crs: pyproj.CRS, plane: Plane) -> Mapping:
    """`plane.project`, which for lon/lat also keeps the seam and the poles in one piece."""
    in_degrees = is_lonlat(crs)

    def project(xy: Floats) -> Floats:
        if in_degrees and plane.walls is None:
            lon, lat = xy[:, 0], np.clip(xy[:, 1], -90, 90)
            west, east = plane.meridian - 180, plane.meridian + 180
            if plane.torn:
                lon = np.clip(lon, west + INSIDE_TEAR, east - INSIDE_TEAR)
            else:
                lon = np.where((lon == west) | (np.abs(lat) == 90), east, lon)
            xy = np.column_stack([lon, lat])
        return _finite(plane.project(xy, crs), plane.crs if in_degrees else crs)

    return project


def _projected(borders: Borders, crs: pyproj.CRS, plane: Plane) -> tuple[Borders, bool]:
    """The borders on the plane, and whether they are known to be a tiling still."""
    mapping = _projection(crs, plane)
    borders = densified(_with_short_edges(borders, crs), mapping)
    moved = mapping(borders.xy)
    # Where the plane closes the seam or shrinks a pole to a point, borders are meant to meet.
    meeting: Flags = np.zeros(len(moved), bool)
    if is_lonlat(crs) and plane.walls is None:
        lon, lat = borders.xy.T
        meeting = (np.abs(lat) == 90) | (np.abs(lon - plane.meridian) > 180 - INSIDE_TEAR)
    elif is_lonlat(crs) and plane.walls is not None:
        meeting = (np.abs(moved[:, 1]) == plane.walls[3]) & (np.abs(borders.xy[:, 1]) < 90)
    ignored = meeting | np.roll(meeting, -1)
    result = reproject_borders(borders, mapping, moved, clearance(moved), len(moved) + 10_000, ignored)
    areas = result.after.areas  # all negative on a plane whose axes are mirrored
    if min(-areas.min(), areas.max()) > INSIDE_OUT * np.abs(areas).sum():
        raise InputError(
            f"the map reaches the far side of the globe from the centre of {plane.crs.name!r}, which turns "
            "polygons there inside out; choose another --work-crs"
        )
    return result.after, not (meeting.any() or len(result.stuck)) and bool((areas > 0).all())


def _loses_polar_caps(lonlat: Borders, plane: Plane) -> bool:
    if plane.walls is None or np.abs(lonlat.bounds[1::2]).max() <= MERCATOR_LIMIT:
        return False
    return bool(plane.unproject(np.array([[0.0, plane.walls[3]]]), WGS84)[0, 1] < 90)


def _within_walls(borders: Borders, plane: Plane) -> tuple[Borders, bool]:
    """A world in its own CRS may have been rounded to just beyond the walls."""
    if plane.walls is None:
        return borders, True
    xy = np.clip(borders.xy, plane.walls[:2], plane.walls[2:])
    return borders.moved(xy), np.array_equal(xy, borders.xy)


def _meets_a_tear(borders: Borders, crs: pyproj.CRS, plane: Plane) -> bool:
    """Whether a projected map is cut at ±180°, or lies across the place where the plane is."""
    if borders.extent * _degrees_per_unit(crs) < 90 and not plane.torn:
        return False
    borders = _with_short_edges(borders, crs)
    lon = reproject(borders.xy, crs, WGS84)[:, 0]
    if not np.isfinite(lon).all():
        return True
    from_tear = (lon - plane.meridian + 180) % 360
    if plane.torn and (np.abs(np.diff(from_tear)) > 180)[borders.is_edge[:-1]].any():
        return True
    return bool((np.abs(lon) > 180 - antimeridian.NEAR_SEAM).any()) and (plane.torn or is_torn(crs))


def _lonlat(xy: Floats, crs: pyproj.CRS) -> Floats:
    """Vertices on the outline of a world map are often rounded to just outside it: draw those in."""
    lonlat = reproject(xy, crs, WGS84)
    for shrinkage in OUTLINE_ERRORS:
        outside = ~np.isfinite(lonlat[:, 0])
        lonlat[outside] = reproject(xy[outside] * (1 - shrinkage), crs, WGS84)
    return _finite(lonlat, crs)


def _in_degrees(borders: Borders, crs: pyproj.CRS) -> np.ndarray:
    """Projected borders as valid polygons in WGS 84, cut at ±180°."""

    mapping = partial(_lonlat, crs=crs)
    borders, _ = within_longitudes(_with_short_edges(borders, crs), mapping, LONGEST_EDGE)
    borders = densified(borders, mapping, lonlat_areas=borders.areas * _degrees_per_unit(crs) ** 2)
    shapes = antimeridian.squared_off(borders.moved(mapping(borders.xy)).shapes())
    return valid(antimeridian.cut(shapes, antimeridian.short_way))


def _leaves_region(borders: Borders, crs: pyproj.CRS, plane: Plane) -> bool:
    if plane.region is None:
        return False
    west, south, east, north = plane.region
    lon, lat = _lonlat(borders.xy, crs).T
    return bool((((lon - west) % 360 > east - west) | (lat < south) | (lat > north)).any())


def _near_map(shapes: np.ndarray, plane: Plane) -> np.ndarray:
    """Polygons in degrees, clipped to where the plane is sure to be well behaved."""
    if plane.region is None or plane.walls is not None:
        return shapes
    region = shapely.box(*plane.region)
    if not plane.torn and plane.region[2] - plane.region[0] > 359:
        lat = -plane.unproject(np.zeros((1, 2)), WGS84)[0, 1]
        for lon in (plane.meridian - 180, plane.meridian + 180) if np.isfinite(lat) else ():
            region -= shapely.box(lon - ANTIPODE, lat - ANTIPODE, lon + ANTIPODE, lat + ANTIPODE)
    outside = np.flatnonzero(~shapely.covers(region, shapes))
    shapes = shapes.copy()
    pieces = shapely.intersection(shapes[outside], region)
    shapes[outside] = gathered(pieces, np.arange(len(outside)), len(outside))
    return shapes
