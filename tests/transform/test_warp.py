"""--save-transform and warp."""

from __future__ import annotations

import io
import json
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import pytest
import shapely
import shapely.geometry
from click.testing import Result

from tests.conftest import CRS, SIDE, SOUTH, WEST, squares

Cli, WriteMap = Callable[..., Result], Callable[..., Path]

FIXTURES = Path(__file__).parent.parent / "fixtures"
UNEVEN = [900, 5, 400, 2, 1000, 1, 700, 3, 500]  # of three by three squares, which this bends hard
WIDTH = 3 * SIDE


def shapes_in(path: str | Path) -> np.ndarray:
    geometries = (feature["geometry"] for feature in json.loads(Path(path).read_text())["features"])
    return np.array([each and shapely.geometry.shape(each) for each in geometries])


def save(cli: Cli, source: Path, *options: object) -> np.ndarray:
    outputs = ("--cartogram", "cartogram.geojson", "--save-transform", "t.zip")
    cli("run", source, "-c", "pop", "--grid", 32, *outputs, *options)
    return shapes_in("cartogram.geojson")


def warped(
    cli: Cli, write_map: WriteMap, shapes: Sequence[Any], *options: object, crs: str | None = CRS
) -> np.ndarray:
    layer = write_map("layer.geojson", shapes, crs, number=range(len(shapes)))
    cli("warp", "t.zip", layer, "out.geojson", *options)
    return shapes_in("out.geojson")


def farthest_from_a_vertex(points: Any, cartogram: np.ndarray) -> float:
    vertices = shapely.multipoints(shapely.get_coordinates(cartogram))
    return float(shapely.distance(vertices, shapely.points(shapely.get_coordinates(points))).max())


@pytest.mark.parametrize(
    ("counts", "options"),
    [(UNEVEN, ()), (UNEVEN, ("--km2-per-count", 0.01)), ([900, 0, 400, 0, 1000, 0, 700, 0, 500], ())],
)
def test_vertices_land_and_points_stay_in_their_units(cli, write_map, counts, options):
    cartogram = save(cli, write_map(pop=counts), *options)
    corners = shapely.multipoints(shapely.get_coordinates(squares(9)))
    inside = np.random.default_rng(1).uniform(0, SIDE, (9, 2000, 2)) + shapely.bounds(squares(9))[:, None, :2]
    *moved, landed = warped(cli, write_map, [*shapely.multipoints(inside), corners])
    assert farthest_from_a_vertex(landed, cartogram) < 1e-7 * WIDTH
    assert shapely.contains_xy(np.repeat(cartogram, 2000), shapely.get_coordinates(moved)).mean() >= 0.999
    back = shapely.get_coordinates(warped(cli, write_map, moved, "--inverse"))
    assert np.abs(back - inside.reshape(-1, 2)).max() < 1e-6 * WIDTH


def test_saving_is_repeatable_and_leaves_the_cartogram_alone(cli: Cli, write_map: WriteMap) -> None:
    source = write_map(pop=UNEVEN)
    save(cli, source, "--threads", 1)
    first = Path("t.zip").read_bytes()
    save(cli, source, "--threads", 2)
    cli("run", source, "-c", "pop", "--grid", 32, "--cartogram", "plain.geojson")
    assert Path("t.zip").read_bytes() == first
    assert Path("plain.geojson").read_bytes() == Path("cartogram.geojson").read_bytes()


@pytest.mark.parametrize("version", [1, 2])
def test_each_version_still_puts_its_map_on_its_cartogram(cli, write_map, version):
    Path("t.zip").write_bytes((FIXTURES / f"transform_v{version}.zip").read_bytes())
    cartogram = shapes_in(FIXTURES / f"transform_v{version}_cartogram.geojson")
    corners = shapely.get_coordinates(squares(6))
    (landed,) = warped(cli, write_map, [shapely.multipoints(corners)])
    assert farthest_from_a_vertex(landed, cartogram) < 1e-7 * WIDTH
    assert shapely.distance(np.repeat(cartogram, 5), shapely.get_parts(landed)).max() < 1e-7 * WIDTH
    assert np.abs(shapely.get_coordinates(landed) - corners).max() > SIDE / 10


def test_every_kind_of_shape_keeps_its_type_and_properties(cli: Cli, write_map: WriteMap) -> None:
    cartogram = save(cli, write_map(pop=UNEVEN))
    point, line = shapely.Point(WEST + 10, SOUTH + 10), squares(9)[4].exterior
    line, holed = shapely.LineString(line), squares(9)[4].buffer(3000).difference(squares(9)[4])
    nested = shapely.GeometryCollection([point, shapely.MultiLineString([line]), holed])
    given = [point, line, holed, shapely.MultiPolygon([holed]), nested, squares(9)[4]]
    *moved, nothing = warped(cli, write_map, [*given, None])
    assert [each.geom_type for each in moved] == [each.geom_type for each in given]
    assert nothing is None
    assert shapely.is_valid(moved).all()
    assert len(moved[2].interiors) == 1
    assert moved[5].symmetric_difference(cartogram[4]).area < 1e-3 * cartogram[4].area
    before, after = (
        json.loads(Path(name).read_text())["features"] for name in ("layer.geojson", "out.geojson")
    )
    assert [each["properties"] for each in after] == [each["properties"] for each in before]


