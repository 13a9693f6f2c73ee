"""The choice of plane, and points on their way to it and back."""

import json
import pickle
from pathlib import Path

import numpy as np
import pyproj
import pytest
import rasterio
import shapely

from pycnocli.errors import InputError, UsageError
from pycnocli.plane.plane import WGS84, Plane
from pycnocli.plane.selection import choose_plane

GLOBE = (-180, -90, 180, 90)


def plane_of(*boxes: tuple[float, ...], crs: int | str = 4326, work_crs: str | None = None) -> Plane:
    return choose_plane(np.array([shapely.box(*box) for box in boxes]), pyproj.CRS(crs), work_crs)


@pytest.mark.parametrize(
    ("crs", "box", "native"),
    [
        (32633, (4e5, 5e6, 6e5, 5.2e6), True),
        (32633, (4e5, 5e6, 1.4e6, 5.2e6), False),  # 900 km from the meridian, areas are 2% too large
        (3857, (0, 6e6, 1e5, 6.1e6), False),
        (3035, (2e6, 1e6, 7e6, 5e6), True),
        (2263, (9e5, 1e5, 1e6, 2e5), True),
        (27572, (5e5, 2.1e6, 7e5, 2.3e6), True),  # in grads from Paris
        (4326, (10, 40, 11, 41), False),
    ],
)
def test_only_an_area_true_input_is_used_as_it_is(crs: int, box: tuple[float, ...], native: bool) -> None:
    plane = plane_of(box, crs=crs)
    assert (plane.native, plane.crs == pyproj.CRS(crs), plane.area_true) == (native, native, True)


def test_feet_are_known_in_metres() -> None:
    assert plane_of((9e5, 1e5, 1e6, 2e5), crs=2263).metres == pytest.approx(1200 / 3937)


@pytest.mark.parametrize(
    ("boxes", "centre"),
    [
        ([(10, 40, 12, 42)], (11, 41)),
        ([(170, -20, 180, -10), (-180, -20, -170, -10)], (180, -15)),
        ([(-180, -90, 180, -70)], (0, -90)),
    ],
)
def test_a_region_is_at_the_centre_of_its_plane(
    boxes: list[tuple[float, ...]], centre: tuple[int, int]
) -> None:
    plane = plane_of(*boxes)
    assert plane.walls is None
    assert np.hypot(*plane.project(np.array([centre], float), WGS84)[0]) < 50e3


@pytest.mark.parametrize("box", [GLOBE, (-180, -10, 180, 10), (90, -60, 290, 60)])
def test_a_wide_map_gets_the_world_plane(box: tuple[float, ...]) -> None:
    plane = plane_of(box)
    assert plane.crs.to_epsg() == 6933 and plane.walls is not None
    assert shapely.box(*plane.walls).area == pytest.approx(510_065_621.724e6, rel=1e-9)
    corners = np.reshape(plane.walls, (2, 2))
    assert plane.unproject(corners, WGS84).ravel().tolist() == list(GLOBE)


@pytest.mark.parametrize(
    "box", [(10, 40, 12, 42), (-1, -1, 1, 1), (-180, 70, 180, 90), (-180, -90, 180, -70), GLOBE]
)
def test_the_plane_survives_geotiff_keys_json_and_pickle(box: tuple[float, ...], tmp_path: Path) -> None:
    plane = plane_of(box)
    grid = {"width": 1, "height": 1, "count": 1, "transform": rasterio.Affine.scale(2, -2)}
    rasterio.open(tmp_path / "a.tif", "w", dtype="uint8", crs=plane.crs.to_wkt(), **grid).close()
    with rasterio.open(tmp_path / "a.tif") as raster:
        assert pyproj.CRS(raster.crs.to_wkt()) == plane.crs
    assert [path.name for path in tmp_path.iterdir()] == ["a.tif"]
    assert Plane.from_fields(json.loads(json.dumps(plane.fields()))) == plane
    assert pickle.loads(pickle.dumps(plane)) == plane


@pytest.mark.parametrize("box", [(0, 30, 30, 60), GLOBE])
def test_points_project_back_to_the_last_digits(box: tuple[float, ...]) -> None:
    plane = plane_of(box)
    xy = np.random.default_rng(0).uniform(-2e6, 2e6, (1000, 2))
    forward = pyproj.Transformer.from_crs(4326, plane.crs, always_xy=True)
    assert np.abs(np.transpose(forward.transform(*plane.unproject(xy, WGS84).T)) - xy).max() < 3e-8


def test_points_off_the_globe_are_not_wrapped() -> None:
    for plane in (plane_of((0, 30, 30, 60)), plane_of(GLOBE)):
        assert np.isnan(plane.unproject(np.array([[2e7, 0.0]]), WGS84)).all()


def test_a_work_crs_is_taken_whatever_its_areas() -> None:
    plane = plane_of((10, 40, 12, 42), work_crs="EPSG:3857")
    assert (plane.crs.to_epsg(), plane.native, plane.area_true, plane.walls) == (3857, False, False, None)
    assert plane_of((10, 40, 12, 42), work_crs="EPSG:3035").area_true


@pytest.mark.parametrize("work_crs", ["EPSG:4326", "nonsense"])
def test_a_work_crs_must_be_a_plane(work_crs: str) -> None:
    with pytest.raises(UsageError, match="--work-crs"):
        plane_of((10, 40, 12, 42), work_crs=work_crs)


def test_a_map_off_the_globe_names_the_remedy() -> None:
    with pytest.raises(InputError, match="--src-crs"):
        plane_of((1e8, 1e8, 2e8, 2e8), crs=3035)
