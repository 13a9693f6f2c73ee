"""Maps onto the plane and off it again, anywhere on the globe."""

from collections.abc import Sequence

import numpy as np
import pyproj
import pytest
import shapely
from shapely import MultiPolygon, Polygon, box

from pycnocli.borders.arcs import weld
from pycnocli.errors import Notices, PromiseError, UsageError
from pycnocli.plane.plane import WGS84
from pycnocli.plane.project import ProjectedMap, onto_plane, project_map
from pycnocli.plane.unproject import output_crs, unproject_map
from pycnocli.repair.validity import invalid_or_overlapping

ROOM = 100_000


def graticule_area(width: float, south: float, north: float) -> float:
    """Square metres between two parallels of WGS 84, over so many degrees of longitude."""
    ellipsoid = pyproj.Geod(ellps="WGS84")
    e, sine = np.sqrt(ellipsoid.es), np.sin(np.radians([south, north]))
    q = sine / (1 - (e * sine) ** 2) + np.arctanh(e * sine) / e
    return float(np.radians(width) * ellipsoid.b**2 / 2 * (q[1] - q[0]))


def placed(
    shapes: Sequence[shapely.Geometry], crs: int | str = 4326, work_crs: str | None = None
) -> ProjectedMap:
    """Under --strict: nothing here is a defect."""
    labels = [str(k) for k in range(len(shapes))]
    result = project_map(np.array(shapes), pyproj.CRS(crs), labels, Notices(strict=True), work_crs=work_crs)
    assert shapely.is_valid(result.borders.shapes()).all() and shapely.coverage_is_valid(
        result.borders.shapes()
    )
    return result


def projected(shapes: object, source: object, target: object) -> np.ndarray:
    forward = pyproj.Transformer.from_crs(source, target, always_xy=True)
    return shapely.transform(shapes, forward.transform, interleaved=False)


def written(map_: ProjectedMap, crs: pyproj.CRS = WGS84, error: float = 1e-8) -> np.ndarray:
    """Deliver a map, and hold it to every promise."""
    shapes = unproject_map(map_.borders, map_.plane, crs, ROOM)
    assert shapely.is_valid(shapes).all() and shapely.coverage_is_valid(shapes)
    assert (shapely.get_type_id(shapes) == shapely.GeometryType.MULTIPOLYGON).all()
    assert not crs.is_geographic or (np.abs(shapely.total_bounds(shapes)) <= (180, 90, 180, 90)).all()
    assert shapely.area(projected(shapes, crs, map_.plane.crs)) == pytest.approx(
        map_.borders.areas, rel=error
    )
    return shapes


def swirled(map_: ProjectedMap, radians: float) -> ProjectedMap:
    """Turned about the plane's origin, as a cartogram might turn it, and slid off the pole."""
    turn = np.array([[np.cos(radians), np.sin(radians)], [-np.sin(radians), np.cos(radians)]])
    return ProjectedMap(map_.plane, map_.borders.moved(map_.borders.xy @ turn + 1e5 * radians), map_.features)


def rings(shapes: np.ndarray) -> list[int]:
    return [len(shapely.get_rings(shapely.get_parts(shape))) for shape in shapes]


@pytest.mark.parametrize("crs", [4326, 4269, 4979])
def test_long_edges_stay_straight_in_the_input(crs: int) -> None:
    map_ = placed([box(-110, 30, -90, 50), box(-90, 30, -80, 40), box(-90, 40, -80, 50)], crs)
    areas = [graticule_area(20, 30, 50), graticule_area(10, 30, 40), graticule_area(10, 40, 50)]
    assert map_.borders.areas == pytest.approx(areas, rel=2e-5)
    assert (map_.borders.sides.min(axis=1) >= 0).sum() == 3  # the T-junction has not opened
    assert len(map_.borders.xy) < 1500
    written(map_)


def test_an_islet_stays_on_its_side_of_a_long_edge() -> None:
    islets = [box(lon, 50.00001, lon + 1e-5, 50.00002) for lon in np.linspace(1, 19, 7)]
    map_ = placed([box(0, 30, 20, 50), MultiPolygon(islets)])
    assert rings(map_.borders.shapes()) == rings(written(map_, error=1e-7)) == [1, 7]


@pytest.mark.parametrize(
    "island",
    [
        box(175, -20, 185, -10),
        box(175, -20, -175, -10),
        MultiPolygon([box(175, -20, 180, -10), box(-180, -20, -175, -10)]),
        MultiPolygon([box(175, -20, 179.99999, -10), box(-179.99999999999994, -20, -175, -10)]),
        Polygon([(175, -20), (180, -20), (-180, -20), (-175, -20), (-175, -10), (175, -10)]),
    ],
)
@pytest.mark.parametrize("turn", [0, 0.3])
def test_across_the_antimeridian(island: shapely.Geometry, turn: float) -> None:
    map_ = placed([island, box(170, -20, 175, -10), box(-175, -20, -170, -10)])
    assert map_.borders.areas == pytest.approx([graticule_area(w, -20, -10) for w in (10, 5, 5)], rel=2e-5)
    assert rings(map_.borders.shapes()) == [1, 1, 1]
    shapes = written(swirled(map_, turn))
    west, _, east, _ = shapely.bounds(shapely.get_parts(shapes)).T
    assert rings(shapes) == [2, 1, 1] and (east - west).max() < 10


