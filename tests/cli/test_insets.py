"""--inset-by."""

from __future__ import annotations

from itertools import combinations
from pathlib import Path

import numpy as np
import pyproj
import pytest
import shapely

from tests.conftest import squares
from tests.transform.test_warp import Cli, WriteMap, farthest_from_a_vertex, save, shapes_in, warped

# An island, a mainland, and two units on the other side of the globe.
UNITS = [*squares(1, -25, 37, 1), *squares(4, 5, 45, 2, across=2), *squares(2, 170, -40, 3)]
GROUPS = ["island", None, None, "", None, "far", "far"]
POP = np.array([30, 100, 400, 150, 250, 20, 60])
INSETS = ("--inset-by", "part")


@pytest.fixture
def source(write_map: WriteMap) -> Path:
    return write_map(shapes=UNITS, crs=None, pop=POP.tolist(), part=GROUPS)


def km2(shapes: object) -> np.ndarray:
    dense = shapely.orient_polygons(shapely.segmentize(shapes, 0.01))
    return np.array([pyproj.Geod(ellps="WGS84").geometry_area_perimeter(each)[0] for each in dense]) / 1e6


def test_groups_share_a_scale_and_lie_close_but_apart(cli: Cli, source: Path) -> None:
    cartogram = save(cli, source, *INSETS)
    assert shapely.area(cartogram) / 1e6 == pytest.approx(POP / POP.sum() * km2(UNITS).sum(), rel=1.1e-3)
    hulls = [shapely.union_all(group).convex_hull for group in np.split(cartogram, [1, 5])]
    assert all(one.disjoint(other) for one, other in combinations(hulls, 2))
    assert shapely.union_all(hulls).envelope.area < 2.5 * shapely.area(cartogram).sum()


def test_a_fixed_scale_holds_for_every_group(cli: Cli, source: Path) -> None:
    cartogram = save(cli, source, *INSETS, "--km2-per-count", 50)
    assert shapely.area(cartogram) / 1e6 == pytest.approx(50 * POP, rel=1.1e-3)


def test_the_density_is_unchanged(cli: Cli, source: Path) -> None:
    common = ("run", source, "-c", "pop", "--grid", 32, "--res", 200_000, "--cartogram", "c.geojson")
    cli(*common, "--density", "plain.tif")
    cli(*common, "--density", "insets.tif", *INSETS)
    assert Path("plain.tif").read_bytes() == Path("insets.tif").read_bytes()


def test_the_transform_follows_each_group(cli: Cli, write_map: WriteMap, source: Path) -> None:
    cartogram = save(cli, source, *INSETS, "--dst-crs", "EPSG:4326")
    corners, centres = shapely.multipoints(shapely.get_coordinates(UNITS)), shapely.centroid(UNITS)
    voyage = shapely.LineString([centres[0], centres[1]])
    landed, route, *moved = warped(cli, write_map, [corners, voyage, *centres], crs=None)
    assert farthest_from_a_vertex(landed, cartogram) < 1e-6
    assert shapely.contains(cartogram, moved).all()
    assert not any(part.intersects(cartogram[0]) and part.intersects(cartogram[1]) for part in route.geoms)
    back = warped(cli, write_map, moved, "--inverse", crs=None)
    assert shapely.distance(back, centres).max() < 1e-6

    cli("warp", "t.zip", source, "units.geojson")
    slips = shapely.symmetric_difference(shapes_in("units.geojson"), cartogram)
    assert (shapely.area(slips) < 2e-3 * shapely.area(cartogram)).all()


def test_groups_that_touch_are_parted(cli: Cli, write_map: WriteMap) -> None:
    source = write_map(pop=[100, 250, 80, 300, 120, 0], part=[1, 1, 2, 1, 1, 3])
    cartogram = save(cli, source, *INSETS)
    assert cartogram[2].disjoint(cartogram[1])
    assert cartogram[5].area == pytest.approx(0.01 * squares(1)[0].area)
    assert shapely.contains(cartogram, warped(cli, write_map, list(shapely.centroid(squares(6))))).all()


def test_an_unknown_column_is_named(cli: Cli, source: Path) -> None:
    result = cli("run", source, "-c", "pop", "--inset-by", "zone", "--cartogram", "c.geojson", status=1)
    assert "no column 'zone' for --inset-by" in result.stderr
