"""A map or a cartogram with its regions in their places. Lengths are in metres of the main land."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely

from pycnocli.borders.arcs import Borders
from pycnocli.borders.grid import Bounds
from pycnocli.cartogram.insets.groups import SolvedGroup
from pycnocli.cartogram.insets.lands import arc_parts, joined, with_lands
from pycnocli.cartogram.insets.layout import CAPTION, frame_around
from pycnocli.kernels import Floats, Ints
from pycnocli.plane.equal_earth import LONGEST_EDGE, carried
from pycnocli.plane.plane import Plane, reproject
from pycnocli.plots.atlas.frames import Frame, strip
from pycnocli.plots.atlas.regions import LEFT_OUT, Regions
from pycnocli.plots.density_image import DensityImage


@dataclass(frozen=True)
class Placement:
    """A region's way onto a plate: to its own plane, times `scale`, plus `shift`."""

    plane: Plane
    scale: float
    shift: Floats


@dataclass(frozen=True)
class Plate:
    borders: Borders
    frames: list[Frame]
    placements: list[Placement]  # of each region; none for a cartogram that has insets of its own
    origins: Floats | None = None  # of a cartogram's vertices, on the plate of the true map

    @property
    def view(self) -> Bounds:
        return enclosing([self.borders.bounds, *(frame.bounds for frame in self.frames)])

    @property
    def main_land(self) -> Bounds:
        xy = self.borders.xy
        for frame in self.frames:
            xy = xy[~_within(xy, frame.bounds)]
        return enclosing([np.append(xy.min(axis=0), xy.max(axis=0))])

    def window(self, surface: DensityImage) -> Bounds | None:
        """The part of the main land that a raster spans, unless that is all or nothing of it."""
        main = self.placements[0]
        window = replace(surface, plane=main.plane).window(enclosing([np.divide(self.main_land, main.scale)]))
        return window and enclosing([np.multiply(window, main.scale)])

    def sample(self, surface: DensityImage, pixel: float, xy: Floats) -> Floats:
        """The density at points of a true map's plate, which are a pixel apart."""
        values, region = np.full(len(xy), np.nan), np.zeros(len(xy), int)
        for number, frame in enumerate(self.frames, 1):
            region[_within(xy, frame.bounds)] = number
        for number, place in enumerate(self.placements):
            here = np.flatnonzero(region == number)
            points = (xy[here] - place.shift) / place.scale
            seen = surface.coarsened(pixel / place.scale * place.plane.metres / surface.plane.metres)
            values[here] = replace(seen, plane=place.plane).at(points)
            if (
                surface.plane.walls and place.plane.crs != surface.plane.crs
            ):  # PROJ wraps what is off the globe
                flat = reproject(points, place.plane.crs, surface.plane.crs)
                astray = np.abs(reproject(flat, surface.plane.crs, place.plane.crs) - points).max(axis=1)
                values[here[~(astray < pixel)]] = np.nan
        return values


def true_plate(regions: Regions) -> Plate:
    borders, region = _shown(regions.borders, regions.region)
    if any(plane.crs != regions.plane.crs for plane in regions.planes):
        borders = borders.divided(_pieces(borders))
    return _arranged(borders, region[borders.arc], regions, regions.planes, 1.0, one_scale=False)


