"""Bands against the polygons that GEOS makes of them, and curves against a closed form."""

import numpy as np
import pytest
import shapely

from pycnocli.borders.arcs import weld
from pycnocli.cartogram.domain import Domain
from pycnocli.cartogram.state import Stage, State
from pycnocli.transform.curves import TRIM, Curves
from pycnocli.transform.straightening import Straightening


def band(chord, heights, margin):
    tail, head = complex(*chord[:2]), complex(*chord[2:])
    curve, spine = np.pad(heights, 1), np.linspace(tail, head, len(heights) + 2)
    left = 1j * (head - tail) / abs(head - tail)
    right_rim = spine + left * (np.minimum(curve, 0) - margin * np.abs(curve))
    left_rim = spine + left * (np.maximum(curve, 0) + margin * np.abs(curve))
    ring = np.append(right_rim, left_rim[::-1])
    return shapely.Polygon(np.column_stack([ring.real, ring.imag]))


@pytest.mark.parametrize(("knots", "height"), [(1, 0.1), (3, 0.002), (7, 0.05), (23, 0.02)])
@pytest.mark.parametrize("is_upright", [False, True])
def test_bands_meet_where_their_polygons_do(knots, height, is_upright):
    random = np.random.default_rng(knots)
    tails, along = random.uniform(0, 3, (150, 2)), random.normal(0, 0.4, (150, 2))
    along *= np.tile(np.eye(2), (75, 1)) if is_upright else 1
    chords, heights = np.hstack([tails, tails + along]), random.normal(0, height, (150, knots))
    bands = np.array([band(*each, 0.5) for each in zip(chords, heights, strict=True)])
    expected = {(a, b) for a, b in shapely.STRtree(bands).query(bands, "intersects").T if a != b}
    assert expected
    assert set(zip(*Straightening(chords, heights, 0.5).meeting(), strict=True)) == expected


class Lift:
    """Slides points along the unit square's sides, and lifts them by a function of where they land."""

    def __init__(self, height):
        self.height = height

    def forward(self, xy):
        x = xy[:, 0] + 0.2 * xy[:, 0] * (1 - xy[:, 0])
        return np.column_stack([x, xy[:, 1] + self.height(x)])

    def linearised(self, xy):
        return self.forward(xy), np.tile([1.0, 0, 0, 1], (len(xy), 1))


@pytest.mark.parametrize("spans", [16, 32])
@pytest.mark.parametrize(
    "height", [lambda x: 0.1 * np.sin(np.pi * x), lambda x: 0.02 * np.sin(np.pi * x) * np.sin(5 * np.pi * x)]
)
def test_a_curve_is_fitted_if_it_is_smooth_and_else_traced(spans, height):
    square = weld(np.array([shapely.box(0, 0, 1, 1)]))
    state = State(square, np.ones(1), Domain.around(square), 5)
    curves = Curves(Stage(Lift(height), square, state, "flow", None), 0)
    bottom = np.flatnonzero((curves.chords(np.arange(4))[:, 1::2] == 0).all(axis=1))
    expected = height(np.linspace(TRIM, 1 - TRIM, spans + 1)[1:-1])
    np.testing.assert_allclose(curves.fitted(bottom, spans)[0], expected, atol=0.004)
