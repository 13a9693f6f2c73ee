"""`pycnocli verify` passes what `run` writes, and catches each way of spoiling it."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import shapely

from tests.conftest import COUNTS, SIDE, SOUTH, WEST, squares

MAP = ("map.geojson", "-c", "pop")
CARTOGRAM, DENSITY, REPORT = ("--cartogram", "c.geojson"), ("--density", "d.tif"), ("--report", "r.json")


@pytest.fixture
def make(cli):
    def run(*options):
        cell = () if "--like" in options else ("--res", 700)
        cli("run", *MAP, "--grid", 32, *cell, *CARTOGRAM, *DENSITY, *REPORT, *options)

    return run


@pytest.fixture
def broken(cli):
    """The checks that fail, each with its worst units."""

    def verify(*options):
        result = cli("verify", *MAP, *options, "--json", status=None)
        checks = [
            item for output in json.loads(result.stdout)["outputs"] for item in output["checks"].items()
        ]
        failed = {name: check["worst"] for name, check in checks if not check["ok"]}
        assert result.exit_code == (3 if failed else 0)
        return failed

    return verify


def edit_features(change, path="c.geojson"):
    document = json.loads(Path(path).read_text())
    change(document["features"])
    Path(path).write_text(json.dumps(document))


def edit_cells(change):
    with rasterio.open("d.tif") as raster:
        values, profile, tags = raster.read(masked=True), raster.profile, raster.tags()
    change(values[0])
    with rasterio.open("d.tif", "w", **profile | {"tiled": True}) as raster:
        raster.write(values)
        raster.update_tags(**tags)


@pytest.mark.parametrize("crs", ["EPSG:3035", None])
def test_what_run_writes_passes_together_and_alone(cli, write_map, make, broken, crs):
    write_map(crs=crs, pop=[100, 0, None, 300, 120, 150])
    make()
    assert broken(*CARTOGRAM) == broken(*DENSITY) == broken(*CARTOGRAM, *DENSITY, *REPORT) == {}
    (output,) = json.loads(cli("verify", *MAP, *CARTOGRAM, "--json").stdout)["outputs"]
    reported = json.loads(Path("r.json").read_text())["max_area_error"]
    assert output["checks"]["area_error"]["figure"] == pytest.approx(reported)
    assert "Every promise holds" in cli("verify", *MAP, *DENSITY).stdout


@pytest.mark.parametrize(("step", "check"), [(0.01, "invalid_or_overlapping"), (-0.01, "borders_torn")])
def test_a_vertex_moved_by_a_centimetre_is_caught(cli, write_map, make, broken, step, check):
    write_map(shapes=shapely.segmentize(squares(2), SIDE / 4))
    make()

    def move(features):
        ours, theirs = (feature["geometry"]["coordinates"][0][0] for feature in features)
        shared = sorted((point for point in ours[:-1] if point in theirs), key=lambda point: point[1])
        shared[len(shared) // 2][0] += step
        ours[-1] = ours[0]

    edit_features(move)
    assert "A (feature 1)" in broken(*CARTOGRAM)[check]
    assert "A (feature 1)" in cli("verify", *MAP, *CARTOGRAM, status=3).stderr


def test_a_swapped_value_is_caught_in_the_input_and_in_the_cartogram(write_map, make, broken):
    def swap(features):
        one, other = features[0]["properties"], features[3]["properties"]
        one["pop"], other["pop"] = other["pop"], one["pop"]

    write_map()
    make()
    both = ["A (feature 1)", "D (feature 4)"]
    edit_features(swap)
    assert broken(*CARTOGRAM, *DENSITY) == {"properties_changed": both}
    edit_features(swap, "map.geojson")
    failed = broken(*CARTOGRAM, *DENSITY)
    assert {name: sorted(units) for name, units in failed.items()} == {"area_error": both, "mass_error": both}


@pytest.mark.parametrize(
    ("change", "check"),
    [
        (lambda features: features.pop(), "features_added_or_lost"),
        (lambda features: features[0].update(id=7), "properties_changed"),
        (lambda features: features[0]["properties"].update(pop=100.0), "properties_changed"),
        (lambda features: features[0].update(geometry=None), "invalid_or_overlapping"),
        (lambda features: features[0]["geometry"]["coordinates"].pop(), "islands_or_holes_lost"),
    ],
)
def test_a_changed_feature_is_caught(write_map, make, broken, change, check):
    first, second = squares(2)
    islet = shapely.box(WEST - 900, SOUTH, WEST - 890, SOUTH + 10)
    write_map(shapes=[shapely.MultiPolygon([first, islet]), second])
    make()
    edit_features(change)
    assert check in broken(*CARTOGRAM)


@pytest.mark.parametrize(
    "options", [(), ("--units", "count"), ("--method", "plateau"), ("--outside", "mean")], ids=str
)
def test_a_scaled_raster_is_caught(write_map, make, broken, options):
    write_map()
    make(*options)
    assert broken(*DENSITY) == {}
    edit_cells(lambda cells: cells.__imul__(np.float32(1.00001)))
    assert "total_error" in broken(*DENSITY)


def test_a_negative_cell_and_a_plain_tiff_are_caught(write_map, make, broken):
    write_map()
    make()
    rasterio.shutil.copy("d.tif", "plain.tif", driver="GTiff")
    assert set(broken("--density", "plain.tif")) == {"format_faults"}
    edit_cells(lambda cells: cells.__setitem__((5, 5), -1))
    assert "bad_cells" in broken(*DENSITY)


@pytest.mark.parametrize(
    "options",
    [
        ("--missing", "drop"),
        ("--missing", "zero"),
        ("--km2-per-count", 3),
        ("--min-share", 0.2),
        ("--zero-area", 0.3),
        ("--where", "name <> 'F'"),
    ],
    ids=str,
)
def test_exceptions_are_learnt_from_the_report(write_map, make, broken, options):
    write_map(pop=[100, 0, None, 300, 120, 150])
    make(*options)
    assert broken(*CARTOGRAM, *DENSITY, *REPORT) == {}
    assert broken(*CARTOGRAM, *DENSITY)


def test_a_typed_tolerance_outranks_the_report(write_map, make, broken):
    write_map()
    make("--tolerance", 0.3)
    assert broken(*CARTOGRAM, *REPORT) == {}
    assert "area_error" in broken(*CARTOGRAM, *REPORT, "--tolerance", 1e-3)


def test_the_plane_is_learnt_from_the_report(cli, write_map, broken):
    write_map(shapes=squares(6, 0, 40, 10), crs=None)
    cli("run", *MAP, "--grid", 32, "--work-crs", "EPSG:3857", *CARTOGRAM, *REPORT)
    assert broken(*CARTOGRAM, *REPORT) == {}
    assert "area_error" in broken(*CARTOGRAM)


def test_a_cartogram_cut_at_the_antimeridian_passes(write_map, make, broken):
    write_map(shapes=squares(6, 179.2, -18, 0.5), crs=None)
    make()
    assert broken(*CARTOGRAM, *DENSITY) == {}


def test_insets_pass(write_map, make, broken):
    shapes = squares(3, 15, 45, 0.5) + squares(3, -61, 14, 0.4)
    write_map(shapes=shapes, crs=None, pop=[100, 0, None, 300, 120, 150], part=[*"aaabbb"])
    make("--inset-by", "part", "--res", 20_000)
    assert broken(*CARTOGRAM, *DENSITY, *REPORT) == {}


@pytest.mark.parametrize("suffix", [".gpkg", ".fgb", ".shp"])
def test_other_formats_are_held_to_what_they_can_hold(write_map, make, broken, suffix):
    write_map(pop=[1, 2, 3], a_very_long_name=[0.1, 2, None], nested=[[1], {"a": 2}, ""], flag=[True] * 3)
    make("--cartogram", f"c{suffix}")
    assert broken("--cartogram", f"c{suffix}") == {}
    edit_features(lambda features: features[1]["properties"].update(a_very_long_name=3), "map.geojson")
    assert broken("--cartogram", f"c{suffix}") == {"properties_changed": ["B (feature 2)"]}


def test_each_column_is_checked_against_its_own_band_and_cartogram(write_map, make, broken):
    write_map(later=COUNTS[::-1], pop=COUNTS)
    make("-c", "later")
    assert broken("-c", "later", *CARTOGRAM, *DENSITY) == {}
    write_map(later=COUNTS, pop=COUNTS)
    assert broken(*DENSITY) == {}
    assert "mass_error" in broken("-c", "later", *DENSITY)


def test_a_window_is_judged_on_the_units_inside_it(cli, write_map, make, broken):
    write_map()
    make("--bounds", WEST, SOUTH, WEST + 1.5 * SIDE, SOUTH + 2 * SIDE)
    assert "4 units reaching beyond" in cli("verify", *MAP, *DENSITY).stdout
    edit_cells(lambda cells: cells.__imul__(np.float32(2)))
    assert sorted(broken(*DENSITY)["mass_error"]) == ["A (feature 1)", "D (feature 4)"]


@pytest.mark.parametrize("units", ["per-km2", "count"])
@pytest.mark.parametrize(
    ("crs", "place"),
    [
        ("EPSG:4326", (0.02, 0, 14.91, 0, -0.02, 46.11)),
        ("EPSG:3857", (2500, 0, 1_660_000, 0, -2500, 5_790_000)),
        ("EPSG:32633", (1500, 0, 495_000, 0, -1500, 5_100_000)),
    ],
)
def test_the_grid_of_another_raster(write_map, make, broken, crs, place, units):
    write_map(crs=None)
    profile = {"width": 90, "height": 90, "count": 1, "dtype": "uint8", "transform": rasterio.Affine(*place)}
    rasterio.open("like.tif", "w", crs=crs, **profile).close()
    make("--like", "like.tif", "--units", units)
    assert broken(*CARTOGRAM, *DENSITY) == {}
    edit_cells(lambda cells: cells.__imul__(np.float32(1.00001)))
    assert "total_error" in broken(*DENSITY)


def test_units_too_small_for_the_grid_are_noted_and_no_fault(cli, write_map, make):
    write_map(shapes=squares(6, WEST + 1000, SOUTH + 1000, 500))
    make("--res", 5000)
    assert "Too small for the grid" in cli("verify", *MAP, *DENSITY).stdout


@pytest.mark.parametrize(
    ("options", "status", "words"),
    [
        ((), 2, "nothing to verify"),
        (("--density", "absent.tif"), 1, "does not exist"),
        (("--density", "map.geojson"), 1, "not a GeoTIFF"),
        (("--cartogram", "map.geojson", "--report", "map.geojson"), 1, "not a report"),
    ],
)
def test_a_wrong_file_is_one_line(cli, write_map, options, status, words):
    write_map()
    (message,) = cli("verify", *MAP, *options, "-q", status=status).stderr.splitlines()
    assert words in message
