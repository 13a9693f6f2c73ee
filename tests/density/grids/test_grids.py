"""--bounds, --like, and the GeoTIFF itself."""

import numpy as np
import pyproj
import pytest
import rasterio
import shapely
import shapely.affinity
from numpy.testing import assert_allclose, assert_array_equal
from rasterio import Affine

from pycnocli.density.grids import window as windows
from tests.conftest import COUNTS, CRS, SOUTH, WEST, squares
from tests.density.rasters import QUICK, read, write

RUN = ("run", "map.geojson", *QUICK, "--density", "d.tif")
WINDOW = ("--bounds", WEST + 4000, SOUTH + 3000, WEST + 13_000, SOUTH + 12_000)


def projected(shapes, source, target):
    to = pyproj.Transformer.from_crs(source, target, always_xy=True).transform
    fine = [shape.segmentize(shape.length / 800) for shape in shapes]
    return shapely.transform(fine, to, interleaved=False)


def ground_km2(raster):
    """The area of a cell in each row of a cylindrical grid, by geodesics."""
    t, geod = raster.transform, pyproj.Geod(ellps="WGS84")
    rows = [
        shapely.box(t.c, t.f + (k + 1) * t.e, t.c + t.a, t.f + k * t.e) for k in range(len(raster.values))
    ]
    return np.array(
        [[abs(geod.geometry_area_perimeter(cell)[0]) / 1e6] for cell in projected(rows, raster.crs, 4326)]
    )


@pytest.mark.parametrize("units", ["per-km2", "count"])
def test_a_window_is_the_crop_of_the_whole(cli, write_map, units):
    write_map()
    cli(*RUN, "--res", 1000, "--units", units)
    whole = read()
    cli(*RUN, "--res", 1000, "--units", units, *WINDOW)
    assert read().transform == Affine(1000, 0, WEST + 4000, 0, -1000, SOUTH + 12_000)
    assert_array_equal(read().values, whole.values[8:17, 4:13])


def test_a_window_beyond_the_map_is_padded(cli, write_map):
    write_map()
    cli(*RUN, "--res", 1000, "--bounds", WEST - 2000, SOUTH, WEST + 10_000, SOUTH + 10_000)
    assert np.isnan(read().values[:, :2]).all()
    assert np.nansum(read().values) == pytest.approx(COUNTS[0], rel=1e-6)


@pytest.mark.parametrize("method", ["flow", "tobler", "plateau"])
def test_a_window_of_too_large_a_grid_is_refined_from_the_whole(cli, write_map, monkeypatch, method):
    write_map()
    options = ("--res", 200, "--method", method)
    window = ("--bounds", WEST, SOUTH, WEST + 13_000, SOUTH + 12_000)
    cli(*RUN, *options, *window)
    crop = read()
    monkeypatch.setattr(windows, "WHOLE_MAP_CELLS", 100)
    monkeypatch.setattr(windows, "OVERVIEW_CELLS", 75)
    cli(*RUN, *options, *window)
    assert read().transform == crop.transform
    assert np.abs(read().values - crop.values).mean() < 0.02 * crop.values.mean()
    assert read().sums(squares(1))[0] == pytest.approx(COUNTS[0], rel=1e-6)


def test_bounds_are_in_degrees_for_a_map_across_the_antimeridian(cli, write_map):
    write_map(shapes=[shapely.box(179, 10, 180, 11), shapely.box(-180, 10, -179, 11)], crs=None, pop=[5, 5])
    cli(*RUN, "--res", 1000, "--units", "count", "--bounds", 179.5, 9, -179.5, 12)
    assert np.nansum(read().values) == pytest.approx(5, rel=0.03)


@pytest.mark.parametrize(
    ("options", "status", "words"),
    [
        (("--bounds", 10, 50, 11, 51), 1, "does not meet the map"),
        (("--bounds", WEST + 1, SOUTH, WEST, SOUTH + 1), 2, "west less than east"),
        (("--res", 0.01), 1, "past the limit"),
        (("--res", 1e-300), 1, "past the limit"),
        (("--like", "absent.tif"), 1, "does not exist"),
        (("--like", "map.geojson"), 1, "as a local raster"),
        (("--co", "COLOUR=RED"), 2, "COLOUR"),
        (("--co", "COMPRESS=TIGHT"), 2, "TIGHT"),
        (("--co", "COMPRESS=JPEG"), 2, "JPEG"),
        (("--co", "TARGET_SRS=EPSG:3857"), 2, "would change"),
    ],
)
def test_impossible_grids_are_refused(cli, write_map, options, status, words):
    write_map()
    said = cli(*RUN, *options, status=status).stderr
    assert words in said
    assert said.count("\n") == 1


