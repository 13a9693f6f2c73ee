"""--weights"""

import socket

import numpy as np
import pyproj
import pytest
import rasterio.shutil
from numpy.testing import assert_allclose, assert_array_equal
from rasterio import Affine

from pycnocli.density.grids import window as windows
from pycnocli.files.rasters import read as raster_reader
from tests.conftest import COUNTS, SOUTH, WEST, squares
from tests.density.rasters import KILOMETRES, QUICK, read, write

RUN = ("run", "map.geojson", *QUICK, "--density", "d.tif", "--res", 1000)
STRIPES = np.tile(np.array([0, 1, 3], "float32"), (20, 10))


@pytest.fixture(autouse=True)
def _map(write_map):
    write_map()


@pytest.mark.parametrize("method", ["flow", "tobler", "hybrid", "plateau"])
def test_the_density_is_the_weight_times_a_smooth_surface(cli, method):
    cli(*RUN, "--method", method, "--weights", write("w.tif", STRIPES))
    values = read().values
    assert_allclose(read().sums(squares(6)), COUNTS, rtol=1e-6)
    assert not values[STRIPES == 0].any()
    assert np.median(values[:, 2::3] / values[:, 1::3]) == pytest.approx(3, rel=0.1)


def test_level_weights_change_nothing(cli):
    cli(*RUN)
    plain = read().values
    cli(*RUN, "--weights", write("w.tif", np.full((20, 30), 7, "uint8")))
    assert_allclose(read().values, plain, rtol=1e-6)


@pytest.mark.parametrize("most_pixels", [2**25, 2400])
def test_fine_weights_are_averaged_and_nodata_weighs_nothing(cli, monkeypatch, most_pixels):
    monkeypatch.setattr(raster_reader, "MOST_PIXELS", most_pixels)
    monkeypatch.setattr(raster_reader, "STRIP_PIXELS", 1000)
    fine = np.random.default_rng(1).integers(-1, 4, (80, 120)).astype("int16")
    cli(
        *RUN,
        "--method",
        "plateau",
        "--weights",
        write("w.tif", fine, KILOMETRES @ Affine.scale(0.25), nodata=-1),
    )
    means = np.maximum(fine, 0).reshape(20, 4, 30, 4).mean(axis=(1, 3))[10:, :10]
    assert_allclose(read().values[10:, :10], COUNTS[0] * means / means.sum(), rtol=1e-6)


@pytest.mark.parametrize(("west", "raster_west"), [(15, -180), (-75, 0), (-0.75, 0), (179.25, -180)])
def test_global_weights_in_degrees(cli, write_map, west, raster_west):
    write_map(shapes=squares(3, west, 45, 0.5), crs=None, pop=[1, 2, 3])
    northern = np.repeat(np.array([[1], [1], [0], [0]], "uint8"), 1440, axis=1)
    write("w.tif", northern, Affine(0.25, 0, raster_west, 0, -0.25, 45.75), "EPSG:4326")
    assert "Warning" not in cli(*RUN, "--weights", "w.tif").stderr
    rows, columns = np.nonzero(~np.isnan(read().values))
    to_degrees = pyproj.Transformer.from_crs(read().crs, 4326, always_xy=True)
    _, lat = to_degrees.transform(*read().transform @ (columns + 0.5, rows + 0.5))
    assert not read().values[rows, columns][lat < 45.24].any()
    assert read().values[rows, columns][lat > 45.26].all()


@pytest.mark.parametrize("method", ["flow", "tobler", "plateau"])
def test_a_unit_without_weight_falls_back(cli, method):
    weights = STRIPES.copy()
    weights[10:, :10] = np.nan
    said = cli(*RUN, "--method", method, "--weights", write("w.tif", weights)).stderr
    assert "no weight in 1 unit" in said
    assert "A (feature 1)" in said
    assert_allclose(read().sums(squares(6)), COUNTS, rtol=1e-6)
    assert read().values[10:, :10].all()
    cli(*RUN, "--weights", "w.tif", "--strict", status=1)


def test_a_refined_window_has_the_fine_weights(cli, monkeypatch):
    monkeypatch.setattr(windows, "WHOLE_MAP_CELLS", 100)
    monkeypatch.setattr(windows, "OVERVIEW_CELLS", 15)
    cli(*RUN, "--weights", write("w.tif", STRIPES), "--bounds", WEST, SOUTH, WEST + 12_000, SOUTH + 10_000)
    assert_array_equal(read().values > 0, STRIPES[10:, :12] > 0)
    assert read().sums(squares(1))[0] == pytest.approx(COUNTS[0], rel=1e-6)


def test_other_formats_and_a_local_vrt_are_read(cli):
    cli(*RUN, "--weights", write("w.tif", STRIPES))
    expected = read().values
    for name, driver in (("w.vrt", "VRT"), ("w.asc", "AAIGrid")):
        rasterio.shutil.copy("w.tif", name, driver=driver)
        cli(*RUN, "--weights", name)
        assert_allclose(read().values, expected, rtol=1e-5, atol=1e-5)


def test_bad_weights_are_refused(cli, folder):
    negative = STRIPES.copy()
    negative[3, 4] = -0.5
    assert "-0.5" in cli(*RUN, "--weights", write("w.tif", negative), status=1).stderr
    assert "no CRS" in cli(*RUN, "--weights", write("w.tif", STRIPES, crs=None), status=1).stderr
    content = (folder / write("w.tif", STRIPES)).read_bytes()
    (folder / "w.tif").write_bytes(content[:-500])
    assert "cannot read --weights" in cli(*RUN, "--weights", "w.tif", status=1).stderr


def test_no_server_is_asked(cli, folder):
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/w.tif"
        rasterio.shutil.copy(write("w.tif", STRIPES), "w.vrt", driver="VRT")
        text = (folder / "w.vrt").read_text()
        (folder / "remote.vrt").write_text(text.replace("w.tif", f"/vsicurl/{url}"))
        (folder / "nested.vrt").write_text(text.replace("w.tif", "remote.vrt"))
        (folder / "wcs.xml").write_text(
            f"<WCS_GDAL><ServiceURL>{url}</ServiceURL><CoverageName>w</CoverageName></WCS_GDAL>"
        )
        with rasterio.Env(GDAL_HTTP_TIMEOUT="1"):
            for name in (url, f"/vsicurl/{url}", "remote.vrt", "nested.vrt", "wcs.xml"):
                assert "local" in cli(*RUN, "--weights", name, status=1).stderr
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()
