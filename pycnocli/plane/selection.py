"""Which plane a map is solved on: its own, an azimuthal one centred on it, or the world's."""

from __future__ import annotations

import numpy as np
import pyproj
import shapely
from pyproj.exceptions import CRSError

from pycnocli.borders.grid import Bounds
from pycnocli.errors import InputError, UsageError
from pycnocli.kernels import Floats
from pycnocli.plane.plane import EARTH_RADIUS, WGS84, Plane, central_meridian, is_lonlat, reproject

WORLD = 6933  # EPSG's cylindrical equal-area plane, in which the globe is a rectangle
AREA_TRUE = 0.01  # the distortion of areas that the interface allows
PADDING = 1.5  # the solver's box, as a multiple of the map's
# In Earth radii from the centre of the azimuthal disc, whose rim at 2 is the antipode.
COMFORTABLE = 1.9
HEMISPHERE = np.sqrt(2)  # beyond which the disc stretches shapes by more than 2 : 1
SAMPLE_CELLS = 64  # across the map; one vertex in each stands for the rest
MERCATOR_LIMIT = 85.0511287798066  # degrees, at which a web map is square
NEAR_POLE = 88  # degrees, beyond which a cylindrical plane is stretched too far for a finite difference
PAST_POLE = 91  # degrees: the pole itself is on the globe, however it is rounded
RECENTRINGS = 8  # each goes half the way to the middle of the map's box
FLATTENING = 1 / 298.257223563  # of WGS 84
EQUATORIAL_RADIUS = 6_378_137.0


def choose_plane(shapes: np.ndarray, crs: pyproj.CRS, work_crs: str | pyproj.CRS | None = None) -> Plane:
    """The plane for these polygons, whose rings must not jump at ±180°."""
    wish = None if work_crs is None else _projected(work_crs)
    if crs.is_engineering and wish is None:  # a site plan, with no place on the globe
        return Plane(crs, _metres(crs), native=True, area_true=True)
    xy = _sample(shapes)
    lonlat = xy if is_lonlat(crs) else reproject(xy, crs, WGS84)
    on_globe = np.isfinite(lonlat).all(axis=1) & (np.abs(lonlat[:, 1]) < 90.001)
    if on_globe.mean() < 0.5:
        raise InputError(f"the map lies off the globe in {crs.name!r}; give its true CRS with --src-crs")
    xy, lonlat = xy[on_globe], lonlat[on_globe]

    if crs.is_projected and (wish is None or wish == crs):
        scales = _area_scales(xy, crs)
        if wish is not None or _is_true(scales):
            return _plane(crs, lonlat, _walls(crs, xy), native=True, area_true=_is_true(scales))
    if wish is not None:
        xy = reproject(np.clip(lonlat, (-720, -89.9), (720, 89.9)), WGS84, wish)
        if not np.isfinite(xy).all():
            raise UsageError(f"--work-crs {wish.name!r} has no place for some of the map; choose another")
        return _plane(wish, lonlat, _walls(wish, xy), area_true=_is_true(_area_scales(xy, wish)))

    centre = _azimuthal_centre(lonlat, _steradians(shapes, crs, xy))
    if centre is None:
        world = pyproj.CRS.from_epsg(WORLD)
        return _plane(world, lonlat, _globe(world))
    return _plane(_azimuthal(*centre), lonlat, None)


def _projected(work_crs: str | pyproj.CRS) -> pyproj.CRS:
    try:
        crs = pyproj.CRS.from_user_input(work_crs).to_2d()
    except CRSError as error:
        raise UsageError(f"--work-crs {work_crs} is not a known CRS; give one such as EPSG:3035") from error
    if not crs.is_projected:
        raise UsageError(f"--work-crs {crs.name!r} is not a plane; give a projected CRS, or leave it out")
    return crs


def _metres(crs: pyproj.CRS) -> float:
    return crs.axis_info[0].unit_conversion_factor


def _plane(
    crs: pyproj.CRS, lonlat: Floats, walls: Bounds | None, *, native: bool = False, area_true: bool = True
) -> Plane:
    return Plane(crs, _metres(crs), native, area_true, walls, _region(lonlat, central_meridian(crs)))


