"""Ground that two units claim: finding it, and giving it to one of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from pycnocli.borders.arcs import Borders, weld
from pycnocli.errors import NestingError, counted, listing
from pycnocli.kernels import Flags, Floats, Ints
from pycnocli.repair.validity import gathered, valid, widths

# Two units that have this share of each in common are one shape, digitised twice.
TWINS = 0.99
COVERED = 0.9  # a unit that loses this share of itself to others is their parent, not their neighbour
ON_TOP = 0.25  # a unit with this share of itself on others was drawn there; less is a sliver
CRUMBS = 1e-3  # a piece this small, cut off from its polygon, was only a sliver showing
# A border that strays this far into a neighbour strays about as far the other way.
GAP_PER_SLIVER = 3.0
WIDEST_GAP = 0.02  # of the narrowest unit beside it; anything wider may be a river


@dataclass(frozen=True)
class Resolution:
    shapes: np.ndarray
    trimmed: Floats  # the area that each unit lost or gained in slivers
    on_top: Floats  # the area that was cut out of others for a unit that lay on them


def units_along(borders: Borders, arcs: Ints | Flags) -> Flags:
    """The units that these arcs bound. Unlike `Borders.sides`, this holds when units overlap."""
    arc, _, unit = borders.uses()
    chosen = np.zeros(len(borders.sides), bool)
    chosen[arcs] = True
    return np.bincount(unit[chosen[arc]], minlength=borders.units) > 0


def overlapping(shapes: np.ndarray, borders: Borders, crossed: Ints) -> Flags:
    """The units that overlap another, of valid polygons whose edges in conflict are `crossed`."""
    (arc, sign, _), arcs = borders.uses(), len(borders.sides)
    faulty = np.bincount(2 * arc + (sign < 0), minlength=2 * arcs).reshape(-1, 2).max(axis=1) > 1
    if len(crossed):  # of two edges that cross, only the longer is said to be in conflict
        edges = shapely.STRtree(shapely.linestrings(borders.xy[np.column_stack([crossed, crossed + 1])]))
        faulty[borders.arc[crossed]] = faulty[edges.query(arc_lines(borders), predicate="crosses")[0]] = True
    # Any other overlap is ringed by arcs that have a unit on one side only, so those tell if there is one.
    coast = np.flatnonzero(borders.sides.min(axis=1) < 0)
    if not faulty.any() and not len(_intrusions(shapes, borders, coast)[0]):
        return np.zeros(len(shapes), bool)
    intruding, hosts = _intrusions(shapes, borders, np.arange(arcs))
    faulty[intruding] = True
    units = units_along(borders, faulty)
    units[hosts] = True
    return units


def arc_lines(borders: Borders) -> np.ndarray:
    return shapely.linestrings(borders.xy, indices=borders.arc)


def _intrusions(shapes: np.ndarray, borders: Borders, arcs: Ints) -> tuple[Ints, Ints]:
    """Those arcs that start inside a unit which they do not bound, and those units."""
    probes = borders.along(borders.arc_start[arcs], np.full(len(arcs), 0.5))
    unit, probe = shapely.STRtree(shapely.points(probes)).query(shapes)
    used, _, user = borders.uses()
    foreign = ~np.isin(arcs[probe] * len(shapes) + unit, used * len(shapes) + user)
    unit, probe = unit[foreign], probe[foreign]
    shapely.prepare(shapes[unit])
    inside = shapely.contains_xy(shapes[unit], *probes[probe].T)
    shapely.destroy_prepared(shapes[unit])
    return arcs[probe[inside]], unit[inside]


def resolve_overlaps(
    shapes: np.ndarray, others: np.ndarray, labels: Sequence[str], roughness: float
) -> Resolution:
    """Share out the ground of overlapping units, and the slivers between them. `others` are sound.

    The smaller unit keeps what two claim: that cuts a town out of its county, and of the two
    it is the larger that misses a sliver least. `roughness` is how far borders are known to stray.
    """
    faces = shapely.get_parts(shapely.polygonize([shapely.union_all(arc_lines(weld(shapes)))]))
    sizes, areas = shapely.area(faces), shapely.area(shapes)
    inside = shapely.STRtree(shapely.point_on_surface(faces))

    # Every claim of a part to a face, the winning one first.
    parts, part_unit = shapely.get_parts(shapes, return_index=True)
    part, face = inside.query(parts, predicate="intersects")
    order = np.lexsort((part, areas[part_unit[part]], face))
    part, unit, face = part[order], part_unit[part[order]], face[order]
    won = np.diff(face, prepend=-1) > 0
    _refuse_twins(unit[:-1][~won[1:]], unit[~won], sizes[face[~won]], areas, labels)
    owner, source = np.full(len(faces), -1), np.zeros(len(faces))
    owner[face[won]], source[face[won]] = unit[won], shapely.area(parts)[part[won]]

    def totals(by_unit: Ints, of_faces: Ints) -> Floats:
        return np.bincount(by_unit + 1, sizes[of_faces], len(shapes) + 1)[1:].astype(float)

    def united() -> np.ndarray:
        return valid(gathered(faces[owner >= 0], owner[owner >= 0], len(shapes)))

    beaten = ~won & (unit != owner[face])
    _refuse_covered(totals(unit[beaten], face[beaten]), areas, labels)
    contested = np.unique(face[~won])
    on_top = totals(owner[contested], contested)
    on_top[on_top < ON_TOP * areas] = 0
    sliver = ~won & (on_top[owner[face]] == 0)
    trimmed = totals(unit[sliver], face[sliver])
    widest = GAP_PER_SLIVER * widths(faces[face[sliver]]).max(initial=roughness)

    # A corner that pokes right through a neighbour would be left as an islet.
    pieces = shapely.get_parts(united())
    piece, within = inside.query(pieces, predicate="intersects")
    crumbs = within[shapely.area(pieces)[piece] < CRUMBS * source[within]]
    trimmed += totals(owner[crumbs], crumbs)
    owner[crumbs] = -1

    gaps = (owner < 0) & (widths(faces) <= widest)
    if gaps.any():
        neighbours = shapely.STRtree(shapely.point_on_surface(shapely.get_parts(others)))
        gaps[np.flatnonzero(gaps)[neighbours.query(faces[gaps], predicate="intersects")[0]]] = False
        filled = _fill(faces, owner, gaps, shapes)
        trimmed += totals(owner[filled], filled)
    return Resolution(united(), trimmed, on_top)


def _refuse_twins(one: Ints, other: Ints, shared: Floats, areas: Floats, labels: Sequence[str]) -> None:
    pairs, pair = np.unique(one * len(areas) + other, return_inverse=True)
    one, other = np.divmod(pairs, len(areas))
    twins = np.flatnonzero(np.bincount(pair, shared, len(pairs)) > TWINS * areas[other])
    if len(twins):
        a, b = sorted((one[twins[0]], other[twins[0]]))
        more = f" (and {counted(len(twins) - 1, 'more pair')})" if len(twins) > 1 else ""
        raise NestingError(f"{labels[a]} and {labels[b]} have the same shape{more}")


def _refuse_covered(lost: Floats, areas: Floats, labels: Sequence[str]) -> None:
    covered = np.flatnonzero(lost >= COVERED * areas)
    if len(covered):
        largest, *others = covered[np.argsort(-areas[covered], kind="stable")].tolist()
        more = f", and so {'do' if others[1:] else 'does'} {listing((labels[k] for k in others), 2)}"
        raise NestingError(
            f"{labels[largest]} loses {100 * lost[largest] / areas[largest]:.3g}% of its area to units that "
            f"lie within it{more if others else ''}"
        )


def _fill(faces: np.ndarray, owner: Ints, gaps: Flags, shapes: np.ndarray) -> Ints:
    """Give each gap that is a sliver to the largest unit beside it, in `owner`. Returns those gaps."""
    sides = weld(faces).sides
    sides = sides[sides.min(axis=1) >= 0]
    gap, beside = np.vstack([sides, sides[:, ::-1]]).T
    gap, beside = gap[gaps[gap]], beside[gaps[gap]]
    # A hole in a single unit is a pond, however thin, and a gap that is wide for its units a river.
    pond = np.bincount(np.unique(gap * (len(shapes) + 1) + owner[beside] + 1) // (len(shapes) + 1))[gap] == 1
    pond &= owner[beside] >= 0
    river = (owner[beside] >= 0) & (widths(faces)[gap] > WIDEST_GAP * widths(shapes)[owner[beside]])
    sliver = ~np.isin(gap, gap[pond | river])
    gap, beside = gap[sliver], beside[sliver]
    while (ready := (owner[gap] < 0) & (owner[beside] >= 0)).any():
        heirs = owner[beside[ready]]
        order = np.argsort(-shapely.area(shapes)[heirs], kind="stable")
        filled, first = np.unique(gap[ready][order], return_index=True)
        owner[filled] = heirs[order][first]
    return np.unique(gap[owner[gap] >= 0])
