"""--color-by."""

import numpy as np
import pytest
from matplotlib.colors import to_hex

from pycnocli.plots.colours import LUMA, NULL
from pycnocli.plots.themes import FEW, MANY, theme_of


def of_numbers(*values):
    return theme_of("x", [None if np.isnan(each) else str(each) for each in values], np.array(values, float))


def test_numbers_of_one_sign_darken_away_from_zero():
    for sign in (1, -1):
        theme = of_numbers(0, sign * 3, sign * 10, np.nan)
        assert (np.diff(theme.colours[:3, :3] @ LUMA) < 0).all() and tuple(theme.colours[3]) == NULL


def test_numbers_of_both_signs_diverge_evenly_about_zero():
    scale = of_numbers(-2, 1, 9).scale
    assert scale.position(np.array([-10.0, 0, 10])) == pytest.approx([0, 0.5, 1])
    assert list(scale.ticks.values()) == ["−10", "−5", "0", "+5", "+10"]


def test_only_skewed_numbers_are_logarithmic_and_years_have_no_comma():
    assert of_numbers(1, 5, 20, 5000).scale.log and not of_numbers(1, 40, 60, 100).scale.log
    assert "1900" in of_numbers(1787, 1850, 1959).scale.ticks.values()


def test_two_values_are_categories():
    assert list(of_numbers(1, 0, 1).swatches) == ["0", "1"]


def test_categories_are_in_order_and_the_rarest_share_a_colour():
    theme = theme_of("x", ["Zone 10", "Zone 2", None, "Zone 2"], None)
    assert theme.fills == [FEW[1], FEW[0], to_hex(NULL), FEW[0]]
    theme = theme_of("x", [*"abcdefghijkl", *"defghijkl"], None)
    assert list(theme.swatches) == [*"defghijkl", "3 others"] and theme.fills[3:12] == list(MANY)


def test_given_colours_are_explained_by_the_column_that_they_follow():
    inks, others = ["#F00", "blue", "#ff0000"], [["a", "b", "c"], [1, 2, 1], ["Left", "Right", "Left"]]
    theme = theme_of("x", inks, None, others)
    assert theme.fills == ["#ff0000", "#0000ff", "#ff0000"]
    assert {name: to_hex(ink) for name, ink in theme.swatches.items()} == {
        "Left": "#ff0000",
        "Right": "#0000ff",
    }
