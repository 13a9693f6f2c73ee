"""The quadtree and its smoothed map, against GEOS, linear maps and finite differences."""

import numpy as np
import pyproj
import pytest
import shapely

from pycnocli.borders.grid import Grid
from pycnocli.borders.steps import determinant
from pycnocli.cartogram.elastic.mesh import Mesh, MeshMap
from pycnocli.cartogram.elastic.quadtree import Quadtree
from pycnocli.cartogram.elastic.step import Elastic
from pycnocli.cartogram.elastic.unfold import unfolded
from pycnocli.plane.cylindrical import EqualEarth

RNG = np.random.default_rng(0)
POINTS = RNG.uniform((0, 0), (3, 2), (500, 2))
TREE = Quadtree.graded(Grid(0, 0, 1, 1, 2, 3), POINTS[:12], 2.0 ** -np.linspace(1, 7, 12))


def smoothed(tree, images):
    radii = np.full(len(tree.nodes), np.inf)
    np.minimum.at(radii, tree.triangles, 0.45 * tree.sides[tree.triangles[:, :1]])
    return MeshMap(Mesh(tree, radii * ~tree.on_rim), images)


def differences(step, xy, h):
    by_x, by_y = ((step.forward(xy + each) - step.forward(xy - each)) / (2 * h) for each in h * np.eye(2))
    return np.column_stack([by_x[:, 0], by_y[:, 0], by_x[:, 1], by_y[:, 1]])


def test_the_triangles_tile_the_roots_edge_to_edge():
    triangles = shapely.polygons(TREE.nodes[TREE.triangles])
    assert shapely.is_ccw(shapely.get_exterior_ring(triangles)).all()
    assert shapely.coverage_is_valid(triangles)
    assert shapely.area(triangles).sum() == 6
    assert shapely.intersects_xy(triangles[smoothed(TREE, TREE.nodes).mesh.stencils(POINTS)[0]], POINTS).all()
    assert TREE.sides.min() == 2.0**-7


def test_smoothing_keeps_a_linear_map():
    matrix = np.array([[2, 0.5], [-1, 3]])
    step = smoothed(TREE, TREE.nodes @ matrix.T + 7)
    images, jacobian = step.linearised(POINTS)
    np.testing.assert_allclose(images, POINTS @ matrix.T + 7, atol=1e-12)
    np.testing.assert_allclose(jacobian, np.tile(matrix.ravel(), (len(POINTS), 1)), atol=1e-9)
    np.testing.assert_allclose(step.rough_inverse(images), POINTS, atol=1e-12)


def test_the_jacobian_agrees_with_finite_differences():
    step = smoothed(TREE, TREE.nodes + 0.2 * np.sin(2 * TREE.nodes[:, ::-1]))
    np.testing.assert_allclose(step.linearised(POINTS)[1], differences(step, POINTS, 1e-7), atol=1e-6)


def test_a_kink_becomes_a_curve():
    tree = Quadtree(Grid(0, 0, 1, 1, 4, 4), np.zeros(16, bool))
    x, y = tree.nodes.T
    line = np.column_stack([np.linspace(1, 3, 201), np.full(201, 2.2)])
    along = np.diff(smoothed(tree, np.column_stack([x, y + np.abs(x - 2) / 2])).forward(line), axis=0)
    turns = np.diff(np.arctan2(along[:, 1], along[:, 0]))
    assert turns.sum() == pytest.approx(2 * np.arctan(0.5))
    assert np.abs(turns).max() < turns.sum() / 5


def test_a_whirl_that_smoothing_would_fold_stays_one_to_one():
    tree = Quadtree(Grid(-4, -4, 1, 1, 8, 8), np.zeros(64, bool))
    nodes = tree.nodes @ (1, 1j)
    # Turning each node about the centre, by a rule that flips no triangle, and squeezing one side flat.
    images = np.abs(nodes) * np.exp(
        1j * np.angle(nodes.real + 1j * nodes.imag * np.where(nodes.imag > 0, 0.02, 1))
    )
    images *= np.where(np.abs(nodes.imag) < 0.1, np.where(np.abs(nodes) < 1.1, 0.05, 1), 1)
    images = np.column_stack([images.real, images.imag])
    step, xy = smoothed(tree, images), RNG.uniform(-3, 3, (100_000, 2))
    assert shapely.is_ccw(shapely.linearrings(images[tree.triangles])).all()
    assert determinant(step.linearised(xy)[1]).min() < 0
    assert determinant(unfolded(step).linearised(xy)[1]).min() > 0


def test_equal_earth_is_projs():
    east, north = pyproj.Transformer.from_crs(4326, 6933, always_xy=True).transform(180, 90)
    view, xy = EqualEarth((-east, -north, east, north)), RNG.uniform(-0.99, 0.99, (200, 2)) * (east, north)
    expected = np.column_stack(pyproj.Transformer.from_crs(6933, 8857).transform(*xy.T))
    np.testing.assert_allclose(view.forward(xy), expected, atol=0.05)
    np.testing.assert_allclose(view.inverse(view.forward(xy)), xy, atol=1e-7)

    tree = Quadtree(Grid(-2e7, -1e7, 5e6, 5e6, 4, 8), np.zeros(32, bool))
    step = Elastic(smoothed(tree, 0.9 * tree.nodes + 1e5 * np.sin(tree.nodes[:, ::-1] / 4e6)), view)
    np.testing.assert_allclose(step.linearised(xy)[1], differences(step, xy, 0.5), atol=1e-5)
