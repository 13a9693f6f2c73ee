"""--weights from points, lines and polygons, and --exclude."""

import json

import geopandas as gpd
import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from rasterio import Affine

from pycnocli.density.grids import window as windows
from tests.conftest import COUNTS, CRS, SOUTH, WEST, squares
from tests.density.rasters import QUICK, box, read, write

RUN = ("run", "map.geojson", *QUICK, "--density", "d.tif", "--report", "-")
# Every square has a lattice of places 1 km apart, as many as a tenth of its count.
PLACES = shapely.points(
    [
        np.add(square.bounds[:2], (2625 + k % 6 * 1000, 2625 + k // 6 * 1000))
        for square, count in zip(squares(6), COUNTS, strict=True)
        for k in range(count // 10)
    ]
)


@pytest.fixture
def weighted(cli, write_map):
    """The report's figures of the weights, and what was said."""
    write_map()

    def run(*options, res=250, status=0):
        result = cli(*RUN, *(("--res", res) if res else ()), *options, status=status)
        return None if status else json.loads(result.stdout)["columns"]["pop"]["weights"], result.stderr

    return run


def layer(shapes, path="w.gpkg", crs=CRS, **columns):
    gpd.GeoDataFrame(columns, geometry=list(shapes), crs=CRS).to_crs(crs).to_file(path)
    return path


def table(folder, text):
    (folder / "w.csv").write_text(text)
    return "w.csv"


def test_points_are_blurred_by_their_spacing_and_get_a_fitted_background(weighted, write_map):
    write_map(pop=[count + 50 for count in COUNTS])
    figures, said = weighted("--weights", layer(PLACES))
    assert "Warning" not in said
    assert figures["blur_metres"] == pytest.approx(600)
    assert figures["coefficients"] == pytest.approx({"points": 10, "background": 0.5}, rel=0.01)
    rows, columns = np.indices((80, 120))
    cells = np.column_stack([WEST + 125 + 250 * columns.ravel(), SOUTH + 19_875 - 250 * rows.ravel()])
    squared = np.square(cells[:, None] - shapely.get_coordinates(PLACES)).sum(axis=2) / 1e6
    expected = 0.5 + 10 * np.exp(-squared / 2 / 0.36).sum(axis=1) / (2 * np.pi * 0.36)
    assert_allclose(read().values.ravel(), expected, rtol=0.02)


def test_points_that_are_the_counts_come_back_unchanged(weighted):
    figures, _ = weighted("--weights", layer(PLACES, crs="EPSG:4326"))
    assert figures["blur_metres"] == 0
    assert_allclose(read().values[read().values > 0], np.full(100, 10 * 16), rtol=1e-6)


@pytest.mark.parametrize(
    ("header", "row"),
    [("longitude,latitude,n", "{},{},{}"), ("LNG;Lat;N", "{};{};{}"), ("x\ty\tn", "{}\t{}\t{}")],
)
def test_a_table_of_points_is_the_layer_of_them(weighted, folder, header, row):
    amounts = np.arange(100) % 7
    weighted("--weights", layer(PLACES, n=amounts), "--weights-column", "n")
    expected, lonlat = read().values, gpd.GeoSeries(PLACES, crs=CRS).to_crs(4326).get_coordinates().to_numpy()
    text = "\n".join([header, *(row.format(*place, n) for place, n in zip(lonlat, amounts, strict=True))])
    weighted(
        "--weights", table(folder, text.replace(".", ",") if ";" in header else text), "--weights-column", "n"
    )
    assert_allclose(read().values, expected, rtol=1e-5)


def test_lines_weigh_by_length_however_they_are_cut(weighted):
    roads = [
        shapely.LineString([(x, y), (x, y + count * 20)])
        for square, count in zip(squares(6), COUNTS, strict=True)
        for x, y in np.add(square.bounds[:2], [(4125, 2000), (5125, 2000)])
    ]
    figures, _ = weighted("--weights", layer(roads))
    assert figures["coefficients"]["lines"] == pytest.approx(25, rel=0.01)
    assert 500 < figures["blur_metres"] < 900
    expected = read().values
    assert expected[-12, 18] > 50 * expected[-12, 2]
    weighted("--weights", layer(shapely.segmentize(roads, 50), crs="EPSG:32632"))
    assert_allclose(read().values, expected, atol=0.05 * expected.max())


@pytest.mark.parametrize("crs", [CRS, "EPSG:4326"])
def test_polygons_weigh_by_exact_area_and_overlaps_add(weighted, write_map, crs):
    write_map(shapes=[box(0, 0, 30, 20)], pop=[1000])
    court = box(1.1, 1.2, 4.3, 3.4) - box(2, 2, 3.2, 3)
    shapes = [court, shapely.MultiPolygon([box(3, 1, 5, 2), box(7.1, 7.1, 7.2, 7.2)]), box(2, 10.5, 28, 11)]
    weighted("--weights", layer(shapely.segmentize(shapes, 500), crs=crs), res=1000)
    cells = np.reshape(squares(600, side=1000, across=30), (20, 30))[::-1]
    areas = sum(shapely.area(shapely.intersection(cells, shape)) for shape in shapes)
    assert_allclose(read().values, 1000 * areas / areas.sum(), atol=1e-2)
    assert crs != CRS or not read().values[areas == 0].any()


def test_an_amount_is_spread_over_its_feature_even_beyond_the_map(weighted, write_map):
    write_map(shapes=[box(0, 0, 30, 20)], pop=[400])
    shapes = [box(0, 0, 1, 1), box(5, 5, 9, 9), box(28, 0, 32, 1), box(20, 10, 21, 11)]
    _, said = weighted("--weights", layer(shapes, n=[1, 2, 2, None]), "--weights-column", "n")
    assert "no value for 1 feature" in said
    assert_allclose(read().sums([*shapes[:2], box(28, 0, 30, 1), shapes[3]]), [100, 200, 100, 0], atol=1e-4)


@pytest.mark.parametrize("classes", ["fit", "farm=1,town=20"])
def test_classes_in_a_column(weighted, write_map, classes):
    sides = np.arange(1, 7)
    towns = [
        shapely.box(*s.bounds[:2], *np.add(s.bounds[:2], 1000 * k))
        for s, k in zip(squares(6), sides, strict=True)
    ]
    write_map(pop=(200 + 38 * sides**2).tolist())
    land = layer([*towns, *shapely.difference(squares(6), towns)], use=["town"] * 6 + ["farm"] * 6)
    figures, _ = weighted("--weights", land, "--weights-column", "use", "--weights-classes", classes)
    assert_allclose(read().sums(towns), 40 * sides**2, rtol=1e-5)
    assert classes != "fit" or figures["coefficients"] == pytest.approx({"farm": 2, "town": 40})


def test_features_on_a_grid_in_degrees_and_in_a_refined_window(weighted, write_map, monkeypatch):
    write_map(pop=[count + 50 for count in COUNTS])
    shapes, near = [*PLACES, box(0, 0, 30, 1), box(8, 8, 9, 9)], box(2, 2, 9, 5)
    weighted("--weights", layer(shapes))
    expected = read().sums([near])
    like = write(
        "like.tif", np.zeros((150, 200), "uint8"), Affine(0.003, 0, 9.6, 0, -0.002, 52.15), "EPSG:4326"
    )
    weighted("--weights", "w.gpkg", "--like", like, "--units", "count", res=None)
    assert_allclose(read().sums(gpd.GeoSeries([near], crs=CRS).to_crs(4326), km2=1), expected, rtol=0.02)
    monkeypatch.setattr(windows, "WHOLE_MAP_CELLS", 100)
    monkeypatch.setattr(windows, "OVERVIEW_CELLS", 60)
    weighted("--weights", "w.gpkg", "--bounds", *box(0, 0, 10, 10).bounds)
    assert_allclose(read().sums([near]), expected, rtol=0.02)


@pytest.mark.parametrize(
    ("text", "options", "status", "words"),
    [
        ("a,b\n1,2", (), 1, "no columns of longitude"),
        ("x,y\n4300000,3200000", (), 1, "not longitude and latitude"),
        ("lon,lat\n52,9.8", (), 0, "swapped"),
        ("lon,lat\n9.8,52\n,7", (), 0, "no place for 1 feature, such as row 3"),
        ("lon,lat,n\n9.8,52,-9", ("--weights-column", "n"), 1, "holds -9"),
        ("lon,lat,n\n9.8,52,farm", ("--weights-column", "n"), 1, "--weights-classes"),
        ("lon,lat,n\n9.8,52,1", ("--weights-column", "m"), 1, "one of: lon, lat, n"),
        ("lon,lat,n\n9.8,52,1", ("--weights-classes", "fit"), 2, "needs --weights-column"),
        (
            "lon,lat,n\n9.8,52,a",
            ("--weights-column", "n", "--weights-classes", "a=1,b=2"),
            0,
            "'b', which no",
        ),
        ('WKT\n"POINT (9.8 52)"', (), 0, "assumed WGS 84"),
    ],
)
def test_faults_in_a_table_of_points(weighted, folder, text, options, status, words):
    assert words in weighted("--weights", table(folder, text), *options, status=status, res=1000)[1]


@pytest.mark.parametrize("method", ["flow", "tobler", "plateau"])
def test_excluded_polygons_hold_nothing_but_a_unit_within_them_keeps_its_count(weighted, cli, method):
    lakes = [box(2, 2, 6, 6), box(4, 4, 12, 8), box(20, 10, 40, 30)]
    _, said = weighted("--exclude", layer(lakes), "--method", method, res=500)
    assert "covers all of 1 unit: F (feature 6); they keep their 150" in said
    assert not read().sums(lakes[:2]).any()
    assert_allclose(read().sums(squares(6)), COUNTS, rtol=1e-6)
    check = ("verify", "map.geojson", "-c", "pop", "--density", "d.tif", "--exclude")
    cli(*check, "w.gpkg")
    assert "held_where_excluded" in cli(*check, layer([box(1, 11, 3, 13)]), status=3).stderr


def test_a_lake_beside_the_map_takes_nothing_from_its_shore(weighted, write_map):
    write_map(shapes=[box(0, 0, 10.5, 10)], pop=[105])
    weighted("--exclude", layer([box(10.5, 0, 20, 10)]), res=1000)
    assert_allclose(read().values, 1, rtol=1e-6)


def test_exclusion_holds_in_a_unit_that_has_no_weight(weighted):
    lake = box(12, 2, 16, 6)
    weighted("--weights", layer([box(0, 0, 5, 5)]), "--exclude", layer([lake], "lake.gpkg"))
    assert_allclose(read().sums([lake, *squares(6)]), [0, *COUNTS], rtol=1e-6)
