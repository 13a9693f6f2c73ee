"""The fields of the finish, against quadrature and finite differences."""

import numpy as np
import pytest
import shapely
from scipy import integrate

from pycnocli.borders.arcs import weld
from pycnocli.cartogram.domain import Domain
from pycnocli.cartogram.finish.dilation import Dilation, Fields
from pycnocli.cartogram.finish.fields import fields_of

FAR = (-9.0, -9.0, 9.0, 9.0)
POINTS = np.random.default_rng(3).uniform(-1.5, 2.5, (40, 2))
SHAPES = shapely.segmentize(
    np.array([shapely.box(0, 0, 1, 1), shapely.box(1, 0, 1.5, 1), shapely.box(2, 0, 2.25, 2)]), 0.25
)


def test_a_segments_field_is_the_integral_of_the_kernel():
    reach, softness = 1.7, 0.1
    one = Fields(np.array([[0.0, 0, 1, 0]]), np.array([0]), np.array([reach]), np.array([softness]), FAR)

    def kernel(t, x, y):
        q = min(((x - t) ** 2 + y**2) / reach**2 + softness**2, 1)
        return (q - 1 - np.log(q)) / 2

    expected = [(0, -integrate.quad(kernel, 0, 1, (x, y))[0]) for x, y in POINTS]
    np.testing.assert_allclose(Dilation(one, np.ones(1)).forward(POINTS) - POINTS, expected, atol=1e-6)


@pytest.fixture
def swell():
    fields = fields_of(weld(SHAPES), np.arange(3), Domain((0.0, -90.0, 90.0, 90.0)))
    return Dilation(fields, np.array([0.1, -0.05, 0.08]))


def test_the_jacobian_agrees_with_finite_differences(swell):
    points = np.abs(POINTS)
    by_x, by_y = ((swell.forward(points + h) - swell.forward(points - h)) / 2e-5 for h in 1e-5 * np.eye(2))
    expected = np.column_stack([by_x[:, 0], by_y[:, 0], by_x[:, 1], by_y[:, 1]])
    np.testing.assert_allclose(swell.linearised(points)[1], expected, atol=1e-5)


def test_nothing_is_pushed_through_a_wall(swell):
    beside = np.column_stack([np.full(9, 1e-7), np.linspace(-0.5, 1.5, 9)])
    np.testing.assert_allclose(swell.forward(beside)[:, 0], 1e-7, rtol=0.9)


def test_area_rates_agree_with_the_areas_that_geos_measures(swell):
    row, column, rate = swell.fields.area_rates(weld(SHAPES), np.arange(3))
    grown, shrunk = (
        shapely.area(shapely.transform(SHAPES, Dilation(swell.fields, sign * swell.strength).forward))
        for sign in (1, -1)
    )
    # An area is quadratic in the strengths, so the central difference is exact.
    np.testing.assert_allclose(
        np.bincount(row, rate * swell.strength[column]), (grown - shrunk) / 2, rtol=1e-9
    )
