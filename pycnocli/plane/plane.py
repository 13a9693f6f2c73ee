"""The plane on which areas are measured, and the way of a point onto it and off it.

Points are rows of (x, y) or (longitude, latitude), whatever axis order a CRS declares.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pyproj
from pyproj.exceptions import ProjError

from pycnocli.borders.grid import Bounds
from pycnocli.errors import InputError
from pycnocli.kernels import Floats, in_slices
from pycnocli.plane.offline import offline

WGS84 = pyproj.CRS.from_epsg(4326)
EARTH_RADIUS = 6_371_007.2  # metres, of the sphere with the ellipsoid's area

POLISHED = 1e-8  # metres: a few units in the last place of a longitude
MOST_POLISHES = 3  # each gains some eight digits, except next to a pole
# A point that comes back this many metres off has been wrapped round the globe by PROJ.
ASTRAY = 1000.0
# EPSG's codes for the longitude of the natural origin, centre, false origin and (polar) origin.
MERIDIAN_PARAMETERS = ("8802", "8812", "8822", "8833")


@dataclass(frozen=True)
class Plane:
    crs: pyproj.CRS
    metres: float  # in one unit of the CRS
    native: bool  # the input is used as it is
    area_true: bool  # within 1% all over the map
    walls: Bounds | None = None  # the whole globe, on a cylindrical plane; nothing may leave it
    region: Bounds | None = None  # the map with a wide margin, in degrees; other layers are clipped to it

    def fields(self) -> dict[str, Any]:
        """Plain values for JSON, from which `from_fields` rebuilds the plane."""
        names = ("metres", "native", "area_true", "walls", "region")
        return {"crs": self.crs.to_wkt()} | {name: getattr(self, name) for name in names}

    @classmethod
    def from_fields(cls, fields: Mapping[str, Any]) -> Plane:
        walls, region = (tuple(box) if box else None for box in (fields["walls"], fields["region"]))
        crs = pyproj.CRS.from_wkt(fields["crs"])
        return cls(crs, fields["metres"], fields["native"], fields["area_true"], walls, region)

    @cached_property
    def meridian(self) -> float:
        return central_meridian(self.crs)

    @cached_property
    def torn(self) -> bool:
        """Whether the plane is cut open opposite its central meridian."""
        return self.walls is not None or is_torn(self.crs)

    def project(self, xy: Floats, crs: pyproj.CRS) -> Floats:
        """Points of `crs` on the plane; not finite where it has no place for them."""
        points = reproject(xy, crs, self.crs)
        if self.walls is None:
            return points
        if is_lonlat(crs):
            # Rounding or a datum shift must not take a point off its wall, or round to the other.
            on_wall, wall = np.abs(xy) == (180, 90), np.sign(xy) * self.walls[2:]
            on_wall[:, 0] |= (np.abs(xy[:, 0]) <= 180) & (xy[:, 0] * points[:, 0] < -90 * self.walls[2])
            points = np.where(on_wall, wall, points)
        return np.clip(points, self.walls[:2], self.walls[2:])

    def unproject(self, xy: Floats, crs: pyproj.CRS) -> Floats:
        """Points of the plane in `crs`, such that they project back to the last digits.

        Those that lie off the globe are not finite.
        """
        if crs == self.crs:
            return xy.copy()
        points, miss = self._polished_inverse(xy, crs)
        if not is_lonlat(crs):
            return points
        points[~(miss * self.metres < ASTRAY)] = np.nan
        points[:, 0] -= 360 * np.round(points[:, 0] / 360)
        if self.walls is not None:
            on_wall = np.abs(xy) >= self.walls[2:]
            on_wall[:, 0] |= points[:, 0] * xy[:, 0] < -90 * self.walls[2]
            on_wall[:, 1] &= np.abs(points[:, 1]) > 89  # Mercator's walls stop short of the poles
            points = np.where(on_wall & np.isfinite(points), np.sign(xy) * (180, 90), points)
        return points

    def _polished_inverse(self, xy: Floats, crs: pyproj.CRS) -> tuple[Floats, Floats]:
        """The inverse, and how far from `xy` it projects.

        PROJ inverts equal-area projections by a series that is millimetres off. Aiming off by the
        miss is a Newton step in which the series itself stands in for the inverse Jacobian.
        """
        # Exactly on a wall, rounding can put a sine above 1.
        limit = np.multiply(self.walls[2:], 1 - 4e-16) if self.walls else np.inf

        def attempt(aim: Floats, target: Floats) -> tuple[Floats, Floats, Floats]:
            points = reproject(np.clip(aim, -limit, limit), self.crs, crs)
            error = target - self.project(points, crs)
            return points, aim + error, np.abs(error[:, 0]) + np.abs(error[:, 1])

        with np.errstate(invalid="ignore"):
            points, aim, miss = attempt(xy, xy)
            rough = np.flatnonzero((miss * self.metres > POLISHED) & (miss * self.metres < ASTRAY))
            for _ in range(MOST_POLISHES):
                again, aim[rough], left = attempt(aim[rough], xy[rough])
                better = left < miss[rough]
                points[rough[better]], miss[rough[better]] = again[better], left[better]
                rough = rough[better & (left * self.metres > POLISHED)]
        return points, miss


def reproject(xy: Floats, source: pyproj.CRS, target: pyproj.CRS) -> Floats:
    """Points of one CRS in another, as PROJ gives them: infinite where it cannot."""
    points = np.empty((len(xy), 2))

    @offline()  # on whichever thread
    def work(start: int, stop: int) -> None:
        x, y = xy[start:stop].T.copy()
        # pyproj takes an array of one number for a scalar, which numpy objects to.
        x, y = transformer.transform(x[0], y[0]) if len(x) == 1 else transformer.transform(x, y, inplace=True)
        points[start:stop, 0], points[start:stop, 1] = x, y

    with offline():
        transformer = _transformer(source.srs, target.srs)
        in_slices(work, len(xy), least=20_000)  # each thread must first build its own transformer
    return points


@lru_cache(maxsize=64)
def _transformer(source: str, target: str) -> pyproj.Transformer:
    try:
        return pyproj.Transformer.from_crs(source, target, always_xy=True)
    except ProjError as error:
        names = " to ".join(repr(pyproj.CRS(text).name) for text in (source, target))
        raise InputError(f"there is no way from {names}; check --src-crs, --work-crs, --dst-crs") from error


def is_lonlat(crs: pyproj.CRS) -> bool:
    """Whether coordinates are plain degrees from Greenwich: no grads, and no rotated pole."""
    if not crs.is_geographic or (crs.source_crs if crs.is_bound and crs.source_crs else crs).is_derived:
        return False
    in_degrees = abs(crs.axis_info[0].unit_conversion_factor - np.radians(1)) < 1e-12
    return in_degrees and not (crs.prime_meridian and crs.prime_meridian.longitude)


def metres_per_unit(crs: pyproj.CRS) -> float:
    """An angle is measured along a great circle."""
    return crs.axis_info[0].unit_conversion_factor * (EARTH_RADIUS if crs.is_geographic else 1)


def central_meridian(crs: pyproj.CRS) -> float:
    """In degrees east of Greenwich."""
    crs = crs.source_crs if crs.is_bound and crs.source_crs else crs
    prime, conversion = crs.prime_meridian, crs.coordinate_operation
    angles = [prime.longitude * float(prime.unit_conversion_factor)] if prime else []
    for parameter in conversion.params if conversion else []:
        if parameter.code in MERIDIAN_PARAMETERS:
            angles.append(float(parameter.value) * parameter.unit_conversion_factor)
            break
    return round(float(np.degrees(sum(angles))), 9)


def is_torn(crs: pyproj.CRS) -> bool:
    """Whether points a step either side of the meridian opposite the central one lie far apart."""
    lonlat = np.array([[-179.999, 61], [179.999, 61]]) + np.array([central_meridian(crs), 0])
    west, east = reproject(lonlat, WGS84, crs)
    with np.errstate(invalid="ignore"):
        return bool(np.hypot(*(east - west)) * crs.axis_info[0].unit_conversion_factor > EARTH_RADIUS / 10)
