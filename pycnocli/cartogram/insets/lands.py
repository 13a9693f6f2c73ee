"""The polygons of a map one by one, and the lands that they make: continents, islands and islets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pycnocli.borders.arcs import Borders, offsets, ranks
from pycnocli.kernels import Flags, Floats, Ints


def part_units(borders: Borders) -> Ints:
    """The unit of each polygon."""
    return np.repeat(np.arange(borders.units), np.diff(borders.unit_start))


def part_areas(borders: Borders) -> Floats:
    return _each_part_a_unit(borders).areas


def largest_parts(borders: Borders) -> Ints:
    """Each unit's largest polygon."""
    return np.lexsort((-part_areas(borders), part_units(borders)))[borders.unit_start[:-1]]


def arc_parts(borders: Borders) -> Ints:
    """A polygon beside each arc."""
    arcs, _, part = _each_part_a_unit(borders).uses()
    beside = np.zeros(len(borders.sides), int)
    beside[arcs] = part
    return beside


def lands(borders: Borders) -> Ints:
    """A number for each polygon, which is the same for all that are joined by shared borders."""
    arcs, _, part = _each_part_a_unit(borders).uses()
    return components(len(borders.part_start) - 1, part, arc_parts(borders)[arcs])


def components(size: int, one: Ints, other: Ints) -> Ints:
    """The connected component of each node, given the two ends of each link."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = coo_array((np.ones(len(one), bool), (one, other)), shape=(size, size))
    return connected_components(links, directed=False)[1]


def without_islands(borders: Borders, least_area: float) -> Borders:
    """Less the lands below this area, except those that hold the largest polygon of some unit."""
    land = lands(borders)
    stays = np.bincount(land, part_areas(borders)) >= least_area
    stays[land[largest_parts(borders)]] = True
    return borders if stays.all() else with_lands(borders, stays[land])


def with_lands(borders: Borders, kept: Flags) -> Borders:
    """With only these polygons, which must be whole lands. Arcs keep their order.

    A unit may be left with no polygon.
    """
    arcs = kept[arc_parts(borders)]
    rings = np.repeat(kept, np.diff(borders.part_start))
    used = borders.ring_arcs[np.repeat(rings, np.diff(borders.ring_start))]
    renumbered = offsets(arcs)[np.where(used < 0, ~used, used)]
    return Borders(
        xy=borders.xy[arcs[borders.arc]],
        arc_start=offsets(np.diff(borders.arc_start)[arcs]),
        sides=borders.sides[arcs],
        ring_arcs=np.where(used < 0, ~renumbered, renumbered),
        ring_start=offsets(np.diff(borders.ring_start)[rings]),
        part_start=offsets(np.diff(borders.part_start)[kept]),
        unit_start=offsets(kept)[borders.unit_start],
    )


def joined(maps: Sequence[Borders], units: Sequence[Ints]) -> Borders:
    """Several maps as one, with their arcs one map after another, and their units under these numbers."""
    first_arcs = offsets(np.array([len(each.sides) for each in maps]))
    arcs = np.concatenate(
        [
            each.ring_arcs + np.where(each.ring_arcs < 0, -first, first)
            for each, first in zip(maps, first_arcs, strict=False)
        ]
    )
    # From the units down to the arcs of their rings, each level is put in the order of the one above.
    order, starts = np.argsort(np.concatenate(units)), {}
    for level in ("unit_start", "part_start", "ring_start"):
        sizes = np.concatenate([np.diff(getattr(each, level)) for each in maps])
        starts[level] = offsets(sizes[order])
        order = np.repeat(offsets(sizes)[order], sizes[order]) + ranks(sizes[order])
    return Borders(
        xy=np.concatenate([each.xy for each in maps]),
        arc_start=offsets(np.concatenate([np.diff(each.arc_start) for each in maps])),
        sides=np.concatenate([np.append(own, -1)[each.sides] for each, own in zip(maps, units, strict=True)]),
        ring_arcs=arcs[order],
        **starts,
    )


def _each_part_a_unit(borders: Borders) -> Borders:
    return replace(borders, unit_start=np.arange(len(borders.part_start)))
