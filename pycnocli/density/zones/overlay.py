"""Sharing each unit's count among the zones that overlap it, by the density in each overlap.

Overlaps are cut out as polygons, so a unit much smaller than a cell still goes to the right zone.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import shapely

from pycnocli.borders.arcs import weld
from pycnocli.borders.coverage import integrate
from pycnocli.borders.grid import Grid
from pycnocli.kernels import Flags, Floats, Ints, in_slices
from pycnocli.repair.validity import gathered, widths

# Projecting may move a unit's area by 1e-4, and a zone's border by as much again. An overlap or a
# gap that is this thin beside its unit comes from that, or else from rounding.
PROJECTED_SLIVER, ROUNDED_SLIVER = 2e-4, 1e-9


@dataclass(frozen=True)
class Overlaps:
    """Where units and zones meet, sorted by unit."""

    unit: Ints
    zone: Ints
    shapes: np.ndarray
    units: np.ndarray
    reached: np.ndarray  # for each unit, the part that lies in any zone
    covered: Flags  # the units that lie wholly in zones
    doubled: Flags  # those in which zones overlap each other

    def shares(self, grid: Grid, density: Floats) -> tuple[Floats, Floats]:
        """The share of its unit's count that each overlap holds, and each unit's share in no zone."""
        size = len(self.units)
        pieces, whole, reached = (
            _masses(shapes, grid, density) for shapes in (self.shapes, self.units, self.reached)
        )
        # A unit with nothing in its cells has the count 0, or next to it: share that by area.
        bare = np.where(self.covered, reached, whole) <= 0
        pieces = np.where(bare[self.unit], shapely.area(self.shapes), pieces)
        whole = np.where(bare, shapely.area(self.units), whole)
        reached = np.where(bare, shapely.area(self.reached), reached)
        reached = np.where(self.doubled, reached, np.bincount(self.unit, pieces, size))
        whole = np.where(self.covered, reached, np.maximum(whole, reached))
        return pieces / whole[self.unit], 1 - reached / whole


def overlay(units: np.ndarray, zones: np.ndarray, sliver: float, tile: bool = False) -> Overlaps:
    """Cut units by zones, which may overlap each other unless they are known to `tile` the map."""
    unit, zone = shapely.STRtree(zones).query(units, predicate="intersects")
    order = np.lexsort((zone, unit))
    unit, zone = unit[order], zone[order]
    shapes = units[unit]
    is_inner, holds_zone = _contain(zones, zone, shapes), _contain(units, unit, zones[zone])
    shapes[holds_zone] = zones[zone[holds_zone]]
    cut = np.flatnonzero(~is_inner & ~holds_zone)

    def intersections(start: int, stop: int) -> np.ndarray:
        return shapely.intersection(units[unit[cut[start:stop]]], zones[zone[cut[start:stop]]])

    pieces = np.concatenate(in_slices(intersections, len(cut), least=64))
    shapes[cut] = gathered(pieces, np.arange(len(cut)), len(cut))
    solid = shapely.area(shapes) > 0
    unit, zone, shapes = unit[solid], zone[solid], shapes[solid]
    # A zone that is itself tiny beside the unit is no sliver.
    real = widths(shapes) > sliver * np.minimum(widths(units)[unit], widths(zones[zone]) * 100)
    unit, zone, shapes = unit[real], zone[real], shapes[real]
    if tile:
        return Overlaps(
            unit, zone, shapes, units, units, np.ones(len(units), bool), np.zeros(len(units), bool)
        )

    groups = np.split(shapes, np.searchsorted(unit, np.arange(1, len(units))))
    unions = np.array([shapely.union_all(group) for group in groups])
    reached = gathered(unions, np.arange(len(units)), len(units))
    slack = sliver * shapely.area(units)
    covered = shapely.area(units) - shapely.area(reached) <= slack
    doubled = np.bincount(unit, shapely.area(shapes), len(units)) - shapely.area(reached) > slack
    return Overlaps(unit, zone, shapes, units, reached, covered, doubled)


def _contain(shapes: np.ndarray, chosen: Ints, others: np.ndarray) -> Flags:
    shapely.prepare(shapes)
    flags = shapely.contains_properly(shapes[chosen], others)
    shapely.destroy_prepared(shapes)
    return flags


def _masses(shapes: np.ndarray, grid: Grid, density: Floats) -> Floats:
    masses, present = np.zeros(len(shapes)), ~shapely.is_empty(shapes)
    if present.any():
        masses[present] = integrate(weld(shapes[present]), grid, density)
    return masses
