"""Remote groups and small islands, on maps of boxes."""

import json
from pathlib import Path

import geopandas
import numpy as np
import pytest
import shapely

from pycnocli.borders.arcs import weld
from pycnocli.cartogram.insets.lands import joined, without_islands
from pycnocli.cartogram.insets.remote import MOST_GROUPS, remote_groups
from pycnocli.errors import Notices
from pycnocli.plane.plane import WGS84
from pycnocli.plane.project import project_map
from tests.conftest import COUNTS, SIDE, SOUTH, WEST, squares

MAINLAND = squares(12, 0, 40, 2, across=4)


def groups(shapes):
    placed = project_map(np.array(shapes), WGS84, [""] * len(shapes), Notices())
    return remote_groups(placed.borders, placed.plane).tolist()


def islet(lon, lat, side=0.3):
    return shapely.box(lon, lat, lon + side, lat + side)


def test_near_islands_stay_and_far_ones_are_grouped():
    *main, near, one, two, other = groups(
        [*MAINLAND, islet(8.5, 42), islet(-61, 15), islet(-61, 15.6), islet(55, -21)]
    )
    assert not any(main) and not near and one == two and len({0, one, other}) == 3


def test_a_group_may_lie_across_the_antimeridian():
    *main, west, east = groups([*squares(12, 150, -30, 2, across=4), islet(179.6, -15), islet(-179.9, -15)])
    assert not any(main) and west == east > 0


@pytest.mark.parametrize(
    "shapes",
    [
        [*MAINLAND, *squares(9, 25, 40, 2)],
        [islet(lon, lat, 0.05) for lon in range(5) for lat in range(5)],
        [*(shapely.box(lon, -30, lon + 50, 50) for lon in (-120, -10, 80)), islet(-170, -60)],
    ],
    ids=["two halves", "an archipelago", "a world"],
)
def test_nothing_is_remote(shapes):
    assert not any(groups(shapes))


def test_scattered_islets_make_few_groups():
    assert (
        0
        < max(groups([*squares(80, 0, 40, 0.5, 10), *(islet(20 + 2 * k, k, 0.1) for k in range(30))]))
        <= MOST_GROUPS
    )


def test_only_whole_islands_are_dropped_and_never_a_largest_part():
    box = shapely.box
    kept = [box(0, 0, 9, 9) | box(9, 10, 10, 11) | box(20, 0, 21, 1), box(10, 0, 19, 19), box(21, 0, 22, 1)]
    shapes = [kept[0] | box(30, 0, 31, 1) | box(40, 0, 41, 1), kept[1] | box(41, 0, 42, 1), kept[2]]
    tiling = shapely.get_parts(shapely.segmentize(shapely.GeometryCollection(shapes), 1))
    assert shapely.equals(without_islands(weld(tiling), 5).shapes(), kept).all()


def test_joined_maps_have_their_units_in_order():
    shapes = np.array([islet(0, 0) | islet(5, 5), islet(1, 0, 3) - islet(2, 1), islet(7, 0), islet(7.3, 0)])
    units = [np.array([1, 2, 3]), np.array([0])]
    whole = joined([weld(shapes[each]) for each in units], units)
    assert shapely.equals(whole.shapes(), shapes).all() and [2, 3] in np.sort(whole.sides).tolist()


def run(cli, output, *options):
    return cli("run", "map.geojson", "-c", "pop", "--grid", 32, "--cartogram", output, *options)


def test_insets_fill_the_figure_at_one_scale(cli, write_map):
    write_map(shapes=[*squares(5, 139, 35, 0.2), islet(150, 25, 0.02)], crs=None, pop=COUNTS)
    run(cli, "out.geojson", "--insets", "--report", "r.json")
    frame = geopandas.read_file("out.geojson")
    np.testing.assert_allclose(frame.area / frame.area.sum(), np.divide(COUNTS, sum(COUNTS)), rtol=1e-3)
    assert frame.area.sum() > 0.3 * shapely.box(*frame.total_bounds).area
    cli("verify", "map.geojson", "-c", "pop", "--cartogram", "out.geojson", "--report", "r.json")


def test_a_remote_part_of_a_unit_stays_and_is_named(cli, write_map):
    shapes = squares(6)
    shapes[0] |= islet(WEST - 500_000, SOUTH, 1000)
    write_map(shapes=shapes)
    assert "remote parts of A (feature 1)" in run(cli, "out.geojson", "--insets").stderr
    assert "Warning" not in run(cli, "out.geojson", "--insets", "--drop-islands", 2).stderr


def test_a_compact_map_is_left_as_it_is(cli, write_map):
    write_map(crs=None)
    run(cli, "plain.geojson")
    run(cli, "insets.geojson", "--insets", "--drop-islands", 5)
    assert Path("plain.geojson").read_bytes() == Path("insets.geojson").read_bytes()


@pytest.mark.parametrize("options", [(), ("--inset-by", "part")])
def test_dropped_islands_leave_the_areas_right(cli, write_map, options):
    shapes = squares(6)
    shapes[0] |= islet(WEST - 5000, SOUTH, 1000) | islet(WEST - 5000, SOUTH + SIDE, 2000)
    write_map(shapes=shapes, pop=COUNTS, part=list("aaaaab"))
    said = run(cli, "out.geojson", "--drop-islands", 2, "--report", "r.json", *options).stderr
    frame = geopandas.read_file("out.geojson")
    assert frame.count_geometries().tolist() == [2, 1, 1, 1, 1, 1] and "Warning" not in said
    np.testing.assert_allclose(frame.area / 1e6, np.multiply(COUNTS, 604 / sum(COUNTS)), rtol=2e-3)
    cli("verify", "map.geojson", "-c", "pop", "--cartogram", "out.geojson", "--report", "r.json")


def test_a_coarse_raster_is_owned_up_to_with_a_remedy_that_works(cli, write_map):
    write_map(shapes=[*squares(5), islet(WEST + 900_000, SOUTH, 3000)], pop=COUNTS)
    command = (
        "run",
        "map.geojson",
        "-c",
        "pop",
        "--method",
        "plateau",
        "--density",
        "d.tif",
        "--report",
        "r.json",
    )
    cli(*command)
    (warning,) = json.loads(Path("r.json").read_text())["warnings"]
    remedy = warning.partition(" give ")[2].partition(",")[0].split()
    assert "F (feature 6)" in warning and float(remedy[1]) <= 3 * SIDE / 1000
    assert list(map(float, remedy[3:])) == [WEST, SOUTH, WEST + 3 * SIDE, SOUTH + 2 * SIDE]
    assert "remote" not in cli(*command, *remedy).stderr
