"""Ground that two units claim: finding it, and giving it to one of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from pycnocli.errors import InputError, counted
from pycnocli.geometry.borders import Borders, weld
from pycnocli.geometry.polygons import gathered, valid
from pycnocli.kernels import Flags, Floats, Ints

# Two units that have this share of each in common are one shape, digitised twice.
TWINS = 0.99
ON_TOP = 0.25  # a unit with this share of itself on others was drawn there; less is a sliver
CRUMBS = 1e-3  # a unit left with this share of itself had only slivers showing
# A border that strays this far into a neighbour strays about as far the other way.
GAP_PER_SLIVER = 3.0
WIDEST_GAP = 0.02  # of the narrowest unit beside it; anything wider may be a river


@dataclass(frozen=True)
class Uses:
    """Each time that a ring runs along an arc. Unlike `Borders.sides`, this holds when units overlap."""

    arc: Ints
    unit: Ints
    backwards: Flags
    units: int

    @classmethod
    def of(cls, borders: Borders) -> Uses:
        counts = np.diff(borders.ring_start[borders.part_start[borders.unit_start]])
        backwards = borders.ring_arcs < 0
        arc = np.where(backwards, ~borders.ring_arcs, borders.ring_arcs)
        return cls(arc, np.repeat(np.arange(borders.units), counts), backwards, borders.units)

    def units_along(self, arcs: Flags) -> Flags:
        return np.bincount(self.unit[arcs[self.arc]], minlength=self.units) > 0


@dataclass(frozen=True)
class Settlement:
    shapes: np.ndarray
    trimmed: Floats  # the area that each unit lost or gained in slivers
    covered: Floats  # the area that it lost to units on top of it
    on_top: Flags  # units that were cut out of others


def overlapping(shapes: np.ndarray, borders: Borders, crossed: Ints) -> Flags:
    """The units that overlap another, of valid polygons whose edges in conflict are `crossed`."""
    uses, arcs = Uses.of(borders), len(borders.sides)
    faulty = np.bincount(2 * uses.arc + uses.backwards, minlength=2 * arcs).reshape(-1, 2).max(axis=1) > 1
    faulty[borders.arc[crossed]] = True
    # Any other overlap is ringed by arcs that have a unit on one side only, so those tell if there is one.
    coast = np.flatnonzero(borders.sides.min(axis=1) < 0)
    if not faulty.any() and not len(_intrusions(shapes, borders, uses, coast)[0]):
        return np.zeros(len(shapes), bool)
    intruding, hosts = _intrusions(shapes, borders, uses, np.arange(arcs))
    faulty[intruding] = True
    units = uses.units_along(faulty)
    units[hosts] = True
    return units


def _intrusions(shapes: np.ndarray, borders: Borders, uses: Uses, arcs: Ints) -> tuple[Ints, Ints]:
    """Those arcs that start inside a unit which they do not bound, and those units."""
    probes = borders.along(borders.arc_start[arcs], np.full(len(arcs), 0.5))
    unit, probe = shapely.STRtree(shapely.points(probes)).query(shapes)
    foreign = ~np.isin(arcs[probe] * len(shapes) + unit, uses.arc * len(shapes) + uses.unit)
    unit, probe = unit[foreign], probe[foreign]
    shapely.prepare(shapes[unit])
    inside = shapely.contains_xy(shapes[unit], *probes[probe].T)
    shapely.destroy_prepared(shapes[unit])
    return arcs[probe[inside]], unit[inside]


def settle(shapes: np.ndarray, others: np.ndarray, labels: Sequence[str]) -> Settlement:
    """Share out the ground of overlapping units, and the slivers between them. `others` are sound.

    The smaller unit keeps what two claim: that cuts a town out of its county, and of the two
    it is the larger that misses a sliver least.
    """
    borders = weld(shapes)
    lines = shapely.multilinestrings(shapely.linestrings(borders.xy, indices=borders.arc))
    faces = shapely.get_parts(shapely.polygonize([shapely.union_all(lines)]))
    sizes, areas = shapely.area(faces), shapely.area(shapes)
    unit, face = shapely.STRtree(shapely.point_on_surface(faces)).query(shapes, predicate="intersects")
    order = np.lexsort((unit, areas[unit], face))
    unit, face = unit[order], face[order]
    first = np.diff(face, prepend=-1) > 0
    _refuse_twins(unit[:-1][~first[1:]], unit[~first], sizes[face[~first]], areas, labels)

    owner = np.full(len(faces), -1)
    owner[face[first]] = unit[first]
    contested = np.unique(face[~first])
    on_top = np.bincount(owner[contested], sizes[contested], len(shapes)) > ON_TOP * areas
    losers, lost, beneath = unit[~first], sizes[face[~first]], on_top[owner[face[~first]]]
    covered, trimmed = (np.bincount(losers, lost * which, len(shapes)) for which in (beneath, ~beneath))

    widths = 2 * sizes / shapely.length(faces)
    widest = GAP_PER_SLIVER * widths[contested[~on_top[owner[contested]]]].max(initial=0)
    gaps = np.flatnonzero((owner < 0) & (widths <= widest))
    if len(gaps):
        inhabited = shapely.STRtree(shapely.point_on_surface(shapely.get_parts(others)))
        gaps = np.delete(gaps, inhabited.query(faces[gaps], predicate="intersects")[0])
        gaps, heirs = _heirs(faces, owner, gaps, widths, borders)
        owner[gaps] = heirs
        trimmed = trimmed + np.bincount(heirs, sizes[gaps], len(shapes))

    kept = np.flatnonzero(owner >= 0)
    buried = np.bincount(owner[kept], sizes[kept], len(shapes)) < CRUMBS * areas
    kept = kept[~buried[owner[kept]]]
    return Settlement(valid(gathered(faces[kept], owner[kept], len(shapes))), trimmed, covered, on_top)


def _refuse_twins(one: Ints, other: Ints, shared: Floats, areas: Floats, labels: Sequence[str]) -> None:
    pairs, pair = np.unique(one * len(areas) + other, return_inverse=True)
    one, other = np.divmod(pairs, len(areas))
    twins = np.flatnonzero(np.bincount(pair, shared, len(pairs)) > TWINS * areas[other])
    if len(twins):
        a, b = sorted((one[twins[0]], other[twins[0]]))
        more = f" (and {counted(len(twins) - 1, 'more pair')})" if len(twins) > 1 else ""
        raise InputError(
            f"{labels[a]} and {labels[b]} have the same shape{more}; "
            "merge them, or choose one of each with --where"
        )


def _heirs(faces: np.ndarray, owner: Ints, gaps: Ints, widths: Floats, units: Borders) -> tuple[Ints, Ints]:
    """Those gaps that are slivers between two units or more, and the largest unit beside each."""
    sides = weld(faces).sides
    gap, beside = np.vstack([sides, sides[:, ::-1]]).T
    keep = np.isin(gap, gaps) & (beside >= 0) & (owner[beside] >= 0)
    gap, unit = np.divmod(np.unique(gap[keep] * units.units + owner[beside[keep]]), units.units)
    order = np.lexsort((-units.areas[unit], gap))
    gap, unit = gap[order], unit[order]
    gaps, first, neighbours = np.unique(gap, return_index=True, return_counts=True)
    wide = np.isin(gaps, gap[widths[gap] > WIDEST_GAP * units.widths[unit]])
    slivers = (neighbours > 1) & ~wide
    return gaps[slivers], unit[first[slivers]]
