"""--plot map.html, judged by the pixels that a browser draws and the text that it shows."""

import io
import re
from pathlib import Path

import numpy as np
import pytest
import shapely
from matplotlib.colors import to_rgb
from PIL import Image

from tests.conftest import COUNTS, SIDE, SOUTH, WEST, squares

INKS = ["#ff0000", "#00ff00", "#0000ff", "#ffff00", "#ff00ff", "#00ffff"]
SHARES = np.divide(COUNTS, sum(COUNTS))


@pytest.fixture
def run(cli):
    quick = ("--grid", 32, "--res", 1000, "--cartogram", "out.geojson", "--plot", "map.html")
    return lambda *options: cli("run", "map.geojson", "-c", "pop", *quick, *options)


def settled(page):
    page.wait_for_selector('#map[aria-busy="false"]')
    return page


def pixels(page):
    return np.array(Image.open(io.BytesIO(settled(page).locator("#map").screenshot())).convert("RGB"))


def areas(page):
    """The pixels of each pure ink, which the borders leave a few per cent short."""
    image = pixels(page)
    return np.array([(image == np.multiply(to_rgb(ink), 255)).all(axis=2).sum() for ink in INKS])


def shares(page):
    return (found := areas(page)) / found.sum()


def point_at(page, ink):
    rows, columns = np.nonzero((pixels(page) == np.multiply(to_rgb(ink), 255)).all(axis=2))
    box = page.locator("#map").bounding_box()
    return box["x"] + columns.mean(), box["y"] + rows.mean()


def tip(page):
    page.wait_for_selector("#tip strong")
    return " ".join(settled(page).inner_text("#tip").split())


def test_the_map_moves_into_the_cartogram_and_the_square_measures_both(run, write_map, open_page):
    write_map(pop=COUNTS, ink=INKS)
    run("--color-by", "ink")
    page = open_page(reduced_motion="no-preference")
    page.wait_for_selector('#cartogram[aria-pressed="true"]')  # by itself

    def measured():
        found, side = areas(page), page.locator("#square").bounding_box()["width"]
        return found * float(re.search(r"[\d.]+", page.inner_text("#amount"))[0]) / side**2

    assert measured() == pytest.approx(COUNTS, rel=0.05)
    page.fill("#morph", "0.5")
    assert shares(page) == pytest.approx((SHARES + 1 / 6) / 2, rel=0.08)
    page.click("#choropleth")
    assert measured() == pytest.approx([100] * 6, rel=0.05) and page.inner_text("#amount").endswith("km²")


def test_a_unit_tells_its_figures_to_the_mouse_the_keys_and_the_search(run, write_map, open_page):
    write_map(pop=[*COUNTS[:5], None], ink=INKS)
    run("--color-by", "ink")
    page = open_page()
    page.mouse.move(*point_at(page, INKS[1]))
    assert tip(page) == "B pop 250 Density 2.5 per km² ink #00ff00"
    page.click("#choropleth")
    page.fill("#find", "a")
    page.keyboard.press("Enter")
    assert tip(page).startswith("A pop 100 Density 1 per km²")
    page.focus("#map")
    for key, expected in (
        ("ArrowUp", "D pop 300"),
        ("ArrowRight", "E pop 120"),
        ("ArrowRight", "F pop no value"),
    ):
        page.keyboard.press(key)
        assert tip(page).startswith(expected)


def test_zooming_magnifies_and_fit_undoes_it(run, write_map, open_page):
    write_map(pop=COUNTS, ink=INKS)
    run("--color-by", "ink")
    page = open_page()
    before = areas(page)
    page.click("#zoom-in")
    assert areas(page)[4] > 1.5 * before[4]
    page.click("#zoom-fit")
    assert areas(page) == pytest.approx(before, rel=0.01)


