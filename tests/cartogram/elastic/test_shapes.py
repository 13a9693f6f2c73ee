"""--shapes and --time-limit, through the command line. Shapes are compared with GEOS and PROJ."""

import itertools
import json
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
import shapely
from shapely import affinity

from pycnocli.cartogram import solve
from pycnocli.cartogram.elastic import stages
from tests.conftest import COUNTS, SIDE, squares
from tests.promises import check_cartogram

SAMPLES = Path(__file__).parents[3] / "sample_data"
WORLD = SAMPLES / "naturalearth_lowres" / "naturalearth_lowres.shp"


def silhouette(shape):
    part = max(shapely.get_parts(shape), key=shapely.area)
    side, centre = part.area**0.5, part.centroid
    return affinity.scale(
        affinity.translate(part, -centre.x, -centre.y), 1 / side, 1 / side, origin=(0, 0)
    ).buffer(0)


def changes(before, after):
    return np.array([1 - (silhouette(a) & silhouette(b)).area for a, b in zip(before, after, strict=True)])


def run(cli, path, column, *options, status=0):
    result = cli(
        "run", path, "-c", column, "--cartogram", "c.geojson", "--report", "-", *options, status=status
    )
    return json.loads(result.stdout)


def test_relaxing_keeps_shapes_better_than_the_flow_and_reports_it(cli):
    states, found = gpd.read_file(SAMPLES / "us_states.gpkg"), {}
    for shapes in ("elastic", "flow"):
        report = run(cli, SAMPLES / "us_states.gpkg", "population", "--shapes", shapes)
        found[shapes] = changes(
            *(each.to_crs(report["crs"]).geometry for each in (states, gpd.read_file("c.geojson")))
        )
        column = report["columns"]["population"]
        np.testing.assert_allclose(
            [unit["shape_change"] for unit in column["units"]], found[shapes], atol=5e-3
        )
        assert column["shape_change"] == pytest.approx(found[shapes].mean(), abs=1e-3)
        assert ("elastic" in [each["kind"] for each in column["passes"]]) == (shapes == "elastic")
    assert found["elastic"].mean() < 0.75 * found["flow"].mean()


@pytest.mark.parametrize("count", [1e-7, 0.05, 8])
def test_an_island_stays_a_copy_of_itself(cli, write_map, count):
    mainland = squares(2)
    x, y = mainland[1].bounds[2] + 4000, mainland[1].bounds[1]
    island = shapely.Polygon(np.array([(0, 0), (8, 0), (8, 3), (3, 3), (3, 9), (0, 9)]) * 1000 + (x, y))
    run(cli, write_map(shapes=[*mainland, island], pop=[1, 1, count]), "pop")
    drawn = check_cartogram([*mainland, island], [1, 1, count], "c.geojson")
    assert changes([island], drawn[2:]) < 0.05


def test_straight_borders_get_no_kink(cli, write_map):
    """A side must curve sharply where units of different sizes meet, but not along the rest of its length."""
    run(cli, write_map(), "pop", "--save-transform", "t.zip")
    corners = shapely.multipoints(shapely.get_coordinates(squares(6)))
    cli("warp", "t.zip", write_map("corners.geojson", [corners], number=[0]), "moved.geojson")
    corners = gpd.read_file("moved.geojson").geometry[0]
    for shape in gpd.read_file("c.geojson").geometry:
        xy = shapely.get_coordinates(shape)
        edges, between = np.diff(xy @ (1, 1j)), shapely.distance(shapely.points(xy[:-1]), corners) > SIDE / 10
        assert between.sum() > 20
        assert np.abs(np.angle(edges / np.roll(edges, 1), deg=True))[between].max() < 10


@pytest.mark.parametrize("plane", [None, "ESRI:54009"])
def test_the_world_stays_on_the_globe_and_antarctica_is_a_speck(cli, plane):
    report = run(cli, WORLD, "pop_est", *(("--work-crs", plane) if plane else ()))
    world, drawn = gpd.read_file(WORLD), gpd.read_file("c.geojson")
    assert "elastic" in [each["kind"] for each in report["columns"]["pop_est"]["passes"]]
    assert drawn.crs.is_geographic and drawn.is_valid.all()
    areas = drawn.to_crs(report["crs"]).area
    np.testing.assert_allclose(areas / areas.sum(), world["pop_est"] / world["pop_est"].sum(), rtol=1e-3)
    west, south, east, north = drawn[drawn["name"] == "Antarctica"].to_crs(8857).total_bounds
    assert max(east - west, north - south) < 350_000  # a hundredth of the map's width
    assert np.abs(drawn[drawn["pop_est"] > 1e6].total_bounds[1::2]).max() < 80


def test_a_failed_relaxation_gives_the_flows_cartogram_and_says_so(cli, write_map, monkeypatch):
    run(cli, write_map(), "pop", "--shapes", "flow")
    expected = Path("c.geojson").read_bytes()
    monkeypatch.setattr(stages, "_followed", lambda *_: None)
    (warning,) = run(cli, write_map(), "pop")["warnings"]
    assert "--shapes flow" in warning
    assert Path("c.geojson").read_bytes() == expected
    check_cartogram(squares(6), COUNTS, "c.geojson")


@pytest.mark.parametrize("shapes", ["elastic", "flow"])
def test_the_time_limit_stops_the_solver(cli, write_map, monkeypatch, shapes):
    """By a clock that gains a second whenever it is read."""
    monkeypatch.setattr(solve, "monotonic", itertools.count().__next__)
    arguments = (write_map(), "pop", "--shapes", shapes, "--time-limit", 2.5)
    assert not run(cli, *arguments, status=3)["converged"]
    assert not Path("c.geojson").exists()
    report = run(cli, *arguments, "--best-effort")
    assert "--time-limit" in report["warnings"][0]
    assert gpd.read_file("c.geojson").is_valid.all()
    assert report["max_area_error"] < max(COUNTS) / np.mean(COUNTS) - 1
