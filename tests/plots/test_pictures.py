"""--plot and --plot-steps through the command line. An SVG's text and paths can be read back."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
import shapely
from matplotlib.image import imread

from pycnocli.plots.colours import ZERO
from pycnocli.plots.layout import arrange
from pycnocli.plots.page import PIXEL
from tests.conftest import COUNTS, SOUTH, WEST, squares

SVG = "{http://www.w3.org/2000/svg}"
QUICK = ("--grid", "32", "--res", "1000", "--tolerance", "0.01", "--cartogram", "out.geojson", "-q")


@pytest.fixture
def run(cli):
    return lambda *options, column="pop": cli("run", "map.geojson", "-c", column, *QUICK, *options)


def texts(path):
    return [element.text for element in ElementTree.parse(path).iter(f"{SVG}text")]


def filled(path):
    """The fill and the polygon of each filled path that has one ring."""
    for element in ElementTree.parse(path).iter(f"{SVG}path"):
        fill, steps = re.search(r"fill: (#\w+)", element.get("style", "")), element.get("d")
        points = np.array(re.findall(r"-?[\d.]+", steps), float).reshape(-1, 2)
        if fill and steps.count("M") == 1 and len(points) > 3:
            yield fill[1], shapely.Polygon(points)


@pytest.mark.parametrize(("form", "magic"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("PDF", b"%PDF")])
def test_each_format_is_the_same_whatever_the_date_and_the_settings(
    run, write_map, folder, monkeypatch, form, magic
):
    write_map(pop=[100, 0, None, 300, 120, 150])
    run("--plot", f"a.{form}", "--plot-steps", f"a_steps.{form}")
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "86400")
    with matplotlib.rc_context({"savefig.bbox": "tight", "text.usetex": True, "figure.facecolor": "red"}):
        run("--plot", f"b.{form}", "--plot-steps", f"b_steps.{form}")
        assert matplotlib.rcParams["text.usetex"]
    for name in ("", "_steps"):
        first, second = ((folder / f"{each}{name}.{form}").read_bytes() for each in "ab")
        assert first.startswith(magic) and first == second


@pytest.mark.parametrize("options", [(), ("--km2-per-count", 0.01)])
def test_the_square_and_the_scale_bar_measure_the_maps(run, write_map, options):
    write_map()
    run("--plot", "plot.svg", *options)
    words, shapes = texts("plot.svg"), list(filled("plot.svg"))
    assert {"Colour shows the count per km²", "1,000 in 6 units, a mean of 1.67 per km²", *"ABCDEF"} <= set(
        words
    )
    (amount,) = (
        float(match[1]) for word in words if (match := re.fullmatch(r"This area stands for (\S+)", word))
    )
    (square,) = (shape for fill, shape in shapes if fill == "#f0f0f0")
    units = [shape for fill, shape in shapes if fill not in ("#f0f0f0", "#ffffff")]
    counts = sorted(amount * shape.area / square.area for shape in units[6:])
    assert counts == pytest.approx(sorted(COUNTS), rel=0.015)

    km = next(float(word.split()[0]) for word in words if word.endswith(" km"))
    bar = next(
        path for path in ElementTree.parse("plot.svg").iter(f"{SVG}path") if "0.7;" in path.get("style")
    )
    length = np.ptp(np.array(re.findall(r"[\d.]+", bar.get("d")), float)[::2])
    assert km / length * units[0].area ** 0.5 == pytest.approx(10, rel=1e-3)


def test_the_choropleth_and_the_raster_share_their_colours(run, write_map):
    write_map(pop=[100, 0, 80, 300, 120, 150])
    run("--plot", "plot.png", "--method", "plateau")
    pixels, layout = imread("plot.png"), arrange([1.5] * 3, 1.5)
    x, y = np.meshgrid((np.arange(3) + 0.25) / 3, (np.arange(2)[::-1] + 0.25) / 2)
    choropleth, raster = (
        pixels[
            ((box.top + y * box.height) / PIXEL).astype(int), ((box.left + x * box.width) / PIXEL).astype(int)
        ]
        for box in layout.maps[:2]
    )
    assert np.abs(choropleth - raster).max() < 0.02
    assert choropleth[0, 1] == pytest.approx(ZERO, abs=0.01)
    assert np.argsort(-choropleth.sum(axis=2).ravel()[[0, 2, 3, 4, 5]]).tolist() == [1, 0, 3, 4, 2]


def test_counts_per_cell_are_drawn_per_km2(run, write_map):
    write_map(shapes=squares(6, WEST + 300, SOUTH + 700))
    run("--plot", "density.png")
    run("--plot", "count.png", "--units", "count")
    assert np.abs(imread("density.png") - imread("count.png")).max() < 0.02


def test_zeros_nulls_windows_and_the_outside_are_explained(run, write_map):
    write_map(pop=[100, 0, None, None, 120, 150])
    run("--plot", "plot.svg", "--outside", "mean", "--bounds", WEST, SOUTH, WEST + 8000, SOUTH + 8000)
    words = texts("plot.svg")
    assert {"Zero (1 unit)", "No value (2 units)", "Smooth density, in the frame"} <= set(words)
    assert any(word.endswith("mean outside") for word in words)


def test_insets_are_framed_and_named(run, write_map):
    shapes = [*squares(5), *squares(1, WEST + 900_000)]
    write_map(shapes=shapes, pop=COUNTS, part=["Main"] * 5 + ["Isle"])
    run("--plot", "plot.svg", "--plot-steps", "steps.svg", "--inset-by", "part")
    assert "Isle" in texts("plot.svg")
    assert "pop, pass by pass: Main" in texts("steps.svg")


@pytest.mark.filterwarnings("error")
def test_names_stay_text_in_any_script(run, write_map):
    names, column = [r"$\frac{$", "東京", "مصر", "<b>&\x1b", "กรุงเทพ", "\U0010fffd\uffff"], "人口 $x^$"
    write_map(**{"name": names, column: COUNTS})
    for form in ("png", "pdf", "svg"):
        run("--plot", f"plot.{form}", "--report", "r.json", column=column)
        warnings = json.loads(Path("r.json").read_text())["warnings"]
        # No font has a letter of the last private plane.
        assert [each.startswith("no installed font") for each in warnings] == [True] * (form != "svg")
    assert {column, r"$\frac{$", "東京", r"<b>&\x1b"} <= set(texts("plot.svg"))


def test_each_column_has_its_pictures(run, write_map):
    write_map(pop=COUNTS, even=[5] * 6)
    run("-c", "even", "--plot", "plot.svg", "--plot-steps", "steps.svg")
    assert "pop" in texts("plot_pop.svg") and "even" in texts("plot_even.svg")
    assert {"Pass 1", "before the blur", "after the blur"} <= set(texts("steps_pop.svg"))
    # The third square has 80 of 1,000 on a sixth of the area, so it is 108% too large.
    assert any(word.startswith("Worst area error 110%") for word in texts("steps_pop.svg"))
    assert any(word.startswith("No pass was taken") for word in texts("steps_even.svg"))


def test_a_title_names_and_colours_can_come_from_the_table(run, write_map):
    write_map()
    rows = [f"{key},Town {key},{'Left' if key < 'C' else 'Right'}" for key in "ABCDEF"]
    Path("t.csv").write_text("\n".join(["name,town,party", *rows]))
    words = ("--color-by", "party", "--label-by", "town", "--title", "Seats", "--panels", "cartogram")
    run("--plot", "plot.svg", "--table", "t.csv", "--join", "name", *words)
    found = set(texts("plot.svg"))
    assert {"Seats", "Town A", "Left", "Right", "Colour shows the category in “party”", "Cartogram"} <= found
    assert not {"Choropleth", "Smooth density", "Colour shows the count per km²"} & found


def test_a_cartogram_alone_needs_no_true_areas(cli, run, write_map):
    write_map(crs=None)
    run("--plot", "plot.svg", "--panels", "cartogram", "--work-crs", "EPSG:3857")
    assert "Cartogram" in texts("plot.svg")
    assert "one or more of" in cli("run", "map.geojson", "-c", "pop", "--panels", "map", status=2).stderr


def test_names_are_found_by_their_look(run, write_map):
    names = ["Aceh", "Bali", "Banten", "Jambi", "Papua", "Riau"]
    write_map(
        name=[None] * 6, kode=[f"ID{k}" for k in range(6)], Pulau=["Jawa"] * 6, Propinsi=names, pop=COUNTS
    )
    run("--plot", "plot.svg")
    assert set(names) <= set(texts("plot.svg"))


def test_a_remote_unit_is_framed_and_leaves_the_page_to_the_main_land(run, write_map):
    write_map(
        shapes=[*squares(5), *squares(1, WEST + 900_000, side=500)], name=[*"ABCDE", "Far Isle"], pop=COUNTS
    )
    run("--plot", "plot.svg", "--panels", "choropleth")
    assert "Far Isle" in texts("plot.svg") and any(re.fullmatch(r"×\d", text) for text in texts("plot.svg"))
    (_, page), *others = filled("plot.svg")
    assert sum(shape.area for fill, shape in others if fill != "#ffffff") > 0.3 * page.area


def test_a_world_is_drawn_in_equal_earth(cli, write_map):
    write_map(shapes=[shapely.box(-180, 0, 180, 90), shapely.box(-180, -90, 180, 0)], crs=None, pop=[1, 2])
    cli("run", "map.geojson", "-c", "pop", "--density", "d.tif", "--res", 5e5, "--method", "plateau",
        "--plot", "plot.svg", "--panels", "choropleth")  # fmt: skip
    half = next(shape for fill, shape in filled("plot.svg") if fill != "#ffffff")
    west, top, east, bottom = half.bounds
    assert (east - west) / (bottom - top) / 2 == pytest.approx(2.05458, rel=2e-3)  # as its authors give it


def test_the_steps_of_a_map_with_a_speck_include_the_relaxation(run, write_map):
    shapes = squares(6)
    shapes[0] |= shapely.box(WEST - 900, SOUTH, WEST - 899, SOUTH + 1)
    write_map(shapes=shapes)
    run("--plot-steps", "steps.svg")
    assert any("◆ relaxation" in text for text in texts("steps.svg"))


def test_a_home_that_cannot_be_written_is_no_news(write_map, folder):
    write_map()
    (folder / "file").touch()  # nobody, not even root, can make a folder in a file
    homes = ("MPLCONFIGDIR", "XDG_CONFIG_HOME", "XDG_CACHE_HOME")
    environment = {name: value for name, value in os.environ.items() if name not in homes}
    environment["HOME"] = str(folder / "file" / "home")
    command = [
        sys.executable,
        "-m",
        "pycnocli",
        "run",
        "map.geojson",
        "-c",
        "pop",
        *QUICK,
        "--plot",
        "plot.png",
    ]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    assert imread("plot.png").shape[1] == 1920


def test_a_batch_and_its_manifest_take_the_words_and_the_formats(cli, write_map):
    write_map(pop=COUNTS, kind=list("aabbcc"))
    Path("jobs.csv").write_text('input,title,panels,insets\nmap.geojson,Seats,"choropleth,cartogram",true\n')
    outputs = ("--only", "cartogram", "--cartogram", "{stem}.topojson", "--plot", "{stem}.svg", "-j", 1)
    cli(
        "batch",
        "--manifest",
        "jobs.csv",
        "--out-dir",
        "out",
        "-c",
        "pop",
        "--grid",
        32,
        "--color-by",
        "kind",
        *outputs,
    )
    assert {"Seats", "Colour shows the category in “kind”"} <= set(texts("out/map.svg"))
    assert json.loads(Path("out/map.topojson").read_text())["type"] == "Topology"
