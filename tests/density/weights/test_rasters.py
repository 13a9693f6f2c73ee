"""--weights from a raster, of amounts or of classes."""

import json
import socket

import numpy as np
import pyproj
import pytest
import rasterio.shutil
from numpy.testing import assert_allclose, assert_array_equal
from rasterio import Affine

from pycnocli.density.grids import window as windows
from pycnocli.files.rasters import read_weights as raster_reader
from tests.conftest import COUNTS, SOUTH, WEST, squares
from tests.density.rasters import QUICK, cells_of, read, write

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
        write("w.tif", fine, cells_of(250), nodata=-1),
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
    _, lat = to_degrees.transform(*rasterio.transform.xy(read().transform, rows, columns))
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


@pytest.mark.parametrize("method", ["flow", "tobler", "hybrid"])
def test_weights_that_explain_the_counts_come_back_unchanged(cli, write_map, method):
    weights = np.random.default_rng(2).gamma(0.5, size=(20, 30)) * np.exp(np.arange(30) / 6)
    write_map(pop=(7 * weights[::-1].reshape(2, 10, 3, 10).sum(axis=(1, 3))).ravel().tolist())
    assert "Warning" not in cli(*RUN, "--method", method, "--weights", write("w.tif", weights)).stderr
    assert_allclose(read().values, 7 * weights, rtol=1e-6 if method == "flow" else 1e-3)


def test_weights_that_explain_nothing_get_a_warning(cli):
    said = cli(*RUN, "--weights", write("w.tif", np.ones((20, 30))), "--report", "-")
    assert "explains nothing of 'pop'" in said.stderr
    figures = json.loads(said.stdout)["columns"]["pop"]["weights"]
    assert figures["misplaced"] == pytest.approx(np.abs(np.divide(COUNTS, 1000) - 1 / 6).sum() / 2)


def test_scale_and_offset_apply_to_all_but_nodata(cli):
    with rasterio.open(write("w.tif", STRIPES.astype("int16") - 3, nodata=-3), "r+") as raster:
        raster.scales, raster.offsets = [0.5], [2]
    cli(*RUN, "--method", "plateau", "--weights", "w.tif")
    assert_allclose(read().values[-1, :3], np.array([0, 1, 2]) * 100 / 90, rtol=1e-6)


@pytest.mark.parametrize("classes", [(), ("--weights-classes", "fit")])
@pytest.mark.parametrize(("middle", "raster_west"), [(0, 0), (180, -180)])
def test_the_seam_of_a_global_raster_leaves_no_stripe(cli, write_map, middle, raster_west, classes):
    write_map(shapes=squares(3, middle - 0.75, 45, 0.5), crs=None, pop=[1, 1, 1])
    far = np.abs(np.arange(1440) - 719.5) < 700
    write(
        "w.tif",
        np.tile(np.where(far, 90, 1), (8, 1)).astype("uint8"),
        Affine(0.25, 0, raster_west, 0, -0.25, 46),
        "EPSG:4326",
    )
    cli(*RUN, "--method", "plateau", "--weights", "w.tif", *classes)
    assert np.nanmax(read().values) < 1.001 * np.nanmin(read().values)


COVER = np.kron(np.random.default_rng(3).choice([11, 21, 23, 82], (10, 15)), np.ones((4, 4), int)).astype(
    "uint8"
)
HALF_KM = cells_of(500)


def test_classes_read_as_amounts_get_a_warning_but_a_mask_does_not(cli):
    said = cli(*RUN, "--weights", write("w.tif", COVER, HALF_KM)).stderr
    assert "looks like classes (11, 21, 23, 82)" in said
    for amounts in (COVER == 23, COVER / 7, np.random.default_rng(4).poisson(3, COVER.shape)):
        assert (
            "classes" not in cli(*RUN, "--weights", write("w.tif", amounts.astype("float32"), HALF_KM)).stderr
        )


@pytest.mark.parametrize("classes", ["fit", "21=4, 023=100,82.0=0.5"])
def test_known_class_densities_are_recovered(cli, write_map, classes):
    densities = {11: 0, 21: 40, 23: 1000, 82: 5}
    truth = np.vectorize(densities.get)(COVER).reshape(20, 2, 30, 2).mean(axis=(1, 3))
    counts = truth[::-1].reshape(4, 5, 6, 5).sum(axis=(1, 3)).ravel()
    write_map(shapes=squares(24, side=5000, across=6), pop=counts.tolist())
    said = cli(
        *RUN, "--weights", write("w.tif", COVER, HALF_KM), "--weights-classes", classes, "--report", "-"
    )
    assert "Warning" not in said.stderr
    assert_allclose(read().values, truth, rtol=1e-4)
    if classes == "fit":
        fitted = json.loads(said.stdout)["columns"]["pop"]["weights"]["coefficients"]
        assert fitted == pytest.approx({str(code): value for code, value in densities.items()}, rel=1e-4)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--weights-classes", "fit"), "give that too"),
        (("--weights", "w.tif", "--weights-classes", "11"), "CODE=WEIGHT"),
        (("--weights", "w.tif", "--weights-classes", "11=-1"), "0 or more"),
        (("--weights", "w.tif", "--weights-classes", "11=1,11.0=2"), "twice"),
        (("--weights", "w.tif", "--weights-column", "n"), "no columns"),
    ],
)
def test_options_that_cannot_be_meant(cli, options, words):
    write("w.tif", STRIPES)
    assert words in cli(*RUN, *options, status=2).stderr
