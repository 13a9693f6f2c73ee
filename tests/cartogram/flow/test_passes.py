"""One flow pass, against densities whose flow is known in closed form."""

import numpy as np
import pytest
from scipy import ndimage

from pycnocli.borders.grid import Grid
from pycnocli.cartogram.flow.advection import advect
from pycnocli.cartogram.flow.spectral import Spectrum
from pycnocli.cartogram.flow.spline import Flow
from pycnocli.density.jacobian import determinants, jacobian_surface

GRID = Grid(-3.0, -2.0, 6 / 192, 4 / 120, 120, 192)
X, Y = np.meshgrid(GRID.x + (np.arange(192) + 0.5) * GRID.dx, GRID.y + (np.arange(120) + 0.5) * GRID.dy)
POINTS = np.random.default_rng(1).uniform((-3, -2), (3, 2), (500, 2))


def levelling(density):
    return Flow(GRID, advect(Spectrum.of(density / density.mean() - 1, GRID, 0).potential, GRID))


def bump(x=0.0, y=0.0, height=4.0):
    return 1 + height * np.exp(-((X - x) ** 2 + (Y - y) ** 2) / (2 * 0.25**2))


def test_the_potential_has_the_blurred_residual_as_its_laplacian():
    spectrum = Spectrum.of(bump(1, 0.5) - 1, GRID, 0.2)
    blurred, potential = spectrum.blurred, spectrum.potential
    laplacian = sum(
        ndimage.convolve1d(potential, [1, -2, 1], axis, mode="reflect") / step**2
        for axis, step in ((0, GRID.dy), (1, GRID.dx))
    )
    np.testing.assert_allclose(laplacian, blurred - blurred.mean(), atol=1e-10)
    # The variances of two Gaussians add.
    variance = 0.25**2 + 0.2**2
    expected = 4 * 0.25**2 / variance * np.exp(-((X - 1) ** 2 + (Y - 0.5) ** 2) / (2 * variance))
    np.testing.assert_allclose(blurred, expected, atol=5e-3)


def test_a_narrow_blur_does_not_ring():
    spike = np.zeros(GRID.shape)
    spike[50, 70] = 1
    assert Spectrum.of(spike, GRID, 0.3 * GRID.dx).blurred.min() > -1e-15


def test_in_one_dimension_the_map_is_the_cumulative_density():
    k = 2 * np.pi / 6
    flow = levelling(1 + 0.8 * np.cos(k * X))
    x, y = POINTS.T
    np.testing.assert_allclose(
        flow.forward(POINTS), np.column_stack([x + 0.8 * np.sin(k * x) / k, y]), atol=1e-3
    )
    np.testing.assert_allclose(determinants([flow], POINTS), 1 + 0.8 * np.cos(k * x), atol=1e-2)


def test_a_circle_grows_to_the_area_of_the_mass_inside_it():
    angle = np.linspace(0, 2 * np.pi, 720)
    x, y = levelling(bump()).forward(0.4 * np.column_stack([np.cos(angle), np.sin(angle)])).T
    mass = np.pi * 0.4**2 + 4 * 2 * np.pi * 0.25**2 * (1 - np.exp(-(0.4**2) / (2 * 0.25**2)))
    assert np.sum(x[:-1] * y[1:] - x[1:] * y[:-1]) / 2 == pytest.approx(mass / bump().mean(), rel=5e-3)


def test_a_level_density_gives_the_identity():
    np.testing.assert_array_equal(levelling(np.ones(GRID.shape)).forward(POINTS), POINTS)


def test_points_on_a_wall_stay_on_it():
    on_walls = np.array([[-3, 0.3], [3, 1.1], [0.4, -2], [2.5, 2]])
    moved = levelling(bump(2.5, 1.5)).forward(on_walls)
    np.testing.assert_array_equal(moved[[0, 1, 2, 3], [0, 0, 1, 1]], [-3, 3, -2, 2])


def test_det_j_of_composed_passes_agrees_with_finite_differences():
    passes = [levelling(bump(1, 0.5)), levelling(bump(0.5, 0, -0.8))]

    def t(xy):
        return passes[1].forward(passes[0].forward(xy))

    def det(xy, h=1e-6):
        by_x, by_y = ((t(xy + step) - t(xy - step)) / (2 * h) for step in h * np.eye(2))
        return by_x[:, 0] * by_y[:, 1] - by_x[:, 1] * by_y[:, 0]

    np.testing.assert_allclose(determinants(passes, POINTS), det(POINTS), rtol=1e-6)
    raster = Grid(-2.0, 1.5, 0.004, -0.004, 750, 1000)
    surface = jacobian_surface(passes, np.ones(raster.shape, bool), raster.from_cells)
    rows, columns = np.random.default_rng(2).integers(0, raster.shape, (300, 2)).T
    np.testing.assert_allclose(
        surface[rows, columns], det(raster.from_cells(columns + 0.5, rows + 0.5)), rtol=5e-3
    )


def test_a_fold_is_noticed():
    shifts = np.zeros((121, 193, 2))
    shifts[60, 90, 0] = 0.4
    assert not Flow(GRID, shifts).folds()
    assert Flow(GRID, 10 * shifts).folds()
