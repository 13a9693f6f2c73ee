"""Settle which CRS a map is in, and catch one that cannot be right."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np
import pyproj
import shapely
from numpy.typing import NDArray
from pyproj.exceptions import ProjError

from pycnocli.errors import InputError, Notices, UsageError
from pycnocli.plane.offline import offline
from pycnocli.text import excerpt, quoted

WGS84 = "EPSG:4326"
# For a map whose place on the globe is not known.
NOWHERE = pyproj.CRS('LOCAL_CS["unknown",UNIT["metre",1]]')

# A country in one UTM zone, or its islands in the mainland's CRS, stay nearer than this to the area of use.
FAR_KM = 1500
# Nobody chooses a CRS that is far from home and also misstates areas by this factor.
ABSURD_AREA_SCALE = 1.1
# Longitudes run to 360 in some files, and a map that is cut at another meridian may overshoot that.
MAX_LONGITUDE = 400
# Rounding and resampling leave vertices slightly beyond the poles.
MAX_LATITUDE = 90.01

# PROJ opens the files that these parameters name.
_FILE_REFERENCE = re.compile(r"""(init|grids|file)\s*=\s*[^\s,]*[/\\]|PARAMETERFILE\[[^\]]*[/\\]""", re.I)


def parse_crs(value: Any, option: str = "--src-crs") -> pyproj.CRS:
    """The horizontal CRS that the user gave with `option`."""
    try:
        crs = _horizontal(pyproj.CRS.from_user_input(value))
    except (ProjError, UnicodeError):
        crs = None
    if crs is None:
        raise UsageError(
            f"{option} {quoted(value)} is not a geographic or projected CRS; "
            "give a code such as EPSG:32633, WKT or a PROJ string"
        )
    return crs


def is_wgs84(crs: pyproj.CRS) -> bool:
    return crs.is_geographic and crs.equals(WGS84, ignore_axis_order=True)


def resolve_crs(
    shapes: NDArray[np.object_],
    declared: Any,
    *,
    src_crs: Any = None,
    source: str,
    notices: Notices,
    lonlat_by_default: bool = False,
    on_earth: bool = True,
) -> pyproj.CRS:
    """The CRS of `shapes`: `src_crs`, else the one `declared`, else WGS 84 if the coordinates allow it.

    `lonlat_by_default` is for GeoJSON, where WGS 84 is the rule and no guess. Shapes that need not be
    `on_earth`, as a scaled cartogram is not, may lie anywhere in a projected CRS.
    """
    option = notices.options.crs
    crs = _declared_crs(declared, source, option) if src_crs is None else parse_crs(src_crs, option)
    boxes = shapely.bounds(shapes[~shapely.is_missing(shapes)])
    if not len(boxes):
        return crs or pyproj.CRS(WGS84)
    if crs is None:
        if not _could_be_lonlat(boxes):
            raise InputError(f"{source} names no CRS, and {_not_lonlat(boxes)}; {_remedy(option)}")
        if not lonlat_by_default:
            action = f"assumed WGS 84 longitude and latitude ({option} changes that)"
            notices.warn_or_refuse(f"{source} names no CRS", action, f"give {option}")
        return pyproj.CRS(WGS84)
    claim = f"{source} is said to be in {excerpt(crs.name)}"
    if crs.is_geographic:
        if not _could_be_lonlat(boxes * math.degrees(crs.axis_info[0].unit_conversion_factor)):
            raise InputError(f"{claim}, but {_not_lonlat(boxes)}; {_remedy(option)}")
    elif on_earth:
        _check_projected(boxes, crs, claim, notices, insisted=src_crs is not None)
    return crs


def _remedy(option: str) -> str:
    return f"give the true CRS with {option}, such as {option} EPSG:32633"


def _declared_crs(declared: Any, source: str, option: str) -> pyproj.CRS | None:
    if declared is None:
        return None
    if isinstance(declared, str) and _FILE_REFERENCE.search(declared):
        raise InputError(
            f"{source} has a CRS that refers to another file, which is not opened; {_remedy(option)}"
        )
    try:
        crs = pyproj.CRS.from_user_input(declared)
    except (ProjError, UnicodeError):
        raise InputError(
            f"{source} names a CRS that is not known, {quoted(declared)}; {_remedy(option)}"
        ) from None
    # A GeoPackage has placeholders for "no CRS".
    return None if crs.name.lower().startswith("undefined") else _horizontal(crs)


def _horizontal(crs: pyproj.CRS) -> pyproj.CRS | None:
    if len(crs.axis_info) > 2:
        crs = crs.to_2d()
    if is_wgs84(crs):
        return pyproj.CRS(WGS84)
    return crs if crs.is_geographic or crs.is_projected else None


def _could_be_lonlat(boxes: NDArray[np.float64]) -> bool:
    return bool((np.abs(boxes) <= [MAX_LONGITUDE, MAX_LATITUDE] * 2).all())


def _not_lonlat(boxes: NDArray[np.float64]) -> str:
    (west, south), (east, north) = boxes[:, :2].min(axis=0), boxes[:, 2:].max(axis=0)
    extent = f"x {west:.7g} to {east:.7g}, y {south:.7g} to {north:.7g}"
    if (np.abs(boxes) <= [90, 180] * 2).all():
        return f"its coordinates ({extent}) look like latitude before longitude, and need swapping if so"
    return f"its coordinates ({extent}) are not longitude and latitude"


@offline()
def _check_projected(
    boxes: NDArray[np.float64], crs: pyproj.CRS, claim: str, notices: Notices, *, insisted: bool
) -> None:
    """Object to a projected CRS that puts the map where nobody would use it."""
    option = notices.options.crs
    some = boxes[:: max(1, len(boxes) // 500)]
    x, y = (some[:, :2] / 2 + some[:, 2:] / 2).T
    try:
        projection = pyproj.Proj(crs)
        lon, lat = projection(x, y, inverse=True)
    except ProjError:
        raise InputError(
            f"{claim}, which PROJ cannot convert to longitude and latitude; {_remedy(option)}"
        ) from None
    on_earth = np.isfinite(lon) & np.isfinite(lat)
    if on_earth.mean() < 0.5:
        raise InputError(f"{claim}, but its coordinates are then nowhere on Earth; {_remedy(option)}")
    lon, lat = lon[on_earth], lat[on_earth]

    # Whole numbers near the origin are a schematic grid rather than degrees.
    if _could_be_lonlat(boxes) and (boxes % 0.5).any():
        defect = f"{claim}, but its coordinates look like longitude and latitude"
    elif (distance := _km_outside(crs, lon, lat)) > FAR_KM:
        defect = f"{claim}, but then lies {round(distance, -2):,.0f} km outside that CRS's area of use"
        scale = float(np.median(projection.get_factors(lon, lat).areal_scale))
        if not insisted and not 1 / ABSURD_AREA_SCALE < scale < ABSURD_AREA_SCALE:
            raise InputError(f"{defect}; {_remedy(option)}")
    else:
        return
    if insisted:
        notices.warn(f"{defect}; check {option}")
    else:
        notices.warn_or_refuse(defect, f"used it all the same ({option} changes that)", f"give {option}")


def _km_outside(crs: pyproj.CRS, lon: NDArray[np.float64], lat: NDArray[np.float64]) -> float:
    """How far the nearest of the points is from the CRS's area of use; 0 if that is not known."""
    area = crs.area_of_use
    if area is None and (code := _code_in(crs)):
        area = pyproj.CRS.from_authority(*code).area_of_use
    if area is None:
        return 0.0
    half_width = ((area.east - area.west) % 360 or 360) / 2
    middle = area.west + half_width
    nearest_lon = middle + np.clip((lon - middle + 180) % 360 - 180, -half_width, half_width)
    nearest_lat = np.clip(lat, area.south, area.north)
    return float(pyproj.Geod(ellps="WGS84").inv(lon, lat, nearest_lon, nearest_lat)[2].min()) / 1000


def _code_in(crs: pyproj.CRS) -> tuple[str, str] | None:
    """The authority and code that a CRS carries, if PROJ knows them. Searching for one is much slower."""
    identifier = crs.to_json_dict().get("id")
    if identifier is None:
        return None
    code = str(identifier["authority"]), str(identifier["code"])
    try:
        pyproj.CRS.from_authority(*code)
    except ProjError:
        return None
    return code


def exact_code(crs: pyproj.CRS) -> tuple[str, str] | None:
    """The authority and code that say all there is to say about `crs`."""
    code = _code_in(crs)
    return code if code and crs.equals(pyproj.CRS.from_authority(*code), ignore_axis_order=True) else None
