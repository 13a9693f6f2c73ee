"""TopoJSON, SVG, GeoParquet, KML and GeoJSON sequences, each read back by a reader that is not ours."""

import json
import re
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import geopandas
import numpy as np
import pyproj
import pytest
import shapely

from pycnocli.errors import Notices
from pycnocli.files.vector.layer import Layer
from pycnocli.files.vector.write import write_layer
from pycnocli.files.vector.write.rounding import rounded
from tests.conftest import COUNTS, CRS, SOUTH, WEST, squares

ROOT = Path(__file__).parents[4]
SVG, KML = "{http://www.w3.org/2000/svg}", "{http://www.opengis.net/kml/2.2}"
FORMATS = ("topojson", "parquet", "kml", "geojsonl", "geojsons")
SHARES = np.divide(COUNTS, sum(COUNTS))
NAMES = ["<script>alert(1)</script>", 'a "b" & c', "]]>", "two\nlines", "東京", "東京"]
# Three bands round the globe, the last with a hole, and an island in it.
ISLAND = shapely.box(0, 30, 20, 40)
WORLD = [
    shapely.box(-180, -90, 180, -60),
    shapely.box(-170, -20, 175, 20),
    shapely.box(-170, 20, 175, 60) - ISLAND,
    ISLAND,
]
WORLD_COUNTS = [60, 300, 200, 20]


@pytest.fixture
def run(cli):
    def run(output, *options, status=0):
        quick = ("--grid", 32, "--cartogram", output)
        return cli("run", "map.geojson", "-c", "pop", *quick, *options, status=status)

    return run


def read(path):
    return geopandas.read_parquet(path) if path.endswith("parquet") else geopandas.read_file(path)


def paths(name):
    return list(ElementTree.parse(name).iter(f"{SVG}path"))


def drawn_area(path):
    """By the shoelace formula, with holes counted against their shells."""
    rings = [
        np.array(re.findall(r"[-\d.e]+", ring), float).reshape(-1, 2) for ring in path.get("d").split("Z")
    ]
    return abs(sum(x @ np.roll(y, 1) - y @ np.roll(x, 1) for x, y in (ring.T for ring in rings))) / 2


@pytest.mark.parametrize("crs", [CRS, None])
@pytest.mark.parametrize("form", FORMATS)
def test_areas_and_columns_come_back(run, write_map, form, crs):
    write_map(crs=crs, pop=COUNTS, note=["a", None, "c", "d", "e", "f"])
    run(f"out.{form}")
    frame = read(f"out.{form}")
    frame = frame.set_crs(4326) if frame.crs is None else frame
    areas = frame.to_crs(CRS).area
    np.testing.assert_allclose(areas / areas.sum(), SHARES, rtol=1e-3)
    assert frame["pop"].tolist() == list(COUNTS) and frame["note"].isna().tolist() == [0, 1, 0, 0, 0, 0]
    assert frame.is_valid.all() and shapely.coverage_is_valid(frame.geometry.values)
    assert frame.crs.is_geographic == (crs is None or form in ("kml", "geojsonl", "geojsons"))


def test_sequences_have_a_feature_to_a_line(run, write_map):
    write_map(crs=None)
    for form, start in (("geojsonl", b"{"), ("geojsons", b"\x1e{")):
        run(f"out.{form}")
        *lines, end = Path(f"out.{form}").read_bytes().split(b"\n")
        assert len(lines) == 6 and not end and all(line.startswith(start) for line in lines)


@pytest.mark.parametrize(
    ("form", "crs", "words"), [("kml", "work", "always in WGS 84"), ("svg", "EPSG:4326", "plane")]
)
def test_a_crs_that_the_format_cannot_hold_is_refused(run, write_map, form, crs, words):
    write_map()
    assert words in run(f"out.{form}", "--dst-crs", crs, status=2).stderr


def test_topojson_holds_each_border_once_and_shells_clockwise(run, write_map):
    write_map()
    run("out.topojson")
    topology = json.loads(Path("out.topojson").read_text())
    uses = [arc for each in topology["objects"]["out"]["geometries"] for arc in each["arcs"][0][0]]
    assert len(set(uses)) == len(uses)
    assert sum(~arc in uses for arc in uses) == 2 * 7  # three by two squares share seven sides
    assert not any(shape.geoms[0].exterior.is_ccw for shape in read("out.topojson").geometry)
    assert max(abs(step) for arc in topology["arcs"] for point in arc for step in point) < 2**31


