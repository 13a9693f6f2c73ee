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


def test_identifiers_are_not_proposed_as_counts(cli, write_map):
    codes = {
        "kommunenummer": [301, 1101, 1103, 4601, 1505, 5001, 3401, 1804],
        "kunta": ["005", "009", "010", "016", "018", "119", "020", "346"],
        "x7": [40012, 31007, 52881, 20110, 61245, 33019, 77001, 18060],
        "ALAND": [7, 800, 31, 4500, 66, 9, 120, 5],
    }
    assert "No column looks like a count" in cli("inspect", write_map(**codes)).stdout
    (layer,) = facts(cli, write_map(**codes, sau=[700, 8, 310, 45, 6600, 90, 12, 50]))["layers"]
    assert layer["count"] == "sau"


LONG = "Source: made up\n\nrow,GEO,label,year,value\n" + "".join(
    f"{3 * k + j + 1},XX{code},Place {code},{year},{value}\n"
    for k, (year, values) in enumerate({2019: (1, 2, 3), 2020: (40, "secret", 60), 2021: (7,)}.items())
    for j, (code, value) in enumerate(zip((11, 25, 37), values, strict=False))
)


def test_a_table_by_itself(cli, folder):
    Path("long.csv").write_text(LONG)
    found = facts(cli, "long.csv")["table"]
    assert (found["rows"], found["count"]) == (7, "value")
    assert found["keys"][0] == {"name": "GEO", "distinct": 3, "most_rows": 3, "told_apart_by": ["year"]}
    assert "told apart by 'year'" in cli("inspect", "long.csv").stdout


def test_the_join_is_worked_out_and_runs(cli, write_map):
    Path("long.csv").write_text(LONG)
    source = write_map(OBJECTID=[1, 2, 3, 4], nr=[25, 11, 37, 48])
    found = facts(cli, source, "--table", "long.csv")
    join = found["layers"][0]["join"]
    assert (join["key"], join["table_key"], join["matched"]) == ("nr", "GEO", 3)
    cli(*shlex.split(found["command"])[1:], "--grid", 32, "--cartogram", "c.geojson")
    assert gpd.read_file("c.geojson")["value"].fillna(-1).tolist() == [-1, 40, 60, -1]
    Path("other.csv").write_text("town,n\nOslo,70\nBergen,90\n")
    assert "no column of other.csv matches" in cli("inspect", source, "--table", "other.csv").stdout