def test_a_lake_on_the_antimeridian() -> None:
    lakes = [box(179, 61, -179, 62).exterior, box(-178, 61, -177, 62).exterior]
    map_ = placed([Polygon(box(175, 60, -175, 65).exterior, lakes)])
    assert map_.borders.areas == pytest.approx(
        [graticule_area(10, 60, 65) - graticule_area(3, 61, 62)], rel=2e-5
    )
    assert rings(map_.borders.shapes()) == [3]
    written(swirled(map_, 0.1))


def test_a_wide_box_is_not_a_jump() -> None:
    assert placed([box(-170, -60, 170, 80)]).borders.areas == pytest.approx([graticule_area(340, -60, 80)])


@pytest.mark.parametrize("pole", [90, -90])
@pytest.mark.parametrize("turn", [0, 0.3])
@pytest.mark.parametrize("closed", [True, False])
def test_around_a_pole(pole: int, turn: float, closed: bool) -> None:
    inner, outer = pole * 8 / 9, pole * 7 / 9
    cap = box(-180, inner, 180, pole) if closed else Polygon([(lon, inner) for lon in range(-175, 180, 10)])
    map_ = placed([cap, box(-180, outer, 180, inner)])
    assert map_.borders.areas == pytest.approx(
        [graticule_area(360, 80, 90), graticule_area(360, 70, 80)], 2e-5
    )
    assert rings(map_.borders.shapes()) == [1, 2]
    assert shapely.intersects_xy(written(swirled(map_, turn)), 0, pole).tolist() == [True, False]


@pytest.mark.parametrize("turn", [0, 1e-5, 0.3])
@pytest.mark.parametrize("east", [0, 180])
def test_sectors_that_meet_at_the_pole(turn: float, east: int) -> None:
    sectors = [box(lon, 70, lon + 90, 90) for lon in range(east - 180, east + 180, 90)]
    map_ = placed([*sectors, box(20, 40, 80, 60)] if east else sectors)
    assert map_.borders.areas[:4] == pytest.approx([graticule_area(90, 70, 90)] * 4, rel=2e-5)
    assert (map_.borders.sides.min(axis=1) >= 0).sum() == 4
    written(swirled(map_, turn))


@pytest.mark.parametrize("crs", [4326, 4267])
def test_a_world_from_0_to_360(crs: int) -> None:
    europe = MultiPolygon([box(0, -90, 60, 90), box(300, -90, 360, 90)])
    map_ = placed([europe, box(60, -90, 300, 90)], crs)
    assert map_.borders.areas == pytest.approx([graticule_area(w, -90, 90) for w in (120, 240)], rel=1e-4)
    assert map_.borders.bounds == map_.plane.walls
    shapes = written(map_)
    assert rings(shapes) == [1, 2] and shapely.total_bounds(shapes).tolist() == [-180, -90, 180, 90]


@pytest.mark.parametrize(
    ("crs", "lonlat", "width"),
    [
        (3857, MultiPolygon([box(170, 50, 180, 60), box(-180, 50, -170, 60)]), 20),
        (3857, box(-180, 50, 180, 60), 360),
        (3832, box(60, -50, 310, 60), 250),  # Mercator about the Pacific
        (3857, box(0, 50, 20, 60), 20),
    ],
)
def test_mercator_is_reprojected(crs: int, lonlat: shapely.Geometry, width: float) -> None:
    map_ = placed([projected(lonlat, 4326, crs)], crs)
    assert map_.borders.areas == pytest.approx([graticule_area(width, *lonlat.bounds[1::2])], rel=1e-4)
    assert map_.plane.walls or rings(map_.borders.shapes()) == [1 + (width == 360)]
    written(map_)


def test_a_world_whose_outline_was_rounded_outwards() -> None:
    band = projected(box(-180, -60, 180, 60).segmentize(1), 4326, "ESRI:54030")
    map_ = placed([shapely.transform(band, lambda xy: xy * (1 + 1e-8))], "ESRI:54030")
    assert map_.borders.areas == pytest.approx([graticule_area(360, -60, 60)], rel=1e-4)


def test_mercator_leaves_out_the_poles() -> None:
    notices = Notices()
    map_ = project_map(np.array([box(-180, -90, 180, -60)]), WGS84, ["a"], notices, work_crs="EPSG:3857")
    assert written(map_)[0].bounds == pytest.approx((-180, -np.degrees(np.arctan(np.sinh(np.pi))), 180, -60))
    assert "85.05°" in notices.messages[0]


def test_a_world_written_with_pointed_poles() -> None:
    map_ = placed([box(-180, -90, 0, -60), box(0, -90, 180, -60), box(-180, -60, 180, 90)])
    shapes = unproject_map(map_.borders, map_.plane, pyproj.CRS("ESRI:54009"), ROOM)
    assert shapely.is_valid(shapes).all() and shapely.coverage_is_valid(shapes)
    assert shapely.area(shapes) == pytest.approx(map_.borders.areas, rel=0.01)  # PROJ's is on a sphere


