"""Options at the edge of what a map allows."""

import pytest
import shapely

from tests.conftest import COUNTS

MAP = ("map.geojson", "-c", "pop")


def test_a_plane_that_turns_a_unit_inside_out_is_refused(cli, write_map, folder):
    # The antipode of EPSG:3035's centre is at 170° W, 52° S.
    cells = [shapely.box(x, y, x + 60, y + 45) for y in range(-90, 90, 45) for x in range(-180, 180, 60)]
    write_map(shapes=cells, crs=None, pop=range(1, 25))
    result = cli("run", *MAP, "--work-crs", "EPSG:3035", "--cartogram", "c.geojson", status=1)
    assert "inside out" in result.stderr and "--work-crs" in result.stderr
    assert not (folder / "c.geojson").exists()


def test_dropping_for_one_column_says_what_the_other_loses(cli, write_map):
    write_map(pop=COUNTS, cases=[1, None, 3, 4, 5, 6])
    result = cli("run", *MAP, "-c", "cases", "--missing", "drop", "--cartogram", "c.geojson", "--grid", 32)
    assert f"also leaves out {COUNTS[1]} of 'pop'" in result.stderr


def test_a_cartogram_larger_than_the_globe_verifies(cli, write_map):
    write_map()
    files = ("--cartogram", "c.geojson", "--report", "r.json")
    cli("run", *MAP, *files, "--km2-per-count", 1e7, "--grid", 32)
    assert cli("verify", *MAP, *files, status=None).exit_code == 0


@pytest.mark.parametrize(
    ("option", "value"), [("--km2-per-count", 1e300), ("--km2-per-count", 1e-300), ("--res", 1e300)]
)
def test_an_absurd_value_is_named(cli, write_map, option, value):
    write_map()
    assert option in cli("run", *MAP, option, value, "--grid", 32, status=1).stderr
