"""--part-of and --units rate"""

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose

from pycnocli.density.grids import window as windows
from tests.conftest import squares
from tests.density.rasters import box, read

PEOPLE = [1000, 20_000, 3000, 4000, 0, 500]
RUN = ("run", "map.geojson", "--density", "d.tif", "--res", 700, "--part-of", "pop")
VERIFY = ("verify", "map.geojson", "--density", "d.tif", "-c", "cases")


@pytest.mark.parametrize("method", ["flow", "tobler", "plateau"])
@pytest.mark.parametrize(
    "cases", [[10, 900, 3, 80, 0, 5], [900, 19_000, 200, 3990, 0, 499], [1000, 0, 3000, 1, 0, 500], PEOPLE]
)
def test_a_part_keeps_its_sums_and_nowhere_exceeds_its_whole(cli, write_map, cases, method):
    write_map(pop=PEOPLE, cases=cases)
    assert "Warning" not in cli(*RUN, "-c", "cases", "-c", "pop", "--method", method).stderr
    part, whole = read(), read(band=2)
    assert not (part.values > whole.values).any()
    for raster, counts in ((part, cases), (whole, PEOPLE)) if method != "plateau" else ():
        assert_allclose(raster.sums(squares(6)), counts, rtol=1e-6)
    assert "part_exceeds_whole" in cli(*VERIFY).stdout


def test_the_whole_is_the_density_of_that_column_by_itself(cli, write_map):
    write_map(pop=PEOPLE, cases=[900, 19_000, 200, 3900, 0, 490])
    cli(*RUN, "-c", "cases", "--units", "rate")
    whole = read(band=2).values
    cli(*RUN[:-2], "-c", "pop")
    assert_allclose(whole, read().values, rtol=1e-6)


def test_one_rate_everywhere_is_written_level_and_nobody_has_no_rate(cli, write_map):
    write_map(pop=PEOPLE, cases=[count / 8 for count in PEOPLE])
    cli(*RUN, "-c", "cases", "--units", "rate")
    rates = read().values
    assert_allclose(rates[~np.isnan(rates)], 0.125, rtol=1e-6)
    assert np.isnan(rates[5, 20])


def test_verify_sums_a_rate_over_its_whole(cli, write_map):
    write_map(pop=PEOPLE, cases=[10, 900, None, 80, 0, 5])
    cli(*RUN, "-c", "cases", "--units", "rate", "--report", "r.json")
    assert "whole_mass_error" in cli(*VERIFY, "--report", "r.json").stdout
    with rasterio.open("d.tif", "r+", IGNORE_COG_LAYOUT_BREAK="YES") as raster:
        rates, people = raster.read(masked=True)
        raster.write(np.ma.stack([rates / 2, people * 2]).filled(raster.nodata))
    cli(*VERIFY)
    assert "whole_total_error" in cli(*VERIFY, "--part-of", "pop", status=3).stderr


@pytest.mark.parametrize("cases", [0, 50, 4000, 5000])
def test_the_part_of_a_unit_too_small_for_the_grid_goes_with_its_whole(cli, write_map, cases):
    speck = box(4.4, 4.4, 4.5, 4.5)
    shapes = [*(square - speck for square in squares(6)), speck]
    write_map(shapes=shapes, pop=[*PEOPLE, 5000], cases=[700, 900, 3, 80, 0, 5, cases])
    cli(*RUN, "-c", "cases", "-c", "pop")
    assert not (read().values > read(band=2).values).any()
    assert_allclose(
        read().sums([box(0, 0, 10, 10), *shapes[1:6]]), [700 + cases, 900, 3, 80, 0, 5], rtol=1e-6
    )
    cli(*VERIFY)


def test_a_refined_window_of_a_part(cli, write_map, monkeypatch):
    monkeypatch.setattr(windows, "WHOLE_MAP_CELLS", 100)
    monkeypatch.setattr(windows, "OVERVIEW_CELLS", 22)
    write_map(pop=PEOPLE, cases=[990, 19_000, 200, 3000, 0, 100])
    cli(*RUN, "-c", "cases", "-c", "pop", "--bounds", *box(0, 0, 12, 11).bounds)
    assert not (read().values > read(band=2).values).any()
    assert read().sums(squares(1))[0] == pytest.approx(990, rel=1e-6)


def test_a_part_cannot_be_more_than_its_whole(cli, write_map):
    write_map(pop=[10, 20, 30], cases=[1, 21, 3])
    assert "B (feature 2) (the first has 21 of 20)" in cli(*RUN, "-c", "cases", status=1).stderr
    write_map(pop=[10, None, 30], cases=[1, 2, 3])
    assert "'pop' has no value" in cli(*RUN, "-c", "cases", status=1).stderr
    assert "needs --part-of" in cli(*RUN[:-2], "-c", "cases", "--units", "rate", status=2).stderr