def test_a_mirrored_crs() -> None:
    lonlat = [box(14, 49, 15, 50), box(15, 49, 16, 50)]
    map_ = placed(lonlat, work_crs="EPSG:5513")  # Krovak's axes point south and west
    assert map_.borders.areas == pytest.approx([graticule_area(1, 49, 50)] * 2, rel=1e-3)
    assert len(map_.borders.xy) < 500
    written(map_)
    written(placed(lonlat), pyproj.CRS(5513))


@pytest.mark.parametrize("work_crs", ["EPSG:3857", "EPSG:8857", "ESRI:54009", "+proj=eqearth +lon_0=150"])
def test_a_world_on_a_plane_of_the_users(work_crs: str) -> None:
    map_ = placed([box(-180, -80, 180, -60), box(-100, -40, 20, 40), box(150, 0, 200, 40)], work_crs=work_crs)
    if map_.plane.area_true:
        assert map_.borders.areas[1] == pytest.approx(graticule_area(120, -40, 40), rel=0.01)
    written(map_, error=1e-6)


@pytest.mark.parametrize("world", [True, False])
def test_slivers_do_not_cross_when_drawn_straight_in_degrees(world: bool) -> None:
    plane = placed([box(-180, -90, 180, 90) if world else box(0, 50, 30, 70)]).plane
    floor = plane.walls[1] if plane.walls else 0.0
    lower, upper = (np.column_stack([x, floor + x / 5]) for x in (np.linspace(0, 1e6, n) for n in (8, 13)))
    upper[1:-1, 1] += 0.01
    ground = Polygon([*lower, (1e6, floor)])
    borders = weld(np.array([ground, Polygon([*lower, *upper[::-1]]), Polygon([*upper, (0, floor + 1e6)])]))
    assert not shapely.is_valid(projected(borders.shapes(), plane.crs, 4326)).all()
    written(ProjectedMap(plane, borders, np.arange(3)), error=1e-6)
    with pytest.raises(PromiseError, match="--dst-crs work"):
        unproject_map(borders, plane, WGS84, room=0)


def test_what_cannot_be_written_names_the_remedy() -> None:
    map_ = placed([box(170, 0, 190, 10)])
    with pytest.raises(PromiseError, match="--dst-crs work"):
        unproject_map(map_.borders.moved(map_.borders.xy * 20), map_.plane, WGS84, ROOM)
    with pytest.raises(PromiseError, match="--dst-crs work"):
        unproject_map(map_.borders, map_.plane, pyproj.CRS(3857), ROOM)


def test_the_crs_of_the_output() -> None:
    native, web = (
        placed([box(4e6, 3e6, 5e6, 4e6)], 3035).plane,
        placed([box(0, 50, 1, 51)], 4326, "EPSG:3857").plane,
    )
    codes = [
        output_crs(plane, wish).to_epsg() for plane in (native, web) for wish in (None, "work", "EPSG:2154")
    ]
    assert codes == [3035, 3035, 2154, 4326, 3857, 2154]
    with pytest.raises(UsageError, match="--dst-crs"):
        output_crs(native, "nonsense")


@pytest.mark.parametrize(
    ("last", "flawed"),
    [
        (box(9, 0, 10, 9), []),
        (box(9, 0, 10, 1), []),
        (box(8, 1, 10, 2), [0, 2]),
        (box(1, 1, 1.000001, 1.000001), [0, 2]),
        (box(20, 0, 20.000001, 0.000001), [1, 2]),
        (Polygon([(10, 0), (11, 1), (11, 0), (10, 1)]), [2]),
    ],
)
def test_flaws(last: Polygon, flawed: list[int]) -> None:
    assert (
        invalid_or_overlapping(np.array([box(0, 0, 9, 9), box(20, 0, 20.000001, 0.000001), last])).tolist()
        == flawed
    )


def test_the_source_layer_as_zones_gives_the_units() -> None:
    shapes = np.array([box(170, 50, 185, 60), box(185, 50, 190, 60)])
    map_ = placed(list(shapes))
    assert shapely.equals(onto_plane(shapes, WGS84, map_.plane), map_.borders.shapes()).all()


@pytest.mark.parametrize("land", [box(10, 40, 12, 42), box(-180, 20, 180, 90), box(-180, -60, 180, 70)])
@pytest.mark.parametrize("crs", [4326, 6933])
def test_zones_may_overlap_and_cover_the_globe(land: Polygon, crs: int) -> None:
    map_ = placed([land])
    zones = projected(np.array([box(-180, -90, 180, 90), box(-180, -90, 180, 41), None]), 4326, crs)
    zones = onto_plane(zones, pyproj.CRS(crs), map_.plane)
    west, south, east, north = land.bounds
    areas = [graticule_area(east - west, south, north), graticule_area(east - west, south, 41), 0]
    assert shapely.area(zones & map_.borders.shapes()[0]) == pytest.approx(areas, rel=1e-4)
