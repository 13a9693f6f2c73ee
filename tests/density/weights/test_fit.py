"""The coefficients of the kinds of weight."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pycnocli.density.weights.fit import fit

TRUE = np.array([3000, 200, 10.0])


def fitted(counts, amounts):
    return fit(counts, amounts, amounts.sum(axis=0), amounts.sum(axis=1))


def some_amounts(units):
    return np.random.default_rng(5).gamma(0.7, size=(units, 3)) * [1, 10, 100]


def test_noisy_counts_give_the_densities_nearly():
    amounts = some_amounts(2000)
    counts = amounts @ TRUE * np.random.default_rng(6).gamma(25, 1 / 25, 2000)
    counts[:50] = np.nan
    found = fitted(counts, amounts)
    assert_allclose(found.coefficients, TRUE, rtol=0.05)
    assert found.explained > 0.7


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_an_exact_relation_is_found_exactly_and_an_absent_kind_gets_nothing(scale):
    amounts = np.column_stack([some_amounts(8), np.zeros(8)])
    assert_allclose(
        fitted(scale * amounts[:, :3] @ TRUE, amounts).coefficients / scale, [*TRUE, 0], rtol=1e-6
    )


def test_one_unit_gives_every_class_the_same_density_and_no_verdict():
    found = fitted(np.array([600.0]), np.array([[1.0, 2, 3]]))
    assert_allclose(found.coefficients, 100)
    assert found.explained is None
