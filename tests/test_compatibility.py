"""The two promises to those who use release 0.1.0: its names are still there, and its files still open.

The fixtures were written by that release, and are never made again by a later one.
"""

import dataclasses
import json
import shutil
from pathlib import Path

import click
import geopandas
import numpy as np
import pytest
import rasterio
import shapely

import pycnocli
from pycnocli.cli import cli as group
from tests.batch.helpers import summary

RELEASE = Path(__file__).parent / "fixtures" / "release_0_1"
RELEASED = json.loads((RELEASE / "interface.json").read_text())
SMALL = ("--grid", 32, "--res", 4000)
PLAIN = ("-c", "pop", "--cartogram", "plain.geojson", "--density", "plain.tif", "--report", "plain.json")
CASES = ("-c", "cases", "--table", "cases.csv", "--join", "name=region")


@pytest.fixture
def kept(folder):
    """A user's folder of that release's inputs and outputs."""
    shutil.copytree(RELEASE, folder, dirs_exist_ok=True)


def read(path):
    return json.loads(Path(path).read_text())


def keys(value, path=""):
    """The path to every value of a JSON document, with the kind of each that is not null."""
    if isinstance(value, dict):
        return set().union(*(keys(each, f"{path}.{key}") for key, each in value.items()))
    if isinstance(value, list):
        return {(path, "list")}.union(*(keys(each, f"{path}[]") for each in value))
    kinds = {type(None): [], int: ["number"], float: ["number"], str: ["text"], bool: ["flag"]}[type(value)]
    return {(path, kind) for kind in ("there", *kinds)}


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_every_released_option_is_still_taken_in_the_same_way(command):
    released, present = RELEASED["commands"][command], group.commands[command].params
    arguments = [each for each in present if isinstance(each, click.Argument)]
    options = {spelling: each for each in present for spelling in each.opts + each.secondary_opts}
    required = []
    for old in released:
        for new in [options[spelling] for spelling in old["spellings"]] or [arguments.pop(0)]:
            assert (0 if getattr(new, "is_flag", False) else new.nargs) == old["values"], new
            assert new.multiple >= old["repeatable"], new
            assert set(getattr(new.type, "choices", old["choices"])) >= set(old["choices"]), new
            required += [new] * old["required"]
    assert [each for each in present if each.required and each not in required] == []


def test_every_released_key_is_still_written(cli, kept):
    report = read("plain.json")
    cli("run", "map.geojson", *PLAIN, *SMALL)
    assert keys(report) - keys(read("plain.json")) == set()
    for command, options in {"inspect": (), "verify": PLAIN}.items():
        printed = json.loads(cli(command, "map.geojson", *options, "--json").stdout)
        assert keys(RELEASED[command]) - keys(printed) == set()


@pytest.mark.filterwarnings("ignore::pycnocli.PycnocliWarning")
def test_every_released_python_name_is_still_there():
    for name, bases in RELEASED["bases"].items():
        assert name in pycnocli.__all__
        assert {base.__name__ for base in getattr(getattr(pycnocli, name), "__mro__", ())} >= set(bases)
    assert {field.name for field in dataclasses.fields(pycnocli.Result)} >= set(RELEASED["result"])
    frame, keywords = geopandas.read_file(RELEASE / "map.geojson"), RELEASED["keywords"]
    keywords = keywords | {"grid": 32, "res": 4000, "cartogram": True, "density": True}
    result = pycnocli.run(frame=frame, column="pop", **keywords)
    assert keys(read(RELEASE / "plain.json")) - keys(json.loads(json.dumps(result.report))) == set()


@pytest.mark.parametrize(
    "files",
    [
        PLAIN,
        PLAIN[:-2],
        ("-c", "pop", "--cartogram", "insets.geojson", "--report", "insets.json"),
        (*CASES, "--cartogram", "joined.fgb", "--density", "joined.tif", "--report", "joined.json"),
    ],
    ids=["plain", "no report", "insets", "joined"],
)
def test_released_outputs_and_reports_still_verify(cli, kept, files):
    assert "Every promise holds" in cli("verify", "map.geojson", *files).stdout


@pytest.mark.parametrize("stem", ["plain", "insets"])
def test_a_released_transform_still_leads_to_its_cartogram_and_back(cli, kept, stem):
    units, cartogram = (geopandas.read_file(f"{name}.geojson").geometry for name in ("map", stem))
    corners, middles = units.extract_unique_points(), units.representative_point()
    corners.to_file("corners.geojson")
    cli("warp", f"{stem}.zip", "corners.geojson", "moved.geojson")
    west, _, east, _ = cartogram.total_bounds
    for moved, drawn in zip(geopandas.read_file("moved.geojson").geometry, cartogram, strict=True):
        misses = shapely.distance(shapely.get_parts(moved), shapely.extract_unique_points(drawn))
        assert misses.max() < 1e-7 * (east - west)
    middles.to_file("middles.geojson")
    cli("warp", f"{stem}.zip", "middles.geojson", "moved.geojson")
    assert cartogram.contains(geopandas.read_file("moved.geojson").geometry).all()
    cli("warp", f"{stem}.zip", "moved.geojson", "back.geojson", "--inverse")
    assert middles.geom_equals_exact(geopandas.read_file("back.geojson").geometry, 1e-6).all()


def test_a_released_manifest_still_means_the_same(cli, kept):
    cli("batch", "--manifest", "jobs.csv", *SMALL, "--out-dir", "out", "-j", 1)
    assert sorted(path.name for path in Path("out").iterdir()) == RELEASED["batch_files"]
    assert list(summary()[0])[: len(RELEASED["summary"])] == RELEASED["summary"]
    first, second = read("out/a.json")["options"], read("out/b.json")["options"]
    assert (first["tolerance"], first["dst_crs"], first["best_effort"]) == (1e-4, "work", False)
    assert (second["tolerance"], second["join"], second["best_effort"]) == (0.002, "name=region", True)
    assert second["bounds"] == [15.1, 45.1, 16.2, 45.9]
    with rasterio.open("out/a.tif") as raster:
        total = raster.read(1, masked=True).sum(dtype=float)
    np.testing.assert_allclose(total, geopandas.read_file("map.geojson")["pop"].sum(), rtol=1e-6)