def test_a_long_table_plays_through_its_years_in_one_file(cli, write_map, open_page):
    write_map(ink=INKS)
    years = {1990: COUNTS, 2000: [5] * 6, 2010: COUNTS[::-1]}
    rows = [
        f"{name},{year},{count}" for year in years for name, count in zip("ABCDEF", years[year], strict=True)
    ]
    Path("t.csv").write_text("\n".join(["name,year,people", *rows]))
    table = ("--table", "t.csv", "--join", "name", "-c", "people", "--pivot", "year", "--color-by", "ink")
    said = cli("run", "map.geojson", *table, "--grid", 32, "--res", 1000, "--plot", "map.html").stderr
    assert "Wrote map.html" in said and len(list(Path().glob("*.html"))) == 1
    page = open_page()
    assert (page.inner_text("h1"), settled(page).inner_text("#column")) == ("people", "1990")
    assert shares(page) == pytest.approx(SHARES, rel=0.03)
    page.click("#play")
    page.wait_for_selector("#column:text('2010')")
    assert shares(page) == pytest.approx(SHARES[::-1], rel=0.03)


def test_the_density_is_drawn_in_the_colours_of_the_choropleth(run, write_map, open_page):
    write_map(name=[None] * 6, pop=COUNTS)
    run("--method", "plateau")
    page = open_page()
    page.click("#choropleth")
    choropleth = pixels(page).astype(int)
    page.click("#density")
    assert np.quantile(np.abs(pixels(page) - choropleth), 0.95) <= 4
    assert page.inner_text("#key h2") == "Colour shows the count per km²"


@pytest.mark.parametrize("options", [(), ("--insets",), ("--simplify", 100, "--km2-per-count", 50)])
def test_a_remote_unit_keeps_its_share_and_its_place(run, write_map, open_page, options):
    write_map(shapes=[*squares(5), *squares(1, WEST + 900_000)], pop=COUNTS, ink=INKS)
    run("--color-by", "ink", *options)
    page = open_page()
    assert (
        shares(page) == pytest.approx(SHARES, rel=0.04)
        and areas(page).sum() > 0.1 * pixels(page)[..., 0].size
    )
    page.click("#choropleth")
    assert shares(page)[:5] / shares(page)[:5].sum() == pytest.approx([0.2] * 5, rel=0.03)
    page.mouse.move(*point_at(page, INKS[5]))
    assert tip(page).startswith("F pop 150")


def test_a_crowded_map_keeps_its_areas_while_it_moves(run, write_map, open_page):
    shapes = squares(900, side=SIDE / 10, across=30)
    write_map(shapes=shapes, name=[None] * 900, pop=[1] * 900, ink=INKS * 150)
    run("--color-by", "ink", "--panels", "choropleth,cartogram")
    frame = settled(open_page()).evaluate(
        """async () => {
            document.getElementById("morph").dispatchEvent(new Event("input"));
            await new Promise(requestAnimationFrame);
            const map = document.getElementById("map");
            const { data } = map.getContext("2d").getImageData(0, 0, map.width, map.height);
            return [map.height, new Uint32Array(data.buffer).filter((abgr) => abgr === 0xff0000ff).length];
        }"""
    )
    assert frame[1] == pytest.approx((frame[0] - 12) ** 2 / 6, rel=0.05)


def test_it_fits_a_phone_and_texts_stay_text(run, write_map, open_page):
    hostile = "</script><img src=x onerror=alert(1)> $title <!--"
    write_map(
        shapes=[shapely.box(WEST, SOUTH, WEST + SIDE, SOUTH + SIDE)], name=[hostile], pop=[5], kind=[hostile]
    )
    run("--title", hostile, "--color-by", "kind")
    page = settled(open_page(width=360, height=640, has_touch=True, is_mobile=True))
    page.tap("#map")
    assert page.title() == page.inner_text("h1") == hostile and tip(page).count(hostile) == 2
    assert hostile in page.inner_text("#key") and not page.locator("img").count()
    for each in page.locator("button:visible, #map, #tip, #key, #size").all():
        box = each.bounding_box()
        assert 0 <= box["x"] <= 360 - box["width"] and 0 <= box["y"] <= 640 - box["height"]


@pytest.mark.parametrize("panel", ["choropleth", "density", "cartogram"])
def test_one_panel_needs_no_buttons(run, write_map, open_page, panel):
    write_map()
    run("--panels", panel)
    page = open_page()
    assert (pixels(page) < 250).any(axis=2).mean() > 0.4 and not page.locator(
        "nav :is(button, input):visible"
    ).count()