def _sample(shapes: np.ndarray) -> Floats:
    """Points spread evenly along the borders, with the outermost and the remotest islet among them."""
    west, south, east, north = shapely.total_bounds(shapes)
    cell = max(east - west, north - south) / SAMPLE_CELLS
    xy = shapely.get_coordinates(shapes)
    if len(xy) < 100_000:  # only a coarse map has edges that span much of it
        xy = shapely.get_coordinates(shapely.segmentize(shapely.boundary(shapes), cell))
    x, y = xy.T
    cells = ((x - west) / cell).astype(int) * (SAMPLE_CELLS + 1) + ((y - south) / cell).astype(int)
    chosen = np.full((SAMPLE_CELLS + 1) ** 2, -1)
    chosen[cells] = np.arange(len(xy))
    return xy[np.append(chosen[chosen >= 0], [x.argmin(), x.argmax(), y.argmin(), y.argmax()])]


def _directions(lonlat: Floats) -> Floats:
    lon, lat = np.radians(lonlat).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def _area_scales(xy: Floats, crs: pyproj.CRS) -> Floats:
    """The scales at those points that are on the globe."""
    scales = area_scales(xy, crs, NEAR_POLE)
    scales = area_scales(xy, crs) if np.isnan(scales).all() else scales
    return scales[~np.isnan(scales)]


def area_scales(xy: Floats, crs: pyproj.CRS, latitude: float = PAST_POLE) -> Floats:
    """Area on the plane over area on the ellipsoid; NaN off the globe, or beyond this latitude.

    pyproj's `get_factors` measures against the projection's own sphere, as for Web Mercator or Mollweide.
    """
    side = 100.0  # metres: short beside the Earth, long beside PROJ's rounding
    steps = np.array([[1, 0], [-1, 0], [0, 1], [0, -1]]) * side / 2 / _metres(crs)
    # A datum shift changes no area to speak of, but jumps where PROJ changes from one to another.
    datum = crs.geodetic_crs if crs.geodetic_crs and is_lonlat(crs.geodetic_crs) else WGS84
    lonlat = reproject((xy[:, None] + steps).reshape(-1, 2), crs, datum).reshape(-1, 4, 2)
    usable = np.isfinite(lonlat).all(axis=(1, 2)) & (np.abs(lonlat[:, :, 1]).max(axis=1) < latitude)
    normal = _directions(lonlat[usable].reshape(-1, 2))
    squashed = normal * (1, 1, (1 - FLATTENING) ** 2)
    ground = EQUATORIAL_RADIUS * squashed / np.sqrt((normal * squashed).sum(axis=1, keepdims=True))
    east, west, north, south = ground.reshape(-1, 4, 3).transpose(1, 0, 2)
    scales = np.full(len(xy), np.nan)
    scales[usable] = side**2 / np.linalg.norm(np.cross(east - west, north - south), axis=1)
    return scales


def _is_true(scales: Floats) -> bool:
    return bool(len(scales) and np.abs(scales - 1).max() <= AREA_TRUE)


def _steradians(shapes: np.ndarray, crs: pyproj.CRS, sample: Floats) -> float:
    """The map's area on the unit sphere, roughly."""
    areas = shapely.area(shapes) * _metres(crs) ** 2  # an angle's unit is given in radians
    if crs.is_geographic:
        _, south, _, north = shapely.bounds(shapes).T * _metres(crs)
        return float(np.nansum(areas * np.cos((south + north) / 2)))
    return float(np.nansum(areas) / np.median(_area_scales(sample, crs)) / EARTH_RADIUS**2)


def _frame(lon: float, lat: float) -> Floats:
    """The directions east, north and up at a place."""
    return _directions(np.array([[lon + 90, 0], [lon, lat + 90], [lon, lat]]))


def _place(direction: Floats) -> tuple[float, float]:
    x, y, z = direction
    return float(np.degrees(np.arctan2(y, x))), float(np.degrees(np.arctan2(z, np.hypot(x, y))))


