"""The numbers and colours of a legend."""

import numpy as np
import pytest

from pycnocli.plots.colours import (
    DIVERGING,
    EMPTY_RATIO,
    LUMA,
    NULL,
    SEQUENTIAL,
    ZERO,
    density_scale,
    residual_scale,
)
from pycnocli.plots.numbers import percent, round_down, round_up, written


def scale_of(plateau, areas=None):
    plateau = np.array(plateau, float)
    return density_scale(plateau, np.ones(len(plateau)) if areas is None else np.array(areas), np.empty(0))


@pytest.mark.parametrize(
    ("value", "down", "up"), [(1, 1, 1), (3, 2, 5), (0.07, 0.05, 0.1), (999, 500, 1000), (2e-9, 2e-9, 2e-9)]
)
def test_round_numbers(value, down, up):
    assert (round_down(value), round_up(value)) == (down, up)


def test_numbers_are_written_for_a_reader():
    values = [0, 0.002, 0.1 + 0.2, 12_500, 2.5e6, 7e9, 5e-7, 1e20]
    texts = ["0", "0.002", "0.3", "12,500", "2.5 million", "7 billion", "5×10⁻⁷", "10²⁰"]
    assert [written(value) for value in values] == texts
    assert [percent(share) for share in (0.2, 0, -0.005)] == ["+20%", "0", "−0.5%"]


def test_a_wide_range_is_logarithmic_and_a_narrow_one_linear():
    wide, narrow = scale_of([1, 30, 100]), scale_of([20, 30, 50])
    assert wide.log and wide.position(np.array([1, 10, 100])) == pytest.approx([0, 0.5, 1])
    assert list(wide.ticks.values()) == ["1", "2", "5", "10", "20", "50", "100"]
    assert not narrow.log and narrow.position(np.array([20, 35, 50])) == pytest.approx([0, 0.5, 1])
    assert wide.open_ends == narrow.open_ends == (False, False)


def test_empty_land_and_a_speck_do_not_stretch_the_scale():
    scale = scale_of([1e-6, 2, 50, 500, 1e5], areas=[1, 1, 1, 1, 1e-7])
    assert (scale.low, scale.high, scale.open_ends) == (500 * EMPTY_RATIO, 500, (True, True))


def test_equal_densities_get_one_colour():
    values = 7.3 * (1 + np.array([-1e-7, 0, 1e-7]))
    assert np.ptp(scale_of(values).colours(values), axis=0).max() < 0.02


def test_darker_is_denser_and_zero_and_null_are_off_the_scale():
    assert (np.diff(SEQUENTIAL[:, :3] @ LUMA) <= 0).all()
    zero, null, least = scale_of([0, np.nan, 1, 100]).colours(np.array([0, np.nan, 1e-30]))
    assert (tuple(zero), tuple(null), tuple(least)) == (ZERO, NULL, tuple(SEQUENTIAL[0]))
    assert min(np.linalg.norm(SEQUENTIAL - colour, axis=1).min() for colour in (ZERO, NULL)) > 0.15


@pytest.mark.parametrize("ratios", [[0.01, 300], [0.3, 2], [0.97, 1.01], [1, 1]])
def test_the_mean_is_the_middle_of_a_residual_scale(ratios):
    scale = residual_scale(np.array(ratios, float), np.ones(2))
    assert (scale.colours(np.ones(1)) == DIVERGING[len(DIVERGING) // 2]).all()
    assert scale.ticks[1] == "0"
