"""The parts of a Gauss–Newton step, against LAPACK and finite differences."""

import numpy as np
import pytest
import shapely

from pycnocli.borders.arcs import weld
from pycnocli.borders.grid import Grid
from pycnocli.cartogram.elastic.dissection import common_fronts, dissect
from pycnocli.cartogram.elastic.energy import Material, flip_rates
from pycnocli.cartogram.elastic.mesh import Mesh
from pycnocli.cartogram.elastic.multifrontal import Solver
from pycnocli.cartogram.elastic.quadtree import Quadtree
from pycnocli.cartogram.elastic.samples import AreaRates, Samples
from pycnocli.cartogram.elastic.stiffness import units_at

TREE = Quadtree.graded(Grid(0, 0, 1, 1, 3, 3), np.array([[1.2, 1.7], [2.5, 0.4]]), np.array([0.05, 0.2]))
SHAPES = shapely.segmentize(np.array([shapely.box(0.6, 0.7, 1.5, 2.1), shapely.box(1.5, 0.7, 2.2, 2.1)]), 0.1)


@pytest.mark.parametrize("seed", range(6))
def test_the_solver_agrees_with_a_dense_one(seed):
    rng = np.random.default_rng(seed)
    sizes = 2.0 ** -rng.integers(0, 6, seed + 1)
    tree = Quadtree.graded(Grid(0, 0, 1, 1, 1 + seed % 3, 2), rng.uniform(0, 1, (seed + 1, 2)), sizes)
    edges, size = np.array([tree.triangles[:, :2].ravel(), tree.triangles[:, 1:].ravel()]), len(tree.nodes)
    # Three rows with a negative diagonal, as the areas' are, each over a few nodes anywhere.
    tied, fronts = rng.integers(0, size, 12), dissect(tree.nodes, edges)
    fronts = np.append(fronts, common_fronts(fronts[tied], np.arange(0, 13, 4)))
    rows = np.concatenate([edges[0], tied, np.arange(size + 3)])
    columns = np.concatenate([edges[1], size + np.arange(12) // 4, np.arange(size + 3)])
    solver = Solver(fronts, rows, columns)
    for _ in range(2):
        values = np.concatenate(
            [rng.uniform(-1, 1, len(rows) - size - 3), np.full(size, 30), [-1, -1e-3, -1e-9]]
        )
        dense, right = np.zeros((size + 3,) * 2), rng.normal(size=size + 3)
        np.add.at(dense, (rows, columns), values)
        expected = np.linalg.solve(dense + dense.T - np.diag(dense.diagonal()), right)
        np.testing.assert_allclose(solver.solve(values, right), expected, rtol=1e-8, atol=1e-10)


def material(growth):
    size = len(TREE.triangles)
    return Material(TREE.triangles, TREE.frames, np.tile([1.0, 2.0, 0.75], (size, 1)), np.full(size, growth))


def test_only_the_wanted_scaling_costs_nothing():
    assert material(np.log(9)).energy(3 * TREE.nodes + 5) == pytest.approx(0, abs=1e-9)
    # Twice as wide and half as tall is a = 5/4 and b = 3/4.
    each = ((1 + 4 * 0.75**2) ** 0.75 - 1) / 0.75
    assert material(0.0).energy(TREE.nodes * (2, 0.5)) == pytest.approx(each * len(TREE.triangles))
    assert material(0.0).energy(TREE.nodes * (1, -1)) == np.inf


def test_the_gradient_agrees_with_finite_differences():
    nodes = TREE.nodes + 0.3 * np.sin(2 * TREE.nodes[:, ::-1])
    move, stuff = np.random.default_rng(0).normal(size=nodes.shape), material(0.1)
    gradients = stuff.model(nodes, np.zeros(len(TREE.triangles)))[1]
    expected = (stuff.energy(nodes + 1e-7 * move) - stuff.energy(nodes - 1e-7 * move)) / 2e-7
    assert (gradients * move[TREE.triangles].reshape(-1, 6)).sum() == pytest.approx(expected, rel=1e-5)


def test_a_step_that_flattens_in_a_quarter_of_its_length():
    np.testing.assert_allclose(flip_rates(TREE.triangles, TREE.nodes, TREE.nodes * (-4, 1)), 4)


def test_area_rates_agree_with_the_areas_that_geos_measures():
    outline = weld(SHAPES)
    samples = Samples.of(Mesh(TREE, 0.02 * ~TREE.on_rim), outline.xy)
    rates = AreaRates(outline, samples, np.arange(2), len(TREE.nodes))
    move = np.random.default_rng(1).normal(0, 1e-3, TREE.nodes.shape)
    grown, shrunk = (
        shapely.area(outline.moved(samples.images(TREE.nodes + each)).shapes()) for each in (move, -move)
    )
    found = np.add.reduceat((rates.at(outline.xy) * move[rates.nodes]).sum(axis=1), rates.start[:-1])
    np.testing.assert_allclose(found, (grown - shrunk) / 2, rtol=1e-7)


def test_points_are_in_the_units_that_geos_finds():
    xy = np.random.default_rng(2).uniform(0, 3, (500, 2))
    expected = np.select([shapely.contains_xy(shape, xy) for shape in SHAPES], [0, 1], -1)
    np.testing.assert_array_equal(units_at(weld(SHAPES), xy), expected)
