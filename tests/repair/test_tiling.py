"""Dirty polygons, in a CRS that is used as it is, so that areas can be checked by hand."""

import numpy as np
import pyproj
import pytest
import shapely
from shapely import MultiPolygon, Polygon, box

from pycnocli.borders.crossings import clearance, conflicts
from pycnocli.errors import InputError, Notices
from pycnocli.plane.project import ProjectedMap, project_map

ORIGIN = np.array([4e6, 3e6])


def on_map(*kilometres: shapely.Geometry | None) -> np.ndarray:
    return shapely.transform(np.array(kilometres), lambda xy: ORIGIN + 1000 * xy)


def repaired(*kilometres: shapely.Geometry | None, strict: bool = False) -> tuple[ProjectedMap, str]:
    notices, labels = Notices(strict), [f"unit {k}" for k in range(len(kilometres))]
    placed = project_map(on_map(*kilometres), pyproj.CRS(3035), labels, notices)
    shapes, xy = placed.borders.shapes(), placed.borders.xy
    assert shapely.is_valid(shapes).all() and shapely.coverage_is_valid(shapes)
    assert not len(conflicts(placed.borders, xy, clearance(xy))[0])
    return placed, "\n".join(notices.messages)


def km2(placed: ProjectedMap) -> object:
    return pytest.approx(placed.borders.areas / 1e6)


def neighbours(placed: ProjectedMap) -> set[tuple[int, int]]:
    return {(a, b) for a, b in np.sort(placed.borders.sides).tolist() if a >= 0}


def test_a_clean_map_keeps_its_coordinates_and_its_lakes() -> None:
    county = box(0, 0, 9, 9) - box(1, 1, 2, 2) - box(4, 4, 4.001, 8)
    clean = (county, box(1, 1, 2, 2).reverse(), box(9, 9, 10, 10), box(9.001, 0, 12, 8))
    placed, said = repaired(*clean, strict=True)
    expected = shapely.normalize(shapely.multipolygons(on_map(*clean)[:, None]))
    assert shapely.equals_exact(shapely.normalize(placed.borders.shapes()), expected).all() and not said


def test_features_without_area_are_left_out() -> None:
    placed, _ = repaired(None, box(0, 0, 1, 1), Polygon(), Polygon([(2, 0), (3, 0), (4, 0)]), box(1, 0, 2, 1))
    assert placed.features.tolist() == [1, 4]


@pytest.mark.parametrize("nothing", [None, Polygon([(2, 0), (3, 0), (4, 0)])])
def test_a_map_without_area_is_refused(nothing: Polygon | None) -> None:
    with pytest.raises(InputError, match="no feature has a polygon"):
        repaired(nothing)


def test_a_bow_tie_keeps_both_lobes() -> None:
    bow_tie = Polygon([(0, 0), (2, 2), (2, 0), (0, 2)])
    placed, said = repaired(bow_tie)
    assert km2(placed) == [2] and "invalid polygons in 1 unit (unit 0)" in said and "2 km²" in said
    with pytest.raises(InputError, match="--strict"):
        repaired(bow_tie, strict=True)


@pytest.mark.parametrize(
    ("rings", "area"),
    [
        ([box(0, 0, 4, 4), box(5, 0, 6, 1)], 17),
        ([box(0, 0, 4, 4), box(4, 4, 5, 5)], 17),  # touching the shell
        ([box(0, 0, 5, 5), box(1, 1, 4, 4), box(2, 2, 3, 3)], 17),  # in a lake
        ([box(1, 1, 2, 2), box(0, 0, 4, 4)], 15),  # the hole first
    ],
)
def test_islands_written_as_further_rings(rings: list[Polygon], area: float) -> None:
    placed, said = repaired(Polygon(rings[0].exterior, [ring.exterior for ring in rings[1:]]))
    assert km2(placed) == [area] and "invalid" in said


def test_t_junctions_and_point_touches_are_noded_silently() -> None:
    wedge = Polygon([(1, 2), (2, 3), (0, 3)])
    placed, said = repaired(box(0, 0, 2, 2), box(2, 0, 3, 1), box(2, 1, 3, 2), wedge)
    assert km2(placed) == [4, 1, 1, 1] and neighbours(placed) == {(0, 1), (0, 2), (1, 2)} and not said


def test_a_sliver_of_overlap_goes_to_the_smaller_unit() -> None:
    placed, said = repaired(box(0, 0, 2.01, 1), box(2, 0, 3, 1), box(5, 0, 6, 1))
    assert km2(placed) == [2, 1, 1] and "slivers" in said and "1 unit (unit 0)" in said and "0.01 km²" in said


def test_a_near_miss_is_closed() -> None:
    placed, said = repaired(box(0, 0, 1, 1), box(1 + 2e-7, 0, 2, 1))
    assert neighbours(placed) == {(0, 1)} and "near misses" in said


def test_a_unit_on_top_is_cut_out_of_those_beneath() -> None:
    placed, said = repaired(box(0, 0, 4, 4), box(4, 0, 8, 4), box(1, 1, 2, 2), box(3, 1, 5, 2))
    assert (
        km2(placed) == [14, 15, 1, 2] and "2 units (unit 2, unit 3) drawn on top" in said and "3 km²" in said
    )


def test_a_unit_that_loses_nine_tenths_to_others_is_their_parent() -> None:
    strips = [box(x, 0, x + 1, 1) for x in range(20)]
    with pytest.raises(InputError, match="unit 0 loses 95% of its area"):
        repaired(box(0, 0, 20, 1), *strips[:19])
    placed, said = repaired(box(0, 0, 20, 1), *strips[:17])
    assert len(placed.features) == 18 and "on top" in said


@pytest.mark.parametrize("twin", [box(1, 0, 2, 1).reverse(), MultiPolygon([box(1.001, 0, 2.001, 1)])])
def test_twins_are_named(twin: shapely.Geometry) -> None:
    with pytest.raises(InputError, match="unit 1 and unit 3 have the same shape"):
        repaired(box(0, 0, 1, 1), box(1, 0, 2, 1), None, twin)


@pytest.mark.parametrize("noise", [1e-12, 1e-9, 1e-7, 1e-5, 1e-4, 1e-3])
@pytest.mark.parametrize("seed", range(3))
def test_borders_digitised_twice_close_around_a_lake(noise: float, seed: int) -> None:
    random, land = np.random.default_rng(seed), box(0, 0, 6, 6)
    towns = shapely.multipoints(np.mgrid[:6, :6].reshape(2, -1).T + random.uniform(0.1, 0.9, (36, 2)))
    cells = shapely.get_parts(shapely.voronoi_polygons(towns, extend_to=land)) & land
    cells = cells[~shapely.intersects_xy(cells, 3, 3)]
    rings = [shapely.get_coordinates(cell.segmentize(random.uniform(0.2, 1)))[:-1] for cell in cells]
    placed, _ = repaired(*(Polygon(ring + random.normal(0, noise, ring.shape)) for ring in rings))
    assert placed.borders.areas / 1e6 == pytest.approx(shapely.area(cells), abs=10 * noise + 1e-6)
    assert len(shapely.union_all(placed.borders.shapes()).interiors) == 1
    assert (shapely.get_num_geometries(placed.borders.shapes()) == 1).all()
