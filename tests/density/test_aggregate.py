"""pycnocli aggregate"""

import json

import geopandas as gpd
import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

from tests.conftest import COUNTS, CRS, SOUTH, WEST, squares
from tests.density.rasters import read, write


def box(west, south, east, north):
    """In kilometres from the map's south-west corner."""
    return shapely.box(WEST + west * 1000, SOUTH + south * 1000, WEST + east * 1000, SOUTH + north * 1000)


@pytest.fixture
def aggregate(cli, write_map):
    """The zones' new column, and the warnings."""
    write_map()

    def run(zones, *options, crs=CRS, method="plateau"):
        write_map("zones.geojson", zones, crs, code=range(len(zones)))
        arguments = ("map.geojson", "zones.geojson", "-", "-c", "pop", "--res", 700, "--method", method)
        result = cli("aggregate", *arguments, *options)
        sums = [feature["properties"]["pop"] for feature in json.loads(result.stdout)["features"]]
        return np.array(sums, float), [line for line in result.stderr.splitlines() if "Warning" in line]

    return run


def test_zones_get_the_density_in_them(aggregate, cli):
    zones = [box(-5, -5, 13.3, 25), box(13.3, -5, 40, 6.1), box(13.3, 6.1, 40, 25)]
    sums, warnings = aggregate(zones, method="flow")
    cli("run", "map.geojson", "-c", "pop", "--res", 700, "--density", "d.tif")
    land = shapely.intersection(zones, box(0, 0, 30, 20))
    assert_allclose(sums, read().sums(land), rtol=1e-6)
    assert sums.sum() == pytest.approx(sum(COUNTS), rel=1e-12)
    assert not warnings


def test_plateau_is_weighting_by_area(aggregate):
    sums, warnings = aggregate([box(0, 0, 12.5, 10), box(50, 0, 60, 10), None])
    assert_allclose(sums, [100 + 250 / 4, 0, np.nan], rtol=1e-12)
    assert "837.5 of 'pop' (83.8%) falls in no zone" in warnings[0]


@pytest.mark.parametrize("crs", [CRS, "EPSG:4326", "EPSG:3857"])
def test_units_get_their_own_counts_back_however_small(aggregate, write_map, crs):
    speck = box(4.4, 4.4, 4.41, 4.41)
    shapes, counts = [*(square - speck for square in squares(6)), speck], [0.01, 1e6, 0, None, 5, 7, 5000]
    write_map(shapes=shapes, pop=counts)
    zones = gpd.GeoSeries(shapes, crs=CRS).segmentize(200).to_crs(crs)
    sums, warnings = aggregate(list(zones), crs=crs, method="flow")
    assert_allclose(sums, np.array(counts, float), rtol=1e-9)
    assert not [line for line in warnings if "zone" in line]


def test_overlapping_zones_each_get_what_lies_in_them(aggregate):
    sums, warnings = aggregate([box(-1, -1, 31, 21), box(0, 0, 5, 10)])
    assert_allclose(sums, [1000, 50], rtol=1e-12)
    assert len(warnings) == 1
    assert "50 of 'pop' (5%) is counted again" in warnings[0]


def test_weights_steer_the_counts(aggregate):
    weights = np.ones((20, 30), "uint8")
    weights[:, :6] = 0
    sums, _ = aggregate(
        [box(0, 0, 5, 20), box(5, 0, 30, 20)], "--weights", write("w.tif", weights), method="flow"
    )
    assert_allclose(sums, [0, 1000], atol=1e-9)


def test_a_column_of_the_zones_is_never_overwritten(cli, write_map, folder):
    write_map()
    write_map("zones.geojson", [box(0, 0, 30, 20)], POP=["mine"])
    arguments = ("aggregate", "map.geojson", "zones.geojson", "out.gpkg", "-c", "pop", "--method", "plateau")
    cli(*arguments, "--strict", status=1)
    assert "called the new one 'pop_2'" in cli(*arguments).stderr
    assert gpd.read_file(folder / "out.gpkg")[["POP", "pop_2"]].to_numpy().tolist() == [["mine", 1000]]


def test_the_layer_of_the_zones_and_other_mistakes(cli, write_map):
    write_map()
    for layer, shape in (("near", box(0, 0, 10, 10)), ("far", box(90, 0, 99, 9))):
        gpd.GeoDataFrame(geometry=[shape], crs=CRS).to_file("zones.gpkg", layer=layer)
    start, options = ("aggregate", "map.geojson", "zones.gpkg"), ("-c", "pop", "--method", "plateau")
    assert "--zones-layer" in cli(*start, "-", *options, status=1).stderr
    assert "no zone" in cli(*start, "-", *options, "--zones-layer", "far", status=1).stderr
    assert "input" in cli(*start, "zones.gpkg", *options, status=None).stderr
    written = json.loads(cli(*start, "-", *options, "--zones-layer", "near").stdout)
    assert written["features"][0]["properties"]["pop"] == 100