def areas_in_d3(path):
    if not (shutil.which("node") and (ROOT / "node_modules" / "d3-geo").exists()):
        pytest.skip("d3-geo is not installed; run 'npm install'")
    script = Path(__file__).with_name("measure_with_d3.mjs")
    return np.array(json.loads(subprocess.check_output(["node", script, path])))


def test_d3_does_not_take_a_sliver_for_the_rest_of_the_globe(folder):
    # The great circle from 0° to 10° along 80°N passes north of the third corner.
    shapes = np.array([shapely.Polygon([(0, 80), (10, 80), (5, 80.001)]), shapely.box(0, 0, 1, 1)])
    layer = Layer("made", shapes, pyproj.CRS(4326), [{"properties": {}}] * 2)
    write_layer(layer, folder / "a.topojson", "a.topojson", Notices())
    assert areas_in_d3("a.topojson").max() == pytest.approx(np.radians(1) ** 2, rel=1e-3)


def test_d3_draws_a_world_the_right_way_out(run, write_map):
    write_map(shapes=shapely.segmentize(WORLD, 2), crs=None, pop=WORLD_COUNTS)
    run("out.topojson")
    areas = areas_in_d3("out.topojson")
    # A sphere's areas are up to 0.9% off the ellipsoid's. A ring the wrong way out would be the rest of it.
    np.testing.assert_allclose(areas / areas.sum(), np.divide(WORLD_COUNTS, sum(WORLD_COUNTS)), rtol=0.015)
    assert areas.sum() < 4 * np.pi


@pytest.mark.parametrize("tolerance", [1e-3, 1e-8])
def test_an_svg_has_a_path_for_each_feature_with_its_area(run, write_map, tolerance):
    write_map(
        shapes=[*squares(6, 15, 45, 0.5), None],
        crs=None,
        pop=[*COUNTS, 0],
        id=["01", "a b", "a b", 4, None, "é", 7],
    )
    run("out.svg", "--tolerance", tolerance)
    found = paths("out.svg")
    areas = np.array([drawn_area(path) for path in found[:6]])
    np.testing.assert_allclose(areas / areas.sum(), SHARES, rtol=tolerance)
    assert [path.get("id") for path in found] == ["id-01", "a_b", "a_b-3", "id-4", "E", "é", "id-7"]
    assert found[0].get("data-id") == "01" and found[6].get("d") == ""
    assert [path.get("data-name") for path in found] == list("ABCDEFG")


def test_the_svg_of_a_world_is_in_equal_earth(run, write_map):
    write_map(shapes=shapely.segmentize(WORLD, 2), crs=None, pop=WORLD_COUNTS)
    run("out.svg")
    root, areas = ElementTree.parse("out.svg").getroot(), np.array(list(map(drawn_area, paths("out.svg"))))
    np.testing.assert_allclose(areas / areas.sum(), np.divide(WORLD_COUNTS, sum(WORLD_COUNTS)), rtol=1e-3)
    land = geopandas.GeoSeries(shapely.segmentize(WORLD, 0.1), crs=4326).to_crs(8857).area.sum()
    assert root.get("data-crs") == "EPSG:8857"
    assert areas.sum() / float(root.get("data-scale")) ** 2 == pytest.approx(land, rel=1e-3)


def test_names_and_titles_stay_text_and_colours_are_kept(run, write_map):
    write_map(name=NAMES, pop=COUNTS, ink=["#1b9e77"] * 5 + ["red"])
    for form in ("svg", "kml"):
        run(f"out.{form}", "--title", "<b>\x01", "--label-by", "name", "--color-by", "ink")
    assert [each.text for each in ElementTree.parse("out.svg").iter(f"{SVG}title")] == [r"<b>\x01", *NAMES]
    assert [each.text for each in ElementTree.parse("out.kml").iter(f"{KML}name")] == [r"<b>\x01", *NAMES]
    assert [path.get("fill") for path in paths("out.svg")] == ["#1b9e77"] * 5 + ["#ff0000"]
    assert "<color>cc779e1b</color>" in Path("out.kml").read_text(encoding="utf-8")


