"""The sums of each method, and what gives way when a grid cannot hold them all."""

import json

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

from pycnocli.density import methods
from tests.conftest import COUNTS, SOUTH, WEST, squares
from tests.density.rasters import QUICK, box, read

SMOOTH = ("flow", "tobler", "hybrid")


@pytest.fixture
def density(cli, write_map):
    def run(*options, status=0, res=700, **contents):
        result = cli(
            "run", write_map(**contents), *QUICK, "--density", "d.tif", "--res", res, *options, status=status
        )
        return result.stderr

    return run


def with_speck(x, y, side=100):
    """The six squares, and a seventh unit cut out of them."""
    speck = shapely.box(WEST + x, SOUTH + y, WEST + x + side, SOUTH + y + side)
    return [*(square - speck for square in squares(6)), speck]


def test_smooth_methods_keep_every_count_and_toblers_is_smoothest(density, folder):
    roughness = {}
    for method in SMOOTH:
        density("--method", method, "--report", "r.json")
        assert_allclose(read().sums(squares(6)), COUNTS, rtol=1e-6)
        assert np.nanmin(read().values) >= 0
        roughness[method] = json.loads((folder / "r.json").read_text())["roughness"]
    assert roughness["tobler"] < roughness["flow"]
    assert roughness["hybrid"] == pytest.approx(roughness["tobler"], rel=0.01)


def test_plateau_is_the_choropleth_with_averaged_borders(density):
    density("--method", "plateau", res=4000)
    assert_allclose(read().values[-1, :4], [1, 1, 1.75, 2.5], rtol=1e-6)
    assert read().sums(squares(6)).sum() == pytest.approx(sum(COUNTS), rel=1e-6)


@pytest.mark.parametrize("method", [*SMOOTH, "plateau"])
def test_counts_per_cell_sum_to_the_total(density, method):
    density("--units", "count", "--method", method)
    assert np.nansum(read().values) == pytest.approx(sum(COUNTS), rel=1e-6)


@pytest.mark.parametrize("method", SMOOTH)
def test_a_zero_holds_nothing_and_a_null_is_nodata(density, method):
    density("--method", method, pop=[100, 0, 80, None, 120, 150])
    sums = read().sums(squares(6))
    assert_allclose(sums[[0, 2, 4, 5]], [100, 80, 120, 150], rtol=1e-6)
    assert sums[1] == 0
    assert np.isnan(read().values[5, 5])


def test_outside_mean_fills_the_sea_but_not_a_null_unit(density):
    density("--outside", "mean", res=1000, pop=[100, 200, None, 300])
    assert read().values[0, -1] == pytest.approx(2)
    assert np.isnan(read().values[-1, -1])


@pytest.mark.parametrize("method", SMOOTH)
def test_a_speck_is_honoured_where_it_can_be(density, method):
    shapes, counts = with_speck(4400, 4400), [*COUNTS, 0.5]
    assert "Warning" not in density("--method", method, res=1000, shapes=shapes, pop=counts)
    assert_allclose(read().sums(shapes), counts, rtol=1e-6)


@pytest.mark.parametrize("method", SMOOTH)
def test_an_impossible_speck_keeps_the_total_and_spoils_only_its_host(density, method):
    shapes, counts = with_speck(4400, 4400), [*COUNTS, 500]
    said = density("--method", method, res=1000, shapes=shapes, pop=counts)
    assert "cannot be honoured" in said
    sums = read().sums(shapes)
    assert_allclose(sums[1:6], COUNTS[1:], rtol=1e-6)
    assert sums[0] + sums[6] == pytest.approx(600, rel=1e-6)
    assert read().values[-5, 4] > 499


def test_the_advised_res_helps(density):
    contents = {"shapes": with_speck(4400, 4400, 500), "pop": [*COUNTS, 500]}
    advice = density(res=2000, **contents).split("--res ")[1].split()[0]
    assert "Warning" not in density(res=advice, **contents)


def test_a_speck_inside_a_zero_unit_keeps_its_count_in_its_cell(density):
    shapes = with_speck(4400, 4400)
    density(res=1000, shapes=shapes, pop=[0, *COUNTS[1:], 40])
    assert read().values[-5, 4] == pytest.approx(40, rel=1e-6)
    assert_allclose(read().sums(shapes)[1:6], COUNTS[1:], rtol=1e-6)


def test_a_map_within_one_cell_keeps_its_total(density):
    assert "cannot be honoured" in density(res=100_000)
    assert read().values.shape == (1, 1)
    assert read().sums(squares(6)).sum() == pytest.approx(sum(COUNTS), rel=1e-6)


def test_a_missed_count_that_was_promised_is_a_failure(density, monkeypatch, folder):
    exact = methods.make_exact

    def inexact(coverage, counts, mass):
        exact(coverage, counts + np.array([1, -1, 0, 0, 0, 0]) * 1e-4, mass)

    monkeypatch.setattr(methods, "make_exact", inexact)
    assert "misses the count of A (feature 1), B" in density(status=3)
    assert not (folder / "d.tif").exists()


@pytest.mark.parametrize(
    ("scale", "words"), [(1e40, "too large"), (1e300, "too large"), (1e-44, "too small")]
)
def test_values_beyond_32_bits_are_refused(density, scale, words):
    assert words in density(status=1, pop=[count * scale for count in COUNTS])


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_the_scale_of_the_counts_does_not_matter(density, scale):
    density(pop=[count * scale for count in COUNTS])
    assert_allclose(read().sums(squares(6)) / scale, COUNTS, rtol=1e-6)


def test_a_lone_island_is_level_unless_the_outside_has_the_mean(density):
    contents = {"shapes": squares(4, across=4)[::3], "pop": [5000, 100], "res": 250}
    density(**contents)
    assert_allclose(read().values[:, -40:], 1, rtol=0.02)
    density("--outside", "mean", **contents)
    assert read().values[:, -40:].max() > 5 * read().values[:, -40:].min()


def test_a_dense_unit_digs_no_moat_and_casts_no_rays(density):
    shapes, counts = squares(25, across=5), [*[100] * 12, 10_000, *[100] * 12]
    density(res=200, shapes=shapes, pop=counts)
    values = read().values
    assert_allclose(read().sums(shapes), counts, rtol=1e-6)
    assert values.min() > 0.65
    assert_allclose(values[:45], 1, rtol=0.03)
    assert_allclose(np.diag(values)[:90], 1, rtol=0.1)
    assert np.abs(np.diff(np.log(values))).max() < np.log(100) / 5  # nor is it the choropleth's step


def test_a_unit_with_no_value_pulls_at_nothing(density):
    density(shapes=squares(3), pop=[100, None, 5000], res=250)
    assert_allclose(read().values[:, :40], 1, rtol=0.02)


def test_two_specks_in_a_zero_unit_each_keep_their_own_count(density, cli):
    specks = [box(1.9, 1.9, 2.1, 2.1), box(7.05, 7.05, 7.95, 7.95)]
    shapes = [*(square - shapely.union_all(specks) for square in squares(6)), *specks]
    density(res=1000, shapes=shapes, pop=[0, *COUNTS[1:], 40, 900])
    assert_allclose(read().sums([box(1, 1, 3, 3), box(7, 7, 8, 8)]), [40, 900], rtol=1e-6)
    cli("verify", "map.geojson", "-c", "pop", "--density", "d.tif")
