"""Fitting a mesh to a map: the size of its cells along each border, and the borders as it sees them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pycnocli.borders.arcs import Borders
from pycnocli.borders.douglas_peucker import douglas_peucker
from pycnocli.borders.grid import Grid
from pycnocli.borders.rtree import RTree
from pycnocli.cartogram.domain import Domain
from pycnocli.cartogram.elastic.mesh import Mesh
from pycnocli.cartogram.elastic.quadtree import Quadtree
from pycnocli.kernels import Floats, Ints

ACROSS = (0.7, 3.0)  # cells across a unit: the least, and the most, for one that is large on the page
SMALL = 1e-4  # of the land: a unit this large on the page has one cell across, and one 16 times as large two
FINENESS = 24  # cells across all the land, at least, as they are once they have grown,
MOST_SHRINKING = 4  # or shrunk, though no more than this, since a coast that shrinks is still seen
ISLET = 0.01  # of its unit's largest part: the cells around a smaller one are up to
COARSEST_ISLET = 4  # this many times as large
# A map that asks for more cells than the first gets the second. Its small units then share cells and are
# left to the finish, so a finer mesh would cost much and gain little.
MOST_CELLS, CROWDED_CELLS = 10_000, 3000
MOST_COARSENINGS = 6  # the rings of cells around remote islets hardly thin out, so that may not be reached
ROOTS = 6  # cells on the long side of the domain, which is how coarse the open sea is
SMOOTHING = 0.45  # the radius over the side of the cell; much less leaves kinks, and more costs shape
STRAY, STRAY_PER_WIDTH = 0.08, 0.2  # of a cell and of a unit's width: how far an outline may leave the border
SPOILT = 0.2  # of its area: a unit that simplifying changes by more keeps all its vertices
POINTS_PER_CELL = 2.5
# A strait between units whose growths differ UNEQUAL times is to be STRAIT_CELLS wide, with cells up to
# FINEST_STRAIT times finer. Islets below STRAIT_ISLET of their unit do not count.
UNEQUAL, STRAIT_CELLS, FINEST_STRAIT, STRAIT_ISLET = 8, 3, 16, 0.002


def by_part(borders: Borders) -> tuple[Borders, Ints]:
    """The borders with each polygon as a unit, though with their old `sides`; and the unit of each."""
    unit = np.repeat(np.arange(borders.units), np.diff(borders.unit_start))
    return replace(borders, unit_start=np.arange(len(unit) + 1)), unit


def fitted_mesh(
    borders: Borders, targets: Floats, domain: Domain, marks: Floats, mark_size: float
) -> tuple[Mesh, Borders, Floats]:
    """The mesh, the outline, and the size of the cells along each arc. `marks` get cells of `mark_size`."""
    west, south, east, north = domain.bounds
    columns, rows = (max(round(ROOTS * side / domain.extent), 1) for side in (east - west, north - south))
    roots = Grid(west, south, (east - west) / columns, (north - south) / rows, rows, columns)
    sizes = _cell_sizes(borders, targets)
    line = _outline(borders, sizes)
    xy = np.vstack([line.xy, marks])
    most = MOST_CELLS
    for _ in range(MOST_COARSENINGS):
        tree = Quadtree.graded(roots, xy, np.append(sizes[line.arc], np.full(len(marks), mark_size)))
        if (cells := np.count_nonzero(~tree.split)) <= most:
            break
        most, sizes = CROWDED_CELLS, sizes * max(np.sqrt(cells / CROWDED_CELLS), 1.1)

    if most == MOST_CELLS and (finer := _at_straits(line, sizes[line.arc], targets)) is not None:
        refined = Quadtree.graded(roots, xy, np.append(finer, np.full(len(marks), mark_size)))
        if np.count_nonzero(~refined.split) <= MOST_CELLS:
            tree, line = refined, _outline(borders, np.minimum.reduceat(finer, line.arc_start[:-1]))

    radii = np.full(len(tree.nodes), np.inf)
    np.minimum.at(radii, tree.triangles.ravel(), np.repeat(SMOOTHING * tree.sides[tree.triangles[:, 0]], 3))
    return Mesh(tree, np.where(tree.on_rim, 0, radii)), line, sizes


def _cell_sizes(borders: Borders, targets: Floats) -> Floats:
    parts, unit = by_part(borders)
    areas = np.maximum(parts.areas, 1e-12 * borders.areas[unit])
    largest = np.maximum.reduceat(areas, borders.unit_start[:-1])
    growth, total = targets / borders.areas, targets.sum()
    across = np.clip((largest * np.maximum(growth, 1) / total / SMALL) ** 0.25, *ACROSS)
    sizes = np.minimum(
        np.sqrt(largest) / across, np.sqrt(total / np.maximum(growth, 1 / MOST_SHRINKING)) / FINENESS
    )
    sizes = sizes[unit] * np.clip((ISLET * largest[unit] / areas) ** 0.25, 1, COARSEST_ISLET)
    arc, _, part = parts.uses()
    result = np.full(len(borders.sides), np.inf)
    np.minimum.at(result, arc, sizes[part])
    return result


def _outline(borders: Borders, sizes: Floats) -> Borders:
    """The borders, simplified and then divided to suit cells of these sizes."""
    stray = np.minimum(STRAY * sizes, STRAY_PER_WIDTH * borders.by_arc(borders.widths))
    simple, whole = douglas_peucker(borders, stray), np.zeros(borders.units, bool)
    while (spoilt := np.abs(simple.areas / borders.areas - 1) > SPOILT).any() and not whole[spoilt].all():
        whole |= spoilt
        simple = douglas_peucker(borders, stray * borders.by_arc(1.0 - whole))
    return simple.divided(np.ceil(POINTS_PER_CELL * simple.lengths / sizes[simple.arc]).astype(np.int64))


def _at_straits(outline: Borders, sizes: Floats, targets: Floats) -> Floats | None:
    """The sizes at the vertices, made finer where a strait parts two units that grow very differently.

    With no open water between them in the mesh, the one would drag a spike out of the other.
    """
    parts, unit = by_part(outline)
    arc, _, part = parts.uses()
    is_large = np.zeros(len(outline.sides), bool)
    is_large[arc] = (parts.areas > STRAIT_ISLET * outline.areas[unit])[part]
    coast = np.flatnonzero((is_large & (outline.sides.min(axis=1) < 0))[outline.arc])
    xy, unit, own = outline.xy[coast], outline.sides.max(axis=1)[outline.arc[coast]], sizes[coast]
    one, other = _unequal_pairs(xy, STRAIT_CELLS * own[:, None], (targets / outline.areas)[unit])
    pairs = np.sort([unit[one], unit[other]], axis=0).T
    apart = ~np.isin(pairs @ (outline.units, 1), np.sort(outline.sides) @ (outline.units, 1))
    one, other = one[apart], other[apart]
    wanted = np.maximum(np.hypot(*(xy[one] - xy[other]).T) / STRAIT_CELLS, own[one] / FINEST_STRAIT)
    result = sizes.copy()
    np.minimum.at(result, coast[np.append(one, other)], np.tile(wanted, 2))
    return result if len(one) else None


def _unequal_pairs(xy: Floats, reach: Floats, growth: Floats) -> tuple[Ints, Ints]:
    """Each point with those within its reach that grow far more. Its own unit's are never searched."""
    pairs, octave = [np.empty((2, 0), np.int64)], np.floor(np.log2(np.abs(growth)))
    for each in np.unique(octave):
        ones, others = np.flatnonzero(octave == each), np.flatnonzero(growth > UNEQUAL * 2**each)
        boxes = np.hstack([xy[ones] - reach[ones], xy[ones] + reach[ones]])
        start, found = RTree.of(np.tile(xy[others], 2)).overlaps(boxes)
        pairs.append(np.stack([np.repeat(ones, np.diff(start)), others[found]]))
    one, other = np.concatenate(pairs, axis=1)
    unequal = growth[other] > UNEQUAL * growth[one]
    return one[unequal], other[unequal]
