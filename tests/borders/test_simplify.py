"""Fewer vertices, and the same map."""

import numpy as np
import pytest
import shapely
from shapely import Polygon, box

from pycnocli.borders.arcs import weld
from pycnocli.borders.simplify import simplify


def test_a_free_line_is_simplified_as_by_geos() -> None:
    x = np.linspace(0, 100, 500)
    river = np.column_stack([x, np.random.default_rng(0).normal(size=500).cumsum()])
    banks = [Polygon([*river, (100, y), (0, y)]) for y in (-1000, 1000)]
    north, south = simplify(weld(np.array(banks)), 2.0).shapes()
    assert shapely.equals(
        north & south, shapely.simplify(shapely.LineString(river), 2.0, preserve_topology=False)
    )


def test_an_islet_stays_in_its_bay() -> None:
    coast = Polygon([(0, 0), (100, 0), (100, 50), (60, 50), (50, 45), (40, 50), (0, 50)])
    land, islet = simplify(weld(np.array([coast, box(49.9, 48, 50.1, 48.2)])), 10.0).shapes()
    assert islet.area > 0 and land.disjoint(islet)


@pytest.mark.parametrize("distance", [0, 0.5, 2, 1000])
@pytest.mark.parametrize("seed", range(3))
def test_a_ragged_map_keeps_its_rings_and_neighbours(distance: float, seed: int) -> None:
    x, y = np.mgrid[:20, :20].reshape(2, -1)
    cells, owner = (
        shapely.box(x, y, x + 1, y + 1),
        np.random.default_rng(seed).choice(4, 400, p=[0.6, 0.2, 0.1, 0.1]),
    )
    before = weld(np.array([shapely.union_all(cells[owner == unit]) for unit in range(3)]))
    after = simplify(before, distance)
    shapes = after.shapes()
    assert len(after.xy) < len(before.xy)
    assert shapely.is_valid(shapes).all() and shapely.coverage_is_valid(shapes)
    assert np.array_equal(
        np.sort(np.sort(weld(shapes).sides), axis=0), np.sort(np.sort(before.sides), axis=0)
    )
    old, new = (shapely.linestrings(borders.xy, indices=borders.arc) for borders in (before, after))
    assert shapely.hausdorff_distance(old, new).max() <= distance
