"""From polygons as people drew them to a tiling: no overlap, and borders shared vertex for vertex.

Only units at fault are rebuilt. The others keep their coordinates bit for bit.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from pycnocli.borders.arcs import Borders, weld
from pycnocli.borders.crossings import clearance, conflicts
from pycnocli.borders.snapping import NearMisses, near_misses_of, snapped
from pycnocli.errors import InputError, Notices, counted, listing
from pycnocli.kernels import Flags, Floats, Ints
from pycnocli.repair.overlaps import overlapping, resolve_overlaps, units_along
from pycnocli.repair.validity import invalid, renested, valid, widths

# How near a neighbour's border is a miss, as a share of the narrower unit's width. Sound units
# must keep their areas to the 1e-6 of the mass promise; units that overlap are plainly rough.
NEAR_MISS_SOUND, NEAR_MISS_ROUGH = 1e-6, 1e-4
NEAR_MISS_EDGE = 0.25  # and of the edge's length, so that an islet is never swallowed
UNREMARKABLE = 1e-9  # a change by this share of a unit's area is rounding, and gets no warning
MOST_ROUNDS = 16  # two or three are usual: snap, settle, snap what the settling has rounded

NO_AREA = "no feature has a polygon with any area; check --layer and --where"


@dataclass
class Repairs:
    """What was done to each feature. Changes are shares of its area, and so hold in any CRS."""

    labels: Sequence[str]

    def __post_init__(self) -> None:
        self.invalid = np.zeros(len(self.labels), bool)
        self.reshaped, self.trimmed, self.on_top = np.zeros((3, len(self.labels)))

    def report(self, notices: Notices, km2: Floats) -> None:
        """Own up to it all, given the area of each feature."""

        def these(features: Flags) -> str:
            names = listing((self.labels[k] for k in np.flatnonzero(features).tolist()), most=3)
            return f"{counted(int(features.sum()), 'unit')} ({names})"

        def area(shares: Floats) -> str:
            changed = float(shares @ km2)
            if not changed:
                return "no area"
            amount = f"{changed * 1e6:.3g} m²" if changed < 1e-3 else f"{float(f'{changed:.3g}'):,g} km²"
            return f"{amount} ({100 * changed / km2.sum():.3g}% of the map)"

        if self.invalid.any():
            defect = f"invalid polygons in {these(self.invalid)}"
            action = f"repaired them, which changed {area(self.reshaped)}"
            notices.warn_or_refuse(defect, action, "make them valid")
        if self.on_top.any():
            defect = f"{these(self.on_top > 0)} drawn on top of others"
            action = f"cut {area(self.on_top)} out of those beneath"
            notices.warn_or_refuse(defect, action, "leave one layer out with --where")
        if self.trimmed.any():
            defect = f"slivers or near misses along the borders of {these(self.trimmed > 0)}"
            action = f"repaired them, which changed {area(self.trimmed)}"
            notices.warn_or_refuse(defect, action, "clean the borders")


def made_valid(shapes: np.ndarray, features: Ints, repairs: Repairs) -> np.ndarray:
    """Each polygon valid on its own."""
    broken = np.flatnonzero(invalid(shapes))
    shapes, before = shapes.copy(), shapely.area(shapes[broken])
    shapes[broken] = valid(renested(shapes[broken]))
    repairs.invalid[features[broken]] = True
    _note(repairs.reshaped, features[broken], np.abs(shapely.area(shapes[broken]) - before), shapes[broken])
    return shapes


def clean_tiling(
    shapes: np.ndarray, features: Ints, repairs: Repairs, *, near_misses: bool = True
) -> tuple[Borders, Ints]:
    """Weld valid polygons into a tiling. Returns it with the features that still have a polygon."""
    snapped_rough, roughness = features[:0], 0.0
    for _ in range(MOST_ROUNDS):
        present = ~shapely.is_empty(shapes)
        shapes, features = shapes[present], features[present]
        if not len(shapes):
            raise InputError(NO_AREA)
        borders = weld(shapes)
        gap = clearance(borders.xy)
        crossed = conflicts(borders, borders.xy, gap)[0]
        # T-junctions come first: until they are noded, rounding decides what overlaps.
        if len(crossed):
            near = near_misses_of(
                borders, np.arange(len(borders.xy)), crossed, np.full(len(crossed), 2 * gap)
            )
            if len(near):
                _snap(shapes, borders, near)
                continue
        # Snapping may have mended a unit's overlaps and left its gaps.
        rough = overlapping(shapes, borders, crossed) | np.isin(features, snapped_rough)
        if near_misses:
            near_misses = False
            if len(near := _near_misses(borders, widths(shapes), rough)):
                before = shapes.copy()
                units = _snap(shapes, borders, near)
                moved = shapely.area(shapely.symmetric_difference(before[units], shapes[units]))
                _note(repairs.trimmed, features[units], moved, shapes[units])
                snapped_rough, roughness = features[rough], near.gap.max()
                continue
        if not rough.any():
            return borders, features
        settled = resolve_overlaps(
            shapes[rough], shapes[~rough], [repairs.labels[k] for k in features[rough]], roughness
        )
        shapes[rough], snapped_rough = settled.shapes, features[:0]
        _note(repairs.on_top, features[rough], settled.on_top, settled.shapes)
        _note(repairs.trimmed, features[rough], settled.trimmed, settled.shapes)
    tangled = features[units_along(borders, borders.arc[crossed])]
    names = listing(repairs.labels[k] for k in tangled) or "some units"
    raise InputError(f"the borders of {names} are tangled beyond repair; clean them, or drop them by --where")


def _note(shares: Floats, features: Ints, changed: Floats, shapes: np.ndarray) -> None:
    """Add the areas that changed, as shares of the shapes that they now have."""
    areas = shapely.area(shapes)
    change = changed / np.where(areas > 0, areas, np.inf)
    shares[features] += np.where(change > UNREMARKABLE, change, 0)


def _snap(shapes: np.ndarray, borders: Borders, near: NearMisses) -> Flags:
    """Snap `shapes` in place, and tell which changed."""
    closed, arcs = snapped(borders, near)
    units = units_along(borders, arcs)
    shapes[units] = valid(closed.shapes()[units])
    return units


def _near_misses(borders: Borders, width: Floats, rough: Flags) -> NearMisses:
    """Where the unshared border of one unit all but touches that of another."""
    unit = borders.sides.max(axis=1)[borders.arc]
    vertices = np.flatnonzero((borders.sides.min(axis=1) < 0)[borders.arc])
    edges = vertices[borders.is_edge[vertices]]
    shares = np.where(rough, NEAR_MISS_ROUGH, NEAR_MISS_SOUND)
    reach = np.minimum(shares.max() * width[unit[edges]], NEAR_MISS_EDGE * borders.lengths[edges])
    near = near_misses_of(borders, vertices, edges, reach)
    one, other = unit[near.vertex], unit[near.edge]
    reach = np.maximum(shares[one], shares[other]) * np.minimum(width[one], width[other])
    own_edge = np.maximum(borders.lengths[near.vertex], borders.lengths[near.vertex - 1])
    reach = np.minimum(np.minimum(reach, near.reach), NEAR_MISS_EDGE * own_edge)
    return near.within(np.where(one != other, reach, -1.0))