def test_a_line_is_densified_only_where_it_bends(cli: Cli, write_map: WriteMap) -> None:
    line = shapely.LineString([(WEST - 5 * WIDTH, SOUTH - WIDTH), (WEST + 4 * WIDTH, SOUTH + 2 * WIDTH)])
    along = shapely.multipoints(
        shapely.line_interpolate_point(line, np.linspace(0, 1, 3000), normalized=True)
    )
    save(cli, write_map(pop=UNEVEN))
    curve, points = warped(cli, write_map, [line, along])
    assert shapely.distance(curve, shapely.get_parts(points)).max() < 1e-4 * WIDTH
    save(cli, write_map(pop=[1] * 9))
    short = shapely.LineString([(WEST, SOUTH), (WEST + WIDTH, SOUTH + SIDE)])
    assert warped(cli, write_map, [short])[0].equals_exact(short, 1e-6)


def test_any_crs_goes_in_and_the_maps_own_comes_back(cli: Cli, write_map: WriteMap) -> None:
    cartogram = save(cli, write_map(crs=None), "--dst-crs", "EPSG:32633")
    lonlat = np.array([[15.5, 45.5], [16, 45.5], [40, 10]])  # two junctions, and far outside the domain
    mercator = pyproj.Transformer.from_crs(4326, 3857, always_xy=True).transform(*lonlat.T)
    moved = warped(cli, write_map, list(shapely.points(*mercator)), crs="EPSG:3857")
    assert farthest_from_a_vertex(moved[:2], cartogram) < 0.01
    back = warped(cli, write_map, list(moved), "--inverse", crs="EPSG:32633")
    assert np.abs(shapely.get_coordinates(back) - lonlat).max() < 1e-7
    (unit,) = warped(cli, write_map, [shapely.box(15, 45, 15.5, 45.5)], crs=None)
    assert unit.symmetric_difference(cartogram[0]).area < 1e-3 * unit.area


@pytest.mark.parametrize(
    "units",
    [
        [shapely.box(176, -20, 180, -16), shapely.box(-180, -20, -176, -16)],
        [shapely.box(-180, -60, 0, 60), shapely.box(0, -60, 180, 60)],
    ],
    ids=["pacific", "world"],
)
def test_nothing_streaks_across_the_antimeridian(cli: Cli, write_map: WriteMap, units: list) -> None:
    save(cli, write_map(shapes=units, crs=None, pop=[1, 3]))
    line = shapely.LineString([(177, -18), (-177, -17)])
    line, box = warped(cli, write_map, [line, shapely.box(177, -19, 183, -17)], crs=None)
    for shape in (line, box):
        west, _, east, _ = shapely.bounds(shape.geoms).T
        assert len(west) == 2
        assert (east - west).max() < 10
        assert (west.min(), east.max()) == pytest.approx((-180, 180))
    assert box.is_valid


def test_what_has_no_place_is_owned_up_to(cli: Cli, write_map: WriteMap) -> None:
    save(cli, write_map(crs=None))
    layer = write_map("far.geojson", [shapely.Point(15, 45), shapely.box(-120, -40, -110, -30)], None)
    assert "too far from the map: B (feature 2)" in cli("warp", "t.zip", layer, "out.geojson").stderr
    assert shapes_in("out.geojson")[1] is None
    cli("warp", "t.zip", layer, "strict.geojson", "--strict", status=1)
    assert not Path("strict.geojson").exists()


def rewritten(edit: Callable[[dict[str, Any], dict[str, bytes]], object], version: int = 1) -> bytes:
    with zipfile.ZipFile(FIXTURES / f"transform_v{version}.zip") as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    document = json.loads(members["transform.json"])
    edit(document, members)
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, member in (members | {"transform.json": json.dumps(document).encode()}).items():
            archive.writestr(name, member)
    return content.getvalue()


def header_only(shape: tuple[int, ...], dtype: str) -> dict[str, bytes]:
    header = {"descr": dtype, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(content := io.BytesIO(), header)
    return {"0.npy": content.getvalue()}


def with_nodes(where: Any, change: Callable[[np.ndarray], Any]) -> bytes:
    def edit(document: dict[str, Any], members: dict[str, bytes]) -> None:
        name = next(step["nodes"] for step in document["pieces"][0]["steps"] if step["kind"] == "mesh")
        nodes = np.load(io.BytesIO(members[name]))
        nodes[where] = change(nodes[where])
        np.save(content := io.BytesIO(), nodes)
        members[name] = content.getvalue()

    return rewritten(edit, version=2)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: b'{"type": "FeatureCollection"}', "is not a transform"),
        (lambda: (FIXTURES / "transform_v1.zip").read_bytes()[:-500], "cut short"),
        (lambda: rewritten(lambda d, _: d.update(format="other")), "is not a transform"),
        (lambda: rewritten(lambda d, _: d.update(version=3)), "upgrade pycnocli"),
        (lambda: rewritten(lambda d, _: d["pieces"][0].update(scale=0)), "bad scale"),
        (lambda: rewritten(lambda d, _: d["pieces"][0]["plane"].update(metres=1e-18)), "bad unit"),
        (lambda: rewritten(lambda _, m: m.pop("0.npy")), "damaged"),
        (lambda: rewritten(lambda _, m: m.update(header_only((8, 2, 10**6, 10**6), "|u1"))), "damaged"),
        (lambda: rewritten(lambda _, m: m.update(header_only((8, 2, 3, 3), "|O"))), "damaged"),
        (lambda: with_nodes(np.s_[:2, :2], np.flipud), "bad mesh"),  # two cells swap their centres
        (lambda: with_nodes(np.s_[0, 2], lambda _: 1e9), "bad mesh"),
        (lambda: with_nodes(np.s_[0, 2], lambda _: -1), "bad mesh"),
    ],
)
def test_a_bad_transform_is_one_line(cli: Cli, write_map: WriteMap, content: Callable, message: str) -> None:
    Path("t.zip").write_bytes(content())
    (line,) = cli("warp", "t.zip", write_map(), "out.geojson", status=1).stderr.splitlines()
    assert message in line
    assert not Path("out.geojson").exists()
