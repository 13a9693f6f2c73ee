"""A vector layer as weights: points weigh by number, lines by length and polygons by area."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyproj
import shapely

from pycnocli.borders.arcs import Borders
from pycnocli.density.grids.raster_grid import RasterGrid
from pycnocli.density.weights.kinds import BACKGROUND, Weights
from pycnocli.density.weights.rings import Rings, rings_on_plane
from pycnocli.density.weights.strokes import BLUR_PER_SPACING, REACH, Strokes
from pycnocli.kernels import Floats, Ints, sum_by
from pycnocli.plane.plane import Plane

DIMENSIONS = ("points", "lines", "polygons")
WIDEST_BLUR = 0.25  # of the side of the median unit: a few scattered points must still say something
EXACT = 1e-3  # points that misplace less of the count than this explain it, and are not blurred
FEWEST_PER_UNIT = 2  # on average; a point for each unit with its count is the map again, not a weight


@dataclass(frozen=True)
class Features:
    """As they were read."""

    shapes: np.ndarray
    crs: pyproj.CRS
    values: Floats
    are_totals: bool  # each value is spread over its feature; otherwise it is for one point, km or km²
    classes: tuple[Sequence[str], Ints] | None = None  # to be fitted: their names, and each feature's


@dataclass(frozen=True)
class PlacedFeatures:
    """On the plane, less those that are far from the map."""

    strokes: dict[str, Strokes]  # by dimension
    rings: list[Rings]
    values: Floats  # of each feature: for one point, km or km²
    classes: tuple[Sequence[str], Ints] | None
    borders: Borders

    @classmethod
    def of(cls, features: Features, borders: Borders, plane: Plane) -> PlacedFeatures:
        parts, owners = _simple_parts(features.shapes, np.flatnonzero(features.values > 0))
        dimensions = shapely.get_dimensions(parts)
        points, lines, polygons = (
            (parts[dimensions == k], owners[dimensions == k], features.crs, plane) for k in range(3)
        )
        strokes = {"points": Strokes.of_points(*points), "lines": Strokes.of_lines(*lines)}
        rings, values = rings_on_plane(*polygons), features.values
        if features.are_totals:
            sizes = np.zeros(len(values))
            for some in strokes.values():
                sizes += sum_by(some.feature, some.size, len(values))
            for others in rings:
                sizes += sum_by(others.feature, others.areas * plane.metres**2 / 1e6, len(values))
            values = np.divide(values, sizes, out=sizes, where=sizes > 0)
        strokes = {
            name: each.near(borders.bounds, REACH * _widest(borders)) for name, each in strokes.items()
        }
        rings = [each.near(borders.bounds, np.inf) for each in rings]
        return cls(
            {name: each for name, each in strokes.items() if len(each.size)},
            [each for each in rings if len(each.xy)],
            values,
            features.classes,
            borders,
        )

    @cached_property
    def widths(self) -> dict[str, float]:
        """Of the blur of the points, and of the lines."""
        spacings = {name: each.spacing(self.borders.extent) for name, each in self.strokes.items()}
        return {name: min(BLUR_PER_SPACING * each, _widest(self.borders)) for name, each in spacings.items()}

    def explain(self, counts: Floats) -> bool:
        """Whether these are points whose amounts in the units are in proportion to the counts."""
        known = ~np.isnan(counts)
        if list(self.strokes) != ["points"] or self.rings or self.classes or np.count_nonzero(counts > 0) < 2:
            return False
        held, number = (each[known] for each in self._in_units)
        if number.sum() < FEWEST_PER_UNIT * len(number):
            return False
        return bool(np.abs(held / held.sum() - counts[known] / counts[known].sum()).sum() / 2 < EXACT)

    @cached_property
    def _in_units(self) -> tuple[Floats, Ints]:
        """The amount of the points in each unit, and their number."""
        points, units = self.strokes["points"], self.borders.units
        tree = shapely.STRtree(shapely.points(points.start))
        unit, point = tree.query(self.borders.shapes(), predicate="intersects")
        return sum_by(unit, self.values[points.feature[point]], units), np.bincount(unit, minlength=units)

    def on(self, raster: RasterGrid, sharp: bool = False) -> Weights:
        """With points and lines blurred and given a background, unless they are to stay `sharp`."""
        rings = [each.in_crs(raster.crs, raster.grid, raster.plane) for each in self.rings]
        widths = dict.fromkeys(self.strokes, 0.0) if sharp else self.widths
        dimensions = [*self.strokes, *["polygons"] * bool(rings)]

        def blend(coefficients: Floats) -> Floats:
            total = np.zeros(raster.grid.shape)
            for k, name in enumerate(dimensions):
                values = self.values * (coefficients[self.classes[1]] if self.classes else coefficients[k])
                if not values.any():
                    continue
                if name in self.strokes:
                    total += self.strokes[name].blurred(values, widths[name], raster) / raster.cell_km2
                else:
                    total += sum(each.means(values, raster.grid) for each in rings)
            return total

        has_background = bool(self.strokes) and not sharp
        names = [
            *(self.classes[0] if self.classes else dimensions or ["polygons"]),
            *[BACKGROUND] * has_background,
        ]
        blur = max(widths.values()) * raster.plane.metres if widths else None
        return Weights(names, blend, self.classes is not None, has_background, blur)


def _widest(borders: Borders) -> float:
    return WIDEST_BLUR * float(np.sqrt(np.median(borders.areas)))


def _simple_parts(shapes: np.ndarray, features: Ints) -> tuple[np.ndarray, Ints]:
    """The single points, lines and polygons of these features, and the feature of each."""
    parts = shapes[features]
    while (nested := shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        members, owner = shapely.get_parts(parts[nested], return_index=True)
        parts = np.concatenate([parts[~nested], members])
        features = np.concatenate([features[~nested], features[nested][owner]])
    present = shapely.is_geometry(parts) & ~shapely.is_empty(parts)
    return parts[present], features[present]
