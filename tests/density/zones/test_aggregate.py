"""pycnocli aggregate"""

import json

import geopandas as gpd
import h3
import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

from tests.conftest import COUNTS, CRS, squares
from tests.density.rasters import box, read, write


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
    assert not [line for line in warnings if "no zone" in line or "only part" in line]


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


@pytest.fixture
def moved(cli, write_map):
    """The columns of these zones, and what was said."""
    write_map(
        pop=[100, 300, 0, None],
        income=[50_000] * 4,
        net=[-10, 30, 7, 99],
        use=["farm", "town", None, "farm"],
    )

    def run(zones, *options):
        write_map("zones.geojson", zones, code=range(len(zones)))
        result = cli("aggregate", "map.geojson", "zones.geojson", "-", "--res", 700, *options)
        rows = [feature["properties"] for feature in json.loads(result.stdout)["features"]]
        return {name: [row[name] for row in rows] for name in rows[0]}, result.stderr

    return run


ZONES = [box(0, 0, 20, 10), box(20, 0, 30, 10), box(0, 5, 10, 20), box(50, 0, 60, 10)]


def test_means_and_shares_by_area(moved):
    columns, said = moved(ZONES, "--mean", "income", "--mean", "net", "--shares", "use")
    assert columns["income"] == [50_000, 50_000, 50_000, None]
    assert columns["net"] == pytest.approx([10, 7, (2 * 99 - 10) / 3, None])
    assert columns["use_farm"] == [0.5, None, 1, None]
    assert columns["use_town"] == [0.5, None, 0, None]
    assert "Warning" not in said


def test_means_and_shares_by_the_first_count(moved):
    columns, said = moved(ZONES, "-c", "pop", "--mean", "net", "--shares", "use")
    assert columns["net"] == pytest.approx([20, None, -10, None])
    assert columns["use_town"] == pytest.approx([0.75, None, 0, None])
    assert "'pop' is known for only part of 1 zone, where units have no value: 66.7% of C" in said
    assert "raster" not in said


@pytest.mark.parametrize(("least", "third"), [(1 / 3, 50), (0.34, None), (1, None)])
def test_min_coverage(moved, least, third):
    columns, said = moved(ZONES, "-c", "pop", "--method", "plateau", "--min-coverage", least)
    assert columns["pop"] == pytest.approx([400, 0, third, None])
    assert ("only part of" in said) == bool(third)


def test_excluded_ground_is_cut_out_exactly(moved, write_map):
    lake = box(2.1, 0, 4.1, 10)
    write_map("lake.geojson", [lake])
    options = ("--exclude", "lake.geojson", "--mean", "net", "--min-coverage", 1)
    columns, _ = moved([lake, box(0, 0, 5, 10)], "-c", "pop", "--method", "plateau", *options)
    assert columns["pop"] == pytest.approx([0, 100 * 3 / 8])
    assert moved([box(0, 0, 20, 10)], *options)[0]["net"] == pytest.approx([(30 * 10 - 10 * 8) / 18])


def test_no_zone_has_more_of_a_part_than_of_its_whole(moved, write_map):
    write_map(pop=[1000, 2000, 3000, 4000], owners=[900, 1900, 200, 3900])
    columns, _ = moved(squares(96, side=2500, across=12), "-c", "pop", "-c", "owners", "--part-of", "pop")
    assert np.less_equal(columns["owners"], np.multiply(columns["pop"], 1 + 1e-9)).all()
    assert sum(columns["owners"]) == pytest.approx(6900)


@pytest.mark.parametrize(
    ("shape", "resolution"),
    [
        (shapely.box(15, 45, 16, 45.5), 5),
        (shapely.box(15, 45, 15.01, 45.01), 1),
        (shapely.box(179.5, -17, 180.5, -16), 4),
        (shapely.box(-180, -90, 180, -84), 2),
        (shapely.box(-180, -90, 180, 90), 0),
    ],
)
def test_h3_cells_are_those_that_touch_the_map(cli, write_map, shape, resolution):
    write_map(shapes=[shape], crs=None, pop=[1000])
    result = cli(
        "aggregate", "map.geojson", f"h3:{resolution}", "out.gpkg", "-c", "pop", "--method", "plateau"
    )
    cells = gpd.read_file("out.gpkg")
    assert "Warning" not in result.stderr
    assert cells["pop"].sum() == pytest.approx(1000)
    assert (cells["pop"] > 0).all()
    assert cells.is_valid.all()
    west, south, east, north = shape.bounds
    lon, lat = np.meshgrid(np.linspace(west, east, 60)[1:-1], np.linspace(south, north, 60)[1:-1])
    assert {h3.latlng_to_cell(y, x, resolution) for x, y in zip(lon.flat, lat.flat, strict=True)} <= set(
        cells["h3"]
    )
    if resolution == 5:
        inner = cells[cells.within(shape)]
        areas = [h3.cell_area(index) for index in inner["h3"]]
        assert_allclose(inner["pop"] / inner["pop"].sum(), areas / np.sum(areas), rtol=1e-3)


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (("h3:16", "-", "-c", "pop"), 2, "h3:15"),
        (("h3:15", "-", "-c", "pop", "--res", 5000), 1, "past the limit"),
        (("h3:5", "-"), 2, "nothing to move"),
        (("h3:5", "-", "--mean", "name"), 1, "'name'"),
        (("h3:5", "-", "--mean", "pop", "--weights", "w.tif"), 2, "give -c"),
        (("h3:5", "-", "-c", "pop", "--min-coverage", 50), 2, "from 0 to 1"),
    ],
)
def test_what_cannot_be_moved(cli, write_map, arguments, status, words):
    assert words in cli("aggregate", write_map(), *arguments, status=status).stderr