@pytest.mark.parametrize("form", FORMATS)
def test_any_geometry_survives(folder, form):
    ring, line = shapely.box(0, 0, 4, 4) - shapely.box(1, 1, 2, 2), shapely.LineString([(0, 0), (1, 5)])
    shapes = [ring, ring, shapely.box(3, 3, 6, 6), line, shapely.Point(1.5, 2.25), None]
    shapes += [shapely.multipoints([(7, 1), (8, 1)]), shapely.MultiLineString([line, [(8, 8), (9, 9)]])]
    records = [{"properties": {"k": k}} for k in range(len(shapes))]
    write_layer(
        Layer("made", np.array(shapes), pyproj.CRS(4326), records),
        folder / f"a.{form}",
        f"a.{form}",
        Notices(),
    )
    frame = read(f"a.{form}")
    assert len(frame) >= 7  # GDAL skips a TopoJSON object that has no geometry
    for k, shape in zip(frame["k"], frame.geometry, strict=True):
        assert shape is None if shapes[k] is None else shape.equals(shapes[k])


def test_rounding_stops_short_of_harm():
    plain = np.array([shapely.box(0, 0, 1.0000001, 1)])
    assert rounded(plain, [10, 1000], 1e-3)[1] == 10
    assert rounded(plain, [10, 1000], 1e-6)[1] is None
    notched = np.array([shapely.Polygon([(0, 0), (2000, 0), (2000, 1e6), (1000, 0.004), (0, 1e6)])])
    assert rounded(notched, [10, 1000], 1e-3)[1] == 1000


def test_a_warped_svg_lines_up_with_the_cartogram(cli, run, write_map):
    write_map()
    run("out.svg", "--save-transform", "t.zip")
    write_map("towns.geojson", shapes=list(shapely.centroid(squares(6))))
    cli("warp", "t.zip", "towns.geojson", "towns.svg")
    towns = [np.array(re.findall(r"[-\d.]+", each.get("d"))[:2], float) for each in paths("towns.svg")]
    for unit, town in zip(paths("out.svg"), towns, strict=True):
        outline = np.array(re.findall(r"[-\d.]+", unit.get("d")), float).reshape(-1, 2)
        assert shapely.contains_xy(shapely.Polygon(outline), *town)
    assert towns[3][1] < towns[0][1] and towns[0][0] < towns[1][0]  # north is up


def test_zones_are_put_in_the_crs_that_the_format_needs(cli, write_map):
    write_map()
    write_map("zones.geojson", shapes=[shapely.box(WEST, SOUTH, WEST + 30_000, SOUTH + 10_000)], zone=[1])
    cli(
        "aggregate",
        "map.geojson",
        "zones.geojson",
        "zones.kml",
        "-c",
        "pop",
        "--res",
        1000,
        "--method",
        "plateau",
    )
    assert read("zones.kml").to_crs(CRS).area[0] == pytest.approx(3e8, rel=1e-6)
    write_map(
        "bands.geojson", shapes=[shapely.box(0, 0, 30, 30), shapely.box(0, 30, 30, 90)], crs=None, zone=[1, 2]
    )
    cli(
        "aggregate",
        "map.geojson",
        "bands.geojson",
        "bands.svg",
        "-c",
        "pop",
        "--res",
        1000,
        "--method",
        "plateau",
    )
    south, north = map(drawn_area, paths("bands.svg"))
    assert south == pytest.approx(north, rel=0.01)  # sin 30° is a half


@pytest.mark.parametrize("form", FORMATS)
def test_verify_reads_each_format_and_sees_a_changed_cell(cli, run, write_map, form):
    columns = {"pop": COUNTS, "id": list("uvwxyz"), "is": [True, False, None] * 2, "big": [2**60 + 1] * 6}
    write_map(crs=None, note=["a", None, "", " d", "<e>", "2020-01-02"], **columns)
    run(f"out.{form}")
    cli("verify", "map.geojson", "-c", "pop", "--cartogram", f"out.{form}")
    write_map(crs=None, note=["b", None, "", " d", "<e>", "2020-01-02"], **columns)
    said = cli("verify", "map.geojson", "-c", "pop", "--cartogram", f"out.{form}", status=3).stderr
    assert "properties_changed 1 > 0" in said
