"""Exact cell coverage, against shares worked out on paper and by GEOS."""

import numpy as np
import pytest
import shapely

from pycnocli.borders.arcs import weld
from pycnocli.borders.coverage import cover, deposit, integrate
from pycnocli.borders.grid import Grid


def shares(shapes, grid):
    coverage = cover(weld(np.array(shapes)), grid)
    return [coverage.spread(row) for row in np.eye(len(shapes))]


def test_a_square_that_is_off_by_half_a_cell():
    (found,) = shares([shapely.box(0.5, 0.5, 2.5, 2.5)], Grid(0, 0, 1, 1, 3, 3))
    np.testing.assert_allclose(found, np.outer([0.5, 1, 0.5], [0.5, 1, 0.5]))


def test_a_triangle_on_a_north_up_grid():
    (found,) = shares([shapely.Polygon([(0, 0), (4, 0), (0, 2)])], Grid(0, 2, 1, -1, 2, 4))
    np.testing.assert_allclose(found, [[0.75, 0.25, 0, 0], [1, 1, 0.75, 0.25]])


def test_borders_on_cell_edges_leave_no_partial_cells():
    coverage = cover(
        weld(np.array([shapely.box(0, 0, 2, 2), shapely.box(2, 0, 3, 2)])), Grid(0, 2, 1, -1, 2, 3)
    )
    assert coverage.owner.tolist() == [[0, 0, 1], [0, 0, 1]]
    assert len(coverage.cell) == 0


def test_a_speck_keeps_its_share():
    (found,) = shares([shapely.box(0.5, 0.5, 0.500001, 0.500001)], Grid(0, 0, 1, 1, 1, 1))
    assert found[0, 0] == pytest.approx(1e-12, rel=1e-3)


@pytest.mark.parametrize(
    "grid", [Grid(-5, 5, 0.7, -0.9, 12, 15), Grid(-1.3, -2.1, 0.4, 0.5, 7, 9)], ids=["whole", "window"]
)
def test_rings_and_enclaves_agree_with_geos(grid):
    inner = shapely.Point(0.3, 0.2).buffer(1.7, 3)
    shapes = np.array([shapely.Point(0, 0).buffer(4.4, 5) - inner, inner])
    rows, columns = np.indices(grid.shape).reshape(2, -1)
    cells = shapely.box(*grid.from_cells(columns, rows).T, *grid.from_cells(columns + 1, rows + 1).T)
    expected = (
        shapely.area(shapely.intersection(shapes[:, None], cells)).reshape(2, *grid.shape) / grid.cell_area
    )
    np.testing.assert_allclose(shares(shapes, grid), expected, atol=1e-12)
    np.testing.assert_allclose(
        deposit(weld(shapes), np.array([2.0, -5]), grid), 2 * expected[0] - 5 * expected[1], atol=1e-12
    )
    values = np.random.default_rng(0).random(grid.shape)
    np.testing.assert_allclose(integrate(weld(shapes), grid, values), (expected * values).sum(axis=(1, 2)))