def _azimuthal_centre(lonlat: Floats, area: float) -> tuple[float, float] | None:
    """The middle of the map, or None if the cartogram might not fit the disc around it."""
    directions = _directions(lonlat)
    lon, lat = _place(directions.mean(axis=0))
    # Start where most of the map is, and give way to outliers only as far as they need.
    for _ in range(RECENTRINGS):
        east, north, up = _frame(lon, lat) @ directions.T
        disc = np.column_stack([east, north]) * np.sqrt(2 / np.maximum(1 + up, 1e-9))[:, None]
        radius = np.sqrt(2 - 2 * up.min(initial=1))
        middle = (disc.min(axis=0) + disc.max(axis=0)) / 2
        corner = np.hypot(*(np.abs(middle) + PADDING * np.ptp(disc, axis=0) / 2))
        # At worst the remotest islet takes the map's whole area, and swells outwards only.
        swollen = radius + 2 * np.sqrt(area / np.pi)
        # An area too large for the outline is that of the outside: the rest of the globe.
        if radius < HEMISPHERE and min(corner, swollen) < COMFORTABLE and area < 2 * np.pi:
            around_pole = abs(lat) > 80 and np.ptp((lonlat[:, 0] - lon + 180) % 360) > 270
            return (0.0, float(np.copysign(90, lat))) if around_pole else (round(lon, 1), round(lat, 1))
        lon, lat = _place(np.append(middle / 2, 1) @ _frame(lon, lat))
    return None


def _azimuthal(lon: float, lat: float) -> pyproj.CRS:
    """Lambert's azimuthal equal-area projection, just as GDAL reads it back from GeoTIFF keys."""
    axes = {90: ("SOUTH", "SOUTH"), -90: ("NORTH", "NORTH")}.get(int(lat), ("EAST", "NORTH"))
    lon, lat = lon + 0, lat + 0  # adding zero turns -0.0 into 0.0
    return pyproj.CRS.from_wkt(
        f'PROJCS["Lambert azimuthal equal-area at {lon:g}, {lat:g}",{WGS84.to_wkt("WKT1_GDAL")},'
        f'PROJECTION["Lambert_Azimuthal_Equal_Area"],PARAMETER["latitude_of_center",{lat}],'
        f'PARAMETER["longitude_of_center",{lon}],PARAMETER["false_easting",0],'
        f'PARAMETER["false_northing",0],UNIT["metre",1,AUTHORITY["EPSG","9001"]],'
        f'AXIS["Easting",{axes[0]}],AXIS["Northing",{axes[1]}]]'
    )


def _globe(crs: pyproj.CRS) -> Bounds | None:
    """The globe's rectangle, if the plane is cylindrical and centred on 0°."""
    probes = np.array([[180, 0], [180, 60], [-180, -60], [0, 60], [0, 90], [0, MERCATOR_LIMIT]])
    equator, corner, opposite, middle, pole, limit = reproject(probes, WGS84, crs)
    with np.errstate(invalid="ignore"):
        regular = np.allclose([corner, -opposite], [equator[0], middle[1]], rtol=1e-12, atol=0)
    if not (regular and np.isfinite(corner).all() and corner.min() > 0):
        return None
    east, north = float(equator[0]), float(pole[1] if pole[1] < 2 * limit[1] else limit[1])
    return -east, -north, east, north


def _walls(crs: pyproj.CRS, xy: Floats) -> Bounds | None:
    """The globe's rectangle, for a map so large that the solver's box would stick out of it."""
    if np.ptp(xy[:, 0]) * _metres(crs) < EARTH_RADIUS or (globe := _globe(crs)) is None:
        return None
    reach = (np.abs(xy.min(axis=0) + xy.max(axis=0)) + PADDING * np.ptp(xy, axis=0)) / 2
    within = np.abs(xy[:, 0]).max() < globe[2] * (1 + 1e-6)
    return globe if within and (reach > globe[2:]).any() else None


def _region(lonlat: Floats, meridian: float) -> Bounds:
    lon, lat = (lonlat[:, 0] - meridian + 180) % 360 - 180, lonlat[:, 1]
    # Wide enough for what the sample has missed, and for a datum shift.
    across, up = (min(0.2 * np.ptp(angles), 15) + 0.05 for angles in (lon, lat))
    west, east = max(lon.min() - across, -180), min(lon.max() + across, 180)
    south, north = max(lat.min() - up, -90), min(lat.max() + up, 90)
    if east - west > 180:  # the map may go round a pole, without a vertex there
        west, east = -180, 180
        south, north = (south, 90) if south + north > 0 else (-90, north)
    return float(west + meridian), float(south), float(east + meridian), float(north)
