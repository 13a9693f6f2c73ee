"""Which lands lie so far from the main land that a figure of them all would be mostly sea.

Lands are linked across narrow seas into clusters. The main land is the cluster that holds most of
the map, with those that fit beside it at little cost in room. The other clusters are remote.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pycnocli.borders.arcs import Borders
from pycnocli.cartogram.insets.lands import arc_parts, components, lands, part_areas, part_units
from pycnocli.kernels import Flags, Floats, Ints, sum_by
from pycnocli.plane.plane import EARTH_RADIUS, WGS84, Plane, reproject

# Of the mean of the shares of area and of units. With less, Sabah and Sarawak would be an inset of Malaysia.
MAIN_SHARE = 0.7
# A sea is narrow below this share of the main land's extent: Sicily's is, and Alaska's is not.
NARROW = 0.12
WIDENING = 1.5  # of the seas that are crossed, from one trial to the next
CELLS_PER_SEA = 4  # one vertex in each cell stands for the rest
FREE_GROWTH = 1.25  # of the main land's box, to take in a cluster, beyond what the cluster's own area needs
WORTHWHILE = 1.4  # the whole map's box over the main land's; below it, frames cost more room than they save
MOST_GROUPS = 12  # of remote clusters; more make no readable figure
GLOBAL = 1.2  # radians from its middle: a main land that reaches farther is a world, where nothing is remote
MOST_VERTICES = 50_000  # that are looked at, beside the first of each arc


@dataclass(frozen=True)
class _Coasts:
    """Points on the borders, in metres, in three dimensions so that neither a pole nor ±180° matters."""

    points: Floats
    land: Ints
    on_globe: bool

    @classmethod
    def of(cls, borders: Borders, plane: Plane, land: Ints) -> _Coasts:
        if len(borders.xy) < MOST_VERTICES:  # only a coarse map has edges that span much of it
            borders = borders.divided(np.ceil(borders.lengths * 1000 / borders.extent).astype(int))
        chosen = borders.sides.min(axis=1)[borders.arc] < 0
        chosen &= np.arange(len(chosen)) % (1 + chosen.sum() // MOST_VERTICES) == 0
        chosen[borders.arc_start[:-1]] = True
        xy, land = borders.xy[chosen], land[arc_parts(borders)][borders.arc[chosen]]
        lonlat = np.nan * xy if plane.crs.is_engineering else reproject(xy, plane.crs, WGS84)
        if not np.isfinite(lonlat).all():
            return cls(np.column_stack([xy * plane.metres, np.zeros(len(xy))]), land, False)
        lon, lat = np.radians(lonlat).T
        directions = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
        return cls(EARTH_RADIUS * directions, land, True)

    def clusters(self, sea: float) -> Ints:
        """A number for each land, which is the same for all that are linked by seas of about this width."""
        from scipy.spatial import KDTree

        cells = np.floor((self.points - self.points.min(axis=0)) * CELLS_PER_SEA / sea).astype(np.int64)
        _, first, cell = np.unique(
            (cells[:, 0] << 42) + (cells[:, 1] << 21) + cells[:, 2], return_index=True, return_inverse=True
        )
        one, other = KDTree(self.points[first]).query_pairs(sea, output_type="ndarray").T
        delegate = self.land[first]
        ends = np.append(self.land, delegate[one]), np.append(delegate[cell], delegate[other])
        return components(self.land.max() + 1, *ends)

    def seen_from(self, chosen: Flags) -> Floats:
        """The points on a flat map, north up, that keeps distances from the middle of these lands."""
        if not self.on_globe:
            return self.points[:, :2]
        some = self.points[chosen[self.land]]
        x, y, z = (some.min(axis=0) + some.max(axis=0)) / 2
        lon, lat = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
        east = np.array([-np.sin(lon), np.cos(lon), 0])
        up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
        flat = self.points @ np.column_stack([east, np.cross(up, east)])
        across = np.maximum(np.hypot(*flat.T), np.finfo(float).tiny)
        return flat / across[:, None] * (EARTH_RADIUS * np.arctan2(across, self.points @ up))[:, None]


def remote_groups(borders: Borders, plane: Plane) -> Ints:
    """For each polygon, 0 if it belongs with the main land, or else the number of its remote group."""
    land = lands(borders)
    if not land.any():
        return land
    coasts = _Coasts.of(borders, plane, land)
    areas = sum_by(land, part_areas(borders), land.max() + 1) * plane.metres**2
    units = np.bincount(land, part_areas(borders) / borders.areas[part_units(borders)])
    sea, main = _main_land(coasts, areas, (areas / areas.sum() + units / units.sum()) / 2)
    xy = coasts.seen_from(main)
    core = xy[main[coasts.land]]
    if coasts.on_globe and np.hypot(*core.T).max() > GLOBAL * EARTH_RADIUS:
        return np.zeros_like(land)
    sea = max(sea, NARROW * np.ptp(core, axis=0).max())
    while True:
        cluster = coasts.clusters(sea)
        remote = _remote(
            xy, cluster[coasts.land], sum_by(cluster, areas, cluster.max() + 1), cluster[np.argmax(main)]
        )
        if remote.sum() <= MOST_GROUPS:
            return np.where(remote, np.cumsum(remote), 0)[cluster[land]]
        sea *= WIDENING


def _main_land(coasts: _Coasts, areas: Floats, shares: Floats) -> tuple[float, Flags]:
    """The narrowest sea that must be crossed to join most of the map, and the lands that it joins."""
    # The second bound keeps the number of cells along an axis within their 21 bits.
    sea = max(NARROW * float(np.sqrt(areas.sum())), 1e-5 * np.ptp(coasts.points, axis=0).max())
    while True:
        cluster = coasts.clusters(sea)
        held = np.bincount(cluster, shares)
        if held.max() >= MAIN_SHARE:
            return sea, cluster == np.argmax(held)
        sea *= WIDENING


def _remote(xy: Floats, cluster: Ints, areas: Floats, main: int) -> Flags:
    """Which clusters stay remote when the main one has taken in, the cheapest first, all that fit."""
    low, high = np.full((len(areas), 2), np.inf), np.full((len(areas), 2), -np.inf)
    np.minimum.at(low, cluster, xy)
    np.maximum.at(high, cluster, xy)
    remote = np.arange(len(areas)) != main
    while remote.any():
        first, last = low[~remote].min(axis=0), high[~remote].max(axis=0)
        growth = _room(np.maximum(high, last) - np.minimum(low, first)) / _room(last - first)
        cost = np.where(remote, growth - areas / areas[~remote].sum(), np.inf)
        if cost.min() > FREE_GROWTH:
            return remote & (_room(np.ptp(xy, axis=0)) >= WORTHWHILE * _room(last - first))
        remote[(growth == 1) | (cost == cost.min())] = False
    return remote


def _room(sides: Floats) -> Floats:
    """What a box takes of a page: its area, but a ribbon leaves the paper beside it blank."""
    longer = sides.max(axis=-1)
    return longer * np.maximum(sides.min(axis=-1), longer / 3)
