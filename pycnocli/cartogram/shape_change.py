"""How much a cartogram has changed the shape of each unit."""

from __future__ import annotations

import numpy as np
import shapely

from pycnocli.borders.arcs import Borders
from pycnocli.kernels import Floats, in_slices
from pycnocli.plane.cylindrical import EqualEarth
from pycnocli.plane.plane import Plane
from pycnocli.repair.validity import valid

WORLD = 25e6  # metres across; so wide a map is compared in Equal Earth, where it will be seen


def shape_changes(before: Borders, after: Borders, plane: Plane) -> Floats:
    """The share of each unit's largest part that moves, once size and position are undone."""
    if plane.walls and plane.area_true and before.extent * plane.metres > WORLD:
        view = EqualEarth(plane.walls)
        before, after = (each.moved(view.forward(each.xy)) for each in (before, after))
    old, new = _normalised(before), _normalised(after)

    def common(start: int, stop: int) -> Floats:
        return shapely.area(shapely.intersection(old[start:stop], new[start:stop]))

    return np.clip(1 - np.concatenate(in_slices(common, len(old), least=16)), 0, 1)


def _normalised(borders: Borders) -> np.ndarray:
    """Each unit's largest part, with the area 1 and its centroid at the origin."""
    parts, unit = shapely.get_parts(borders.shapes(), return_index=True)
    largest = parts[np.lexsort((-shapely.area(parts), unit))[borders.unit_start[:-1]]]
    xy, part = shapely.get_coordinates(largest, return_index=True)
    centres, sides = shapely.get_coordinates(shapely.centroid(largest)), np.sqrt(shapely.area(largest))
    return valid(shapely.set_coordinates(largest, (xy - centres[part]) / sides[part, None]))
