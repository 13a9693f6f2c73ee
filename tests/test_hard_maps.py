"""Maps on which cartogram programs are known to hang, crash or go wrong, with default options."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
import shapely
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from shapely import MultiPolygon, Point, Polygon, box

from tests.promises import check_cartogram, check_density

SAMPLES = Path(__file__).parents[1] / "sample_data"


def lattice(across, up, width=10, height=10):
    return [
        box(i * width, j * height, (i + 1) * width, (j + 1) * height)
        for j in range(up)
        for i in range(across)
    ]


def in_metres(shapes):
    """Shapes drawn in kilometres, placed near the centre of EPSG:3035."""
    return shapely.transform(np.array(shapes), lambda xy: 1000 * xy + (4_300_000, 3_200_000))


def with_enclaves(host, *enclaves):
    return [host - shapely.union_all(enclaves), *enclaves]


@pytest.fixture
def solve(cli, write_map):
    def run(shapes, counts, *options, tolerance=1e-3):
        shapes = in_metres(shapes)
        path = write_map(shapes=shapes, pop=[None if np.isnan(each) else float(each) for each in counts])
        cli("run", path, "-c", "pop", "--tolerance", tolerance, *options)
        drawn = check_cartogram(shapes, counts, "map_cartogram.geojson", tolerance)
        return drawn, check_density(shapes, counts, "map_density.tif")

    return run


NINE = lattice(3, 3)
RING = Point(50, 50).buffer(20, 6) - Point(50, 50).buffer(10, 6)
CASES = {
    "one value, the rest zero": (NINE, [0, 0, 0, 0, 7, 0, 0, 0, 0]),
    "one value in a corner": (NINE, [7, 0, 0, 0, 0, 0, 0, 0, 0]),
    "a zero and a null among values": (NINE, [5, 1, 3, 2, 0, 9, np.nan, 4, 4]),
    "same value, a millionth of the size": (
        [
            *with_enclaves(box(0, 0, 100, 100), box(30, 30, 30.1, 30.1)),
            box(110, 50, 110.1, 50.1),
            box(0, 100, 100, 150),
        ],
        [1, 1, 1, 1],
    ),
    "same value, tiny neighbours": (
        with_enclaves(
            box(0, 0, 100, 100), box(30, 30, 30.1, 30.1), box(30.1, 30, 30.2, 30.1), box(99.9, 5, 100, 5.1)
        ),
        [1, 1, 1, 1],
    ),
    "a tiny island holds most": ([*lattice(2, 2, 50, 50), Point(115, 40).buffer(0.05, 3)], [1, 2, 1, 3, 100]),
    "nine orders, the least inside": (NINE, [1e9, 1e5, 1e8, 1e7, 1, 1e9, 1e3, 1e6, 1e4]),
    "nine orders, side by side": (lattice(2, 1), [1, 1e9]),
    "nine orders, the least around": (with_enclaves(box(0, 0, 30, 30), box(10, 10, 20, 20)), [1, 1e9]),
    "nine orders on small units": (lattice(3, 3, 1, 1), [1, 1, 1, 1, 1e9, 1, 1, 1, 1]),
    "an enclave inside a hole": (
        [*with_enclaves(box(0, 0, 100, 100), Polygon(RING.exterior))[:1], RING, Point(50, 50).buffer(4, 4)],
        [1, 2, 30],
    ),
    "touching at one point": ([box(0, 0, 10, 10), box(10, 10, 20, 20), box(20, 0, 30, 10)], [1, 20, 3]),
    "a vertex touching an edge": ([box(0, 0, 20, 10), Polygon([(10, 10), (15, 20), (5, 20)])], [1, 9]),
    "a T-junction": ([box(0, 0, 20, 10), box(0, 10, 7, 20), box(7, 10, 20, 20)], [1, 9, 2]),
    "a long thin country": (lattice(20, 1, 20, 0.5), [1 + 7 * k % 13 for k in range(20)]),
    "two land masses far apart": (
        [
            *lattice(2, 2, 2, 2),
            *(shapely.affinity.translate(each, 2000, 900) for each in lattice(2, 2, 2, 2)),
        ],
        [1, 5, 2, 9, 30, 4, 70, 12],
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_every_promise_holds(solve, case):
    solve(*CASES[case])


@pytest.mark.parametrize("shapes", [NINE, [Point(0, 0).buffer(9)]], ids=["equal densities", "a single unit"])
def test_a_level_map_stays_as_it_is_and_its_density_is_flat(solve, shapes):
    drawn, density = solve(shapes, 3 * shapely.area(shapes))
    assert shapely.equals(drawn, in_metres(shapes)).all()
    np.testing.assert_allclose(density[density > 0], 3, rtol=1e-6)


def test_borders_on_cell_edges(solve):
    _, density = solve(lattice(8, 8), 1 + np.arange(64) * 37 % 50, "--res", 1000)
    assert density.shape == (80, 80)


@pytest.mark.parametrize("factor", [1e-9, 1e12])
def test_the_scale_of_the_values_does_not_matter(solve, factor):
    counts = np.array([5, 1, 3, 2, 40, 9, 1, 4, 4])
    (drawn, density), (scaled, scaled_density) = (
        solve(NINE, counts * each, "--res", 200) for each in (1, factor)
    )
    assert shapely.hausdorff_distance(drawn, scaled).max() < 1  # metre, of 30 km
    np.testing.assert_allclose(scaled_density, density * factor, rtol=1e-5)


def test_winding_does_not_matter(solve):
    shapes = with_enclaves(box(0, 0, 30, 20), box(5, 5, 12, 12))
    one, other = (
        solve(shapely.orient_polygons(shapes, exterior_cw=cw), [1, 4], "--res", 200) for cw in (True, False)
    )
    assert shapely.equals(one[0], other[0]).all()
    np.testing.assert_allclose(one[1], other[1], rtol=1e-6)


def test_a_tight_tolerance(solve):
    solve(NINE, [5, 1, 3, 2, 400, 9, 1, 4, 4], "--res", 200, tolerance=1e-8)


def test_new_york_tracts(cli):
    path = SAMPLES / "NY8_bna_utm18.gpkg"
    tracts = gpd.read_file(path)
    cli("run", path, "-c", "POP8", "--cartogram", "c.gpkg", "--density", "d.tif", "--res", 200)
    check_cartogram(tracts.geometry.values, tracts["POP8"], "c.gpkg")
    check_density(tracts.geometry.values, tracts["POP8"], "d.tif")


@pytest.mark.parametrize("column", ["pop_est", "same"])
def test_the_world_with_antarctica(cli, column):
    world = gpd.read_file(SAMPLES / "naturalearth_lowres" / "naturalearth_lowres.shp").assign(same=1)
    world.to_file("world.gpkg")
    cli("run", "world.gpkg", "-c", column, "--cartogram", "c.geojson")
    drawn = gpd.read_file("c.geojson")
    assert drawn.is_valid.all()
    assert (np.abs(drawn.total_bounds) <= (180, 90, 180, 90)).all()
    areas = drawn.to_crs(6933).area
    np.testing.assert_allclose(areas / areas.sum(), world[column] / world[column].sum(), rtol=1e-3)


def tessellation(seed, cells):
    """Voronoi cells, some missing as lakes, some with a hole or an enclave, some with an island."""
    rng = np.random.default_rng(seed)
    frame = box(0, 0, 100, 70)
    sites = shapely.multipoints(rng.uniform((0, 0), (100, 70), (cells, 2)))
    voronoi = shapely.get_parts(shapely.voronoi_polygons(sites, extend_to=frame))
    lines = shapely.union_all([frame.exterior, *shapely.boundary(voronoi)], grid_size=1e-3)
    shapes = []
    for k, cell in enumerate(shapely.get_parts(shapely.polygonize(shapely.get_parts(lines)))):
        kind, centre = rng.integers(6), cell.centroid
        if not frame.covers(cell) or (kind == 0 and shapes):
            continue
        hole = centre.buffer(rng.uniform(0.02, 0.8) * centre.distance(cell.exterior), 2)
        if kind in (1, 2):
            shapes += [Polygon(cell.exterior, [hole.exterior]), hole][:kind]
        else:
            islands = [Point(2 * k, 75).buffer(rng.uniform(0.05, 0.9), 2)] * int(kind == 3)
            shapes.append(MultiPolygon([cell, *islands]))
    return shapes, rng


@settings(max_examples=15, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.integers(0, 2**31), st.integers(2, 40), st.floats(0.1, 3), st.sampled_from([300, 1100, 7000]))
def test_random_tessellations(solve, seed, cells, spread, res):
    shapes, rng = tessellation(seed, cells)
    counts = rng.lognormal(5, spread, len(shapes))
    counts[1:][rng.random(len(shapes) - 1) < 0.1] = 0
    solve(shapes, counts, "--grid", 128, "--res", res)
