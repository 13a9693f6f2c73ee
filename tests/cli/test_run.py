"""`pycnocli run` and its options. Areas are measured by GEOS, and masses by exactextract."""

from __future__ import annotations

import json
from pathlib import Path

import geopandas as gpd
import numpy as np
import pyproj
import pytest
import rasterio
import shapely
from exactextract import exact_extract

from tests.conftest import COUNTS, CRS, SIDE, SOUTH, WEST, squares

FAST = ("-c", "pop", "--grid", 32, "--res", 700)
BOTH = ("--cartogram", "c.geojson", "--density", "d.tif")
SQUARE_KM2 = 100


def km2(path: str = "c.geojson") -> np.ndarray:
    return gpd.read_file(path).area.to_numpy() / 1e6


def shares(values) -> np.ndarray:
    return np.asarray(values) / np.sum(values)


def masses(source: Path, path: str = "d.tif") -> np.ndarray:
    with rasterio.open(path) as raster:
        sums = exact_extract(raster, gpd.read_file(source), "sum", output="pandas").to_numpy()
        return sums.squeeze() * raster.res[0] ** 2 / 1e6


def names(folder: Path) -> list[str]:
    return sorted(path.name for path in folder.iterdir())


def test_both_outputs_go_to_the_current_folder_by_default(cli, write_map, folder):
    source = write_map()
    result = cli("run", source, *FAST)
    assert names(folder) == ["map.geojson", "map_cartogram.geojson", "map_density.tif"]
    np.testing.assert_allclose(km2("map_cartogram.geojson"), shares(COUNTS) * 6 * SQUARE_KM2, rtol=1e-3)
    np.testing.assert_allclose(masses(source, "map_density.tif"), COUNTS, rtol=1e-6)
    assert result.stdout == ""
    for words in ("6 units", "pass", "worst area error", "worst mass error", "Wrote map_density.tif"):
        assert words in result.stderr
    assert "\r" not in result.stderr


def test_quiet_hides_warnings_and_verbose_shows_each_pass(cli, write_map):
    source = write_map(pop=[1, 5, None])
    assert cli("run", source, *FAST, "-q").stderr == ""
    result = cli("run", source, *FAST, "-v", "--report", "-")
    passes = [line for line in result.stderr.splitlines() if line.startswith("pass")]
    assert len(passes) == json.loads(result.stdout)["iterations"] > 0
    assert "Warning: column 'pop' has no value for 1 feature: C" in result.stderr


def test_the_report_has_what_the_files_measure(cli, write_map):
    report = json.loads(
        cli(
            "run", write_map(), *FAST, "--cartogram", "c.geojson", "--report", "-", "--tolerance", 0.01
        ).stdout
    )
    assert (report["units"], report["converged"], report["warnings"]) == (6, True, [])
    assert report["max_area_error"] == pytest.approx(np.abs(shares(km2()) / shares(COUNTS) - 1).max())
    assert report["max_mass_error"] is None
    assert report["options"]["tolerance"] == 0.01
    assert pyproj.CRS(report["crs"]) == CRS
    units = report["columns"]["pop"]["units"]
    assert [unit["cartogram_area_km2"] for unit in units] == pytest.approx(km2())


def test_a_pipe_gives_the_bytes_that_files_give(cli, write_map, folder):
    source = write_map()
    piped = cli("run", "-", *FAST, "--cartogram", "-", stdin=source.read_bytes()).stdout_bytes
    assert names(folder) == ["map.geojson"]
    cli("run", source, *FAST, "--cartogram", "c.geojson")
    assert piped == Path("c.geojson").read_bytes()


def test_each_file_is_the_same_alone_and_at_any_number_of_threads(cli, write_map):
    # Enough vertices and cells for the work to be split.
    source = write_map(shapes=shapely.segmentize(squares(6, 15, 45, 0.5), 0.001), crs=None)
    run = ("run", source, "-c", "pop", "--grid", 64, "--res", 500)
    cli(*run, *BOTH, "--threads", 1)
    cli(*run, "--cartogram", "alone.geojson", "--threads", 3)
    cli(*run, "--density", "alone.tif", "--threads", 4)
    assert Path("alone.geojson").read_bytes() == Path("c.geojson").read_bytes()
    assert Path("alone.tif").read_bytes() == Path("d.tif").read_bytes()


@pytest.mark.parametrize(
    "options",
    [
        ("--tolerance", 0.2),
        ("--max-iterations", 1, "--best-effort"),
        ("--zero-area", 0.3),
        ("--min-share", 0.2),
        ("--simplify", 500),
        ("--km2-per-count", 2),
        ("--dst-crs", "EPSG:4326"),
    ],
    ids=lambda options: options[0],
)
def test_cartogram_options_leave_the_raster_as_it_is(cli, write_map, options):
    source = write_map(pop=[100, 0, 80, 300, 120, 150])
    cli("run", source, *FAST, "--density", "plain.tif")
    cli("run", source, *FAST, *BOTH, *options)
    assert Path("d.tif").read_bytes() == Path("plain.tif").read_bytes()