@pytest.mark.parametrize("method", ["flow", "tobler"])
@pytest.mark.parametrize("dy", [-900, 900])
def test_like_takes_an_oblong_or_south_up_grid(cli, write_map, method, dy):
    write_map()
    transform = Affine(650, 0, WEST - 123, 0, dy, SOUTH + 10_000 - 15 * dy)
    cli(*RUN, "--method", method, "--like", write("t.tif", np.zeros((30, 50), "uint8"), transform))
    assert (read().transform, read().values.shape, read().crs) == (transform, (30, 50), CRS)
    north_up = transform if dy < 0 else Affine(650, 0, transform.c, 0, -dy, transform.f + 30 * dy)
    flipped = read(write("f.tif", read().values[:: 1 if dy < 0 else -1], north_up))
    assert_allclose(flipped.sums(squares(6)), COUNTS, rtol=1e-6)
    cli(*RUN, "--method", method, "--like", "t.tif", "--units", "count")
    assert np.nansum(read().values) == pytest.approx(sum(COUNTS), rel=1e-6)


@pytest.mark.parametrize(
    ("west", "grid_west"), [(15, 14.87), (-75, 284.87), (179.5, 179.37), (179.5, -180.63)]
)
def test_like_a_lonlat_grid_has_true_cell_areas(cli, write_map, west, grid_west):
    shapes = squares(6, west, 60, 0.5)
    write_map(shapes=[shapely.affinity.translate(s, -360 * (s.bounds[0] >= 180)) for s in shapes], crs=None)
    transform = Affine(0.04, 0, grid_west, 0, -0.04, 61.1)
    cli(*RUN, "--like", write("t.tif", np.zeros((30, 45), "uint8"), transform, "EPSG:4326"))
    assert (read().transform, read().values.shape, read().crs) == (transform, (30, 45), "EPSG:4326")
    assert_allclose(read().sums(squares(6, grid_west + 0.13, 60, 0.5), ground_km2(read())), COUNTS, rtol=1e-6)


def test_like_a_global_grid_cuts_the_map_at_its_edge(cli, write_map):
    write_map(shapes=squares(6, -15, 40, 10), crs=None)
    cli(
        *RUN, "--like", write("t.tif", np.zeros((180, 360), "uint8"), Affine(1, 0, 0, 0, -1, 90), "EPSG:4326")
    )
    mass = read().values * ground_km2(read())
    assert np.nansum(mass[40:50, np.r_[355:360, 0:5]]) == pytest.approx(COUNTS[1], rel=1e-6)
    assert np.nansum(mass) == pytest.approx(sum(COUNTS), rel=1e-6)


@pytest.mark.parametrize(("crs", "size"), [("EPSG:3857", 1000), ("EPSG:4326", 0.01)])
def test_like_another_crs_than_the_maps(cli, write_map, crs, size):
    write_map()
    shapes = projected(squares(6), CRS, crs)
    west, _, _, north = shapely.total_bounds(shapes)
    transform = Affine(size, 0, west - size, 0, -size, north + size)
    cli(*RUN, "--like", write("t.tif", np.zeros((40, 60), "uint8"), transform, crs))
    assert_allclose(read().sums(shapes, ground_km2(read())), COUNTS, rtol=1e-4)


@pytest.mark.parametrize(
    "crs",
    [
        "+proj=eqearth +lon_0=150 +datum=WGS84",
        "+proj=laea +lat_0=40 +lon_0=-100 +datum=WGS84 +units=us-ft",
    ],
)
def test_the_crs_is_inside_a_cloud_optimised_file(cli, write_map, folder, crs):
    shapes = squares(6, 0, 0)
    write_map(shapes=shapes, crs=pyproj.CRS(crs).to_wkt())
    cli(*RUN, "--method", "plateau")
    assert sorted(path.name for path in folder.iterdir()) == ["d.tif", "map.geojson"]
    with rasterio.open("d.tif") as raster:
        assert pyproj.CRS(raster.crs.to_wkt()).equals(crs)
        assert raster.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        assert raster.overviews(1)
        assert raster.units == ("count/km2",)
        assert raster.tags().items() >= {"column": "pop", "units": "per-km2"}.items()


def test_res_is_in_metres_on_a_map_in_feet(cli, write_map):
    shapes = squares(6, 980_000, 190_000)
    write_map(shapes=shapes, crs="EPSG:2263")
    cli(*RUN, "--res", 100)
    assert read().transform.a == pytest.approx(100 * 3937 / 1200)
    assert_allclose(read().sums(shapes), COUNTS, rtol=1e-6)


@pytest.mark.parametrize("compression", ["LZW", "ZSTD", "NONE"])
def test_creation_options_reach_gdal(cli, write_map, compression):
    write_map()
    options = (f"compress={compression}", "TILED=YES", "BLOCKXSIZE=256")
    cli(*RUN, "--res", 1000, *(word for option in options for word in ("--co", option)))
    with rasterio.open("d.tif") as raster:
        assert raster.tags(ns="IMAGE_STRUCTURE").get("COMPRESSION", "NONE") == compression
        assert raster.block_shapes == [(256, 256)]