def cartogram_plate(groups: Sequence[SolvedGroup], regions: Regions, true: Plate) -> Plate:
    """Its regions all have one scale. Its arcs are the same whichever column was solved."""
    in_order = sorted(groups, key=lambda solved: solved.group.units[0])
    maps, origins = [], []
    for solved in in_order:
        parts = regions.of_parts(solved.group.borders, solved.group.plane)
        borders, region = _shown(solved.borders, parts)
        pieces = _pieces(borders)
        if solved.origins is not None:
            before, _ = _shown(solved.borders.moved(solved.origins), parts)
            before = before.divided(pieces := np.maximum(pieces, _pieces(before)))
            origins.append(_placed(before.xy, region[before.arc], solved.group.plane, true.placements))
        maps.append(borders.divided(pieces))
    traced = np.concatenate(origins) if origins else None
    if len(groups) == 1:
        # The solver knows only its plane, and may push land off the globe, where no other plane has a place.
        borders, planes = maps[0], regions.planes
        if not all(np.isfinite(carried(borders.xy[region[borders.arc] == k], regions.plane, plane)).all()
                   for k, plane in enumerate(planes)):  # fmt: skip
            planes = [regions.plane] * len(planes)
        plate = _arranged(borders, region[borders.arc], regions, planes, groups[0].scale, one_scale=True)
        return replace(plate, origins=traced)

    metres = groups[0].group.plane.metres
    maps = [
        borders.moved(metres * (borders.xy * solved.scale + solved.shift))
        for borders, solved in zip(maps, in_order, strict=True)
    ]
    extent = metres * groups[0].borders.extent * groups[0].scale
    # The solver's own frames also hold the islets that are left out here.
    frames = [
        Frame(
            solved.group.name,
            shapely.get_coordinates(frame_around(borders.xy, extent)),
            1.0,
            CAPTION * extent,
        )
        for borders, solved in zip(maps, in_order, strict=True)
        if solved is not groups[0]
    ]
    return Plate(joined(maps, [solved.group.units for solved in in_order]), frames, [], traced)


def enclosing(boxes: Sequence[Bounds | Floats], padding: float = 0.0) -> Bounds:
    """Bounds around others, padded by a share of their longer side."""
    corners = np.array(boxes, float).reshape(-1, 2)
    pad = padding * np.ptp(corners, axis=0).max()
    (west, south), (east, north) = (corners.min(axis=0) - pad).tolist(), (corners.max(axis=0) + pad).tolist()
    return west, south, east, north


def _shown(borders: Borders, region: Ints) -> tuple[Borders, Ints]:
    """Less the polygons that are left out; and the region of each arc."""
    kept = region != LEFT_OUT
    borders = borders if kept.all() else with_lands(borders, kept)
    return borders, region[kept][arc_parts(borders)]


def _pieces(borders: Borders) -> Ints:
    """Into how many each edge must be cut, to bend smoothly."""
    return np.ceil(borders.lengths / (LONGEST_EDGE * borders.extent)).astype(int)


def _within(xy: Floats, bounds: Bounds) -> np.ndarray:
    return np.logical_and.reduce((xy >= bounds[:2]) & (xy <= bounds[2:]), axis=1)


def _placed(xy: Floats, region: Ints, plane: Plane, placements: Sequence[Placement]) -> Floats:
    result = np.empty_like(xy)
    for number, place in enumerate(placements):
        if (here := region == number).any():
            result[here] = carried(xy[here], plane, place.plane) * place.scale + place.shift
    return result


def _arranged(
    borders: Borders, region: Ints, regions: Regions, planes: Sequence[Plane], scale: float, one_scale: bool
) -> Plate:
    """`region` is that of each vertex."""
    placements = [Placement(plane, scale * plane.metres, np.zeros(2)) for plane in planes]
    xy = _placed(borders.xy, region, regions.plane, placements)
    # --drop-islands may have left nothing of a region.
    remote = {number: xy[region == number] for number in np.unique(region).tolist() if number}
    if not remote or region.all():
        return Plate(borders.moved(xy), [], placements[:1])
    sizes = np.array([np.ptp(points, axis=0) for points in remote.values()])
    frames = strip(xy[region == 0], sizes, [regions.names[number] for number in remote], one_scale)
    for (number, points), frame in zip(remote.items(), frames, strict=True):
        shift = frame.middle - frame.zoom * (points.min(axis=0) + points.max(axis=0)) / 2
        xy[region == number] = frame.zoom * points + shift
        placements[number] = Placement(planes[number], frame.zoom * placements[number].scale, shift)
    return Plate(borders.moved(xy), frames, placements)
