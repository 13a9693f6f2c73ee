from __future__ import annotations

import json
import shlex
from pathlib import Path

import geopandas as gpd
import shapely

from tests.conftest import SIDE, SOUTH, WEST, squares


def facts(cli, *arguments, **settings):
    return json.loads(cli("inspect", *arguments, "--json", **settings).stdout)


def test_the_figures_of_a_layer_and_its_columns(cli, write_map):
    source = write_map(id=[1, 2, 3], people=["1,200,000", "0", "NA"], change=[1, -2, 3])
    (layer,) = facts(cli, source)["layers"]
    assert (layer["features"], layer["vertices"]) == (3, 15)
    assert layer["bounds"] == [WEST, SOUTH, WEST + 3 * SIDE, SOUTH + SIDE]
    assert "EPSG:3035" in layer["crs"]
    assert layer["other_columns"] == ["name"]
    _, people, change = layer["columns"]
    assert people == dict(name="people", total=1.2e6, min=0, max=1.2e6, missing=1, zeros=1, error=None)  # noqa: C408
    assert "negative" in change["error"]
    assert layer["command"].endswith("-c people")


def test_the_suggested_line_runs_as_a_shell_reads_it(cli, write_map):
    write_map("-it's a map.geojson", **{"cases; $(date)": [1, 2, 3]})
    line = cli("inspect", "--", "-it's a map.geojson").stdout.splitlines()[-1]
    words = shlex.split(line)
    assert words == ["pycnocli", "run", "./-it's a map.geojson", "-c", "cases; $(date)"]
    cli(*words[1:], "--grid", 32, "--cartogram", "c.geojson")


def test_every_layer_is_listed_even_one_without_polygons(cli, write_map):
    frame = gpd.read_file(write_map())
    frame.set_geometry(frame.centroid).to_file("all.gpkg", layer="towns")
    frame.to_file("all.gpkg", layer="regions")
    found = facts(cli, "all.gpkg")
    layers = {layer["name"]: layer for layer in found["layers"]}
    assert layers["towns"]["errors"]
    assert layers["regions"]["features"] == 6
    assert found["command"] == "pycnocli run all.gpkg -c pop --layer regions"
    assert "Layer towns" in cli("inspect", "all.gpkg").stdout


def test_a_missing_crs_is_reported_with_everything_else(cli, write_map):
    source = write_map(shapes=squares(3), crs=None)
    (layer,) = facts(cli, source)["layers"]
    assert (layer["crs"], layer["columns"][0]["total"]) == (None, 430)
    assert "--src-crs" in layer["errors"][0]
    assert "--src-crs" in layer["command"]
    (layer,) = facts(cli, source, "--src-crs", "EPSG:3035")["layers"]
    assert layer["errors"] == []
    assert layer["command"].endswith("--src-crs EPSG:3035")


def test_defects_are_reported_and_are_no_failure(cli, write_map):
    first, second = squares(2)
    bow_tie = shapely.Polygon(shapely.get_coordinates(second)[[0, 1, 3, 2]])
    text = cli("inspect", write_map(shapes=[first, bow_tie, None])).stdout
    assert "invalid polygons in 1 unit (B" in text
    assert "no polygon" in text
    (layer,) = facts(cli, write_map(shapes=[first, first]))["layers"]
    assert "A (feature 1)" in layer["errors"][0]


def test_standard_input_is_read_once(cli, write_map):
    assert facts(cli, "-", stdin=write_map().read_bytes())["layers"][0]["features"] == 6


def test_a_file_that_cannot_be_read_is_an_error(cli, write_map):
    Path("cut.geojson").write_bytes(write_map().read_bytes()[:200])
    for name in ("cut.geojson", "absent.geojson"):
        result = cli("inspect", name, status=1)
        assert name in result.stderr
        assert result.stdout == ""