def test_a_missed_tolerance_writes_only_the_report(cli, write_map, folder):
    result = cli("run", write_map(), *FAST, *BOTH, "--report", "r.json", "--max-iterations", 1, status=3)
    assert names(folder) == ["map.geojson", "r.json"]
    report = json.loads(Path("r.json").read_text())
    assert report["converged"] is False
    worst = max(report["columns"]["pop"]["units"], key=lambda unit: abs(unit["area_error"]))
    assert worst["label"] in result.stderr
    assert "--max-iterations" in result.stderr


def test_best_effort_writes_a_valid_cartogram_and_says_that_it_misses(cli, write_map):
    result = cli("run", write_map(), *FAST, *BOTH, "--max-iterations", 1, "--best-effort")
    assert "misses --tolerance" in result.stderr
    assert shapely.coverage_is_valid(gpd.read_file("c.geojson").geometry)
    assert np.abs(shares(km2()) / shares(COUNTS) - 1).max() > 1e-3


@pytest.mark.parametrize(
    ("missing", "areas"), [("keep", [50, 100, 150]), ("zero", [74.75, 1, 224.25]), ("drop", [50, 150])]
)
def test_missing(cli, write_map, missing, areas):
    cli("run", write_map(pop=[10, None, 30]), *FAST, *BOTH, "--missing", missing)
    np.testing.assert_allclose(km2(), areas, atol=1)
    with rasterio.open("d.tif") as raster:
        (middle,) = next(raster.sample([(WEST + 1.5 * SIDE, SOUTH + SIDE / 2)]))
        assert middle == (0 if missing == "zero" else raster.nodata)


def test_missing_error_names_the_feature(cli, write_map):
    result = cli("run", write_map(pop=[10, None, 30]), *FAST, "--missing", "error", status=1)
    assert "B (feature 2)" in result.stderr


def test_strict_refuses_what_is_otherwise_repaired(cli, write_map):
    first, second = squares(2)
    corners = shapely.get_coordinates(second)
    source = write_map(shapes=[first, shapely.Polygon(corners[[0, 1, 3, 2]])])
    assert "--strict" in cli("run", source, *FAST, "--strict", status=1).stderr
    assert "Warning: invalid polygons in 1 unit" in cli("run", source, *FAST).stderr


def test_min_share_raises_a_value_for_the_cartogram_only(cli, write_map):
    source = write_map(pop=[1, 499, 500])
    result = cli("run", source, *FAST, *BOTH, "--min-share", 0.1)
    assert "A (feature 1)" in result.stderr
    np.testing.assert_allclose(shares(km2()), shares([100, 499, 500]), rtol=1e-3)
    np.testing.assert_allclose(masses(source), [1, 499, 500], rtol=1e-6)
    assert gpd.read_file("c.geojson")["pop"].tolist() == [1, 499, 500]


@pytest.mark.parametrize("share", [0.01, 0.3])
def test_zero_area(cli, write_map, share):
    cli("run", write_map(pop=[10, 0, 30]), *FAST, *BOTH, "--zero-area", share)
    assert share / 2 < km2()[1] / SQUARE_KM2 < share * 2


@pytest.mark.parametrize("wanted", [None, "EPSG:32633", "work"])
def test_dst_crs(cli, write_map, wanted):
    cli("run", write_map(crs=None), *FAST, *BOTH, *(("--dst-crs", wanted) if wanted else ()))
    with rasterio.open("d.tif") as raster:
        plane = pyproj.CRS(raster.crs)
    drawn = gpd.read_file("c.geojson")
    assert drawn.crs.equals(plane if wanted == "work" else wanted or "EPSG:4326")
    np.testing.assert_allclose(shares(drawn.to_crs(plane).area), shares(COUNTS), rtol=1e-3)


def test_work_crs_makes_areas_right_on_a_web_map_but_has_no_density(cli, write_map):
    run = ("run", write_map(shapes=squares(6, 0, 40, 10), crs=None), "-c", "pop", "--grid", 32)
    cli(*run, "--work-crs", "EPSG:3857", "--cartogram", "c.geojson")
    np.testing.assert_allclose(
        shares(gpd.read_file("c.geojson").to_crs(3857).area), shares(COUNTS), rtol=1e-3
    )
    assert "area-true" in cli(*run, "--work-crs", "EPSG:3857", status=2).stderr


def test_simplify_keeps_borders_shared_and_the_tolerance(cli, write_map):
    def wavy(xy: np.ndarray) -> np.ndarray:
        return np.round(xy) + 20 * np.sin(np.round(xy[:, ::-1]) / 100)

    source = write_map(shapes=shapely.transform(shapely.segmentize(squares(6), 50), wavy))
    cli("run", source, *FAST, *BOTH, "--simplify", 100)
    before, after = gpd.read_file(source).geometry, gpd.read_file("c.geojson").geometry
    assert after.count_coordinates().sum() < before.count_coordinates().sum() / 2
    assert shapely.coverage_is_valid(after)
    assert not after.union_all().interiors
    np.testing.assert_allclose(shares(km2()), shares(COUNTS), rtol=1e-3)


def test_several_columns_share_a_scale_and_a_raster(cli, write_map):
    later = [300, 250, 200, 900, 120, 400]
    source = write_map(pop=COUNTS, later=later)
    cli("run", source, *FAST, "-c", "later", *BOTH, "--km2-per-count", 0.5)
    np.testing.assert_allclose(km2("c_pop.geojson"), np.multiply(COUNTS, 0.5), rtol=1e-3)
    np.testing.assert_allclose(km2("c_later.geojson"), np.multiply(later, 0.5), rtol=1e-3)
    np.testing.assert_allclose(masses(source).T, [COUNTS, later], rtol=1e-6)


def test_a_joined_column_is_added_to_the_cartogram(cli, write_map):
    Path("t.csv").write_text("place;pop\nC;30\nA;10\nB;20\n")
    cli("run", write_map(other=[1, 1, 1]), *FAST, *BOTH, "--table", "t.csv", "--join", "name=place")
    assert gpd.read_file("c.geojson")["pop"].tolist() == [10, 20, 30]
    np.testing.assert_allclose(km2(), [50, 100, 150], rtol=2e-3)


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("absent.geojson -c pop", 1, "absent.geojson does not exist"),
        ("map.geojson -c people", 1, "numeric columns: pop, loss"),
        ("map.geojson -c loss", 1, "-4 in B"),
        ("map.geojson -c name", 1, "'name'"),
        ("map.geojson -c pop --res 0.001", 1, "--res"),
        ("map.geojson -c pop --density nowhere/d.tif", 1, "no folder nowhere"),
        ("map.geojson -c pop --cartogram ./map.geojson", 1, "would replace the input"),
        ("map.geojson -c pop --cartogram a --density a", 2, "its own path"),
        ("map.geojson -c pop --cartogram - --report -", 2, "standard output"),
        ("map.geojson -c pop -c loss --cartogram -", 2, "several columns"),
        ("map.geojson -c pop --density -", 2, "standard output"),
        ("- -c pop", 2, "--cartogram or --density"),
        ("map.geojson -c pop --tolerance nan", 2, "--tolerance"),
        ("map.geojson -c pop --dst-crs nonsense", 2, "--dst-crs"),
        ("map.geojson -c pop --work-crs nonsense", 2, "--work-crs"),
        ("map.geojson -c pop --work-crs EPSG:4326", 2, "--work-crs"),
        ("map.geojson -c pop --co COMPRESS", 2, "NAME=VALUE"),
        ("map.geojson -c pop --co COMPRESS=NONSENSE", 2, "--co"),
        ("map.geojson -c pop --co NONSENSE=YES", 2, "--co"),
        ("map.geojson -c pop --plot map.bmp", 2, ".png"),
    ],
)
def test_a_mistake_is_one_line_before_the_solve(cli, write_map, folder, monkeypatch, line, status, words):
    monkeypatch.setattr("pycnocli.pipeline.compute.make_cartogram", lambda *_: pytest.fail("began to solve"))
    write_map(pop=[1, 2, 3], loss=[1, -4, 3])
    (message,) = cli("run", *line.split(), "-q", status=status).stderr.splitlines()
    assert message.startswith("Error: ")
    assert words in message
    assert names(folder) == ["map.geojson"]


def test_running_out_of_memory_is_one_line(cli, write_map, monkeypatch):
    monkeypatch.setattr("pycnocli.pipeline.run.compute", lambda *_: bytearray(2**62))
    assert cli("run", write_map(), *FAST, status=1).stderr.startswith("Error: out of memory")


def test_text_from_the_file_cannot_drive_the_terminal(cli, write_map):
    source = write_map(pop=[1, None, 2], name=["a", "\x1b]0;title\x07\nb", "c"])
    stderr = cli("run", source, *FAST).stderr
    assert r"\x1b]0;title\x07\nb" in stderr
    assert "\x1b" not in stderr


def test_a_density_made_beside_the_cartogram_has_the_same_bytes_and_warnings(cli, write_map):
    counts = [10 + k * 7 % 5 for k in range(120)]
    path = write_map(shapes=squares(120, across=12), pop=counts, name=[f"unit {k}" for k in range(120)])
    results = []
    for number in (1, 2):
        said = cli("run", path, "-c", "pop", "--grid", 64, "--res", 35_000, "--threads", number).stderr
        warnings = [line for line in said.splitlines() if line.startswith("Warning")]
        results.append(
            (warnings, *(Path(f"map_{name}").read_bytes() for name in ("cartogram.geojson", "density.tif")))
        )
    assert "cannot be honoured one by one" in results[0][0][-1]
    assert results[0] == results[1]
