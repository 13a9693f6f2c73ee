from __future__ import annotations

import json
import pkgutil
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio

import pycnocli
from tests.conftest import COUNTS, CRS, squares
from tests.density.rasters import box

FAST = {"grid": 32, "res": 700}


@pytest.fixture
def frame() -> gpd.GeoDataFrame:
    columns = {
        "pop": pd.array(COUNTS, dtype="Int32"),
        "outline": squares(6),
        "kind": pd.Categorical([*"abcabc"]),
        "day": pd.date_range("2020-01-01", periods=6, tz="UTC"),
        7: [[1], None, {}, "x", 2, 3.5],
    }
    return gpd.GeoDataFrame(columns, geometry="outline", crs=CRS, index=pd.Index([*"zzyxwv"], name="code"))


def test_the_cartogram_has_the_frames_index_columns_and_dtypes(frame):
    original = frame.copy()
    result = pycnocli.run(frame, "pop", density=False, **FAST)
    pd.testing.assert_frame_equal(frame, original)
    pd.testing.assert_series_equal(result.cartogram.dtypes, frame.dtypes)
    pd.testing.assert_frame_equal(result.cartogram.drop(columns="outline"), frame.drop(columns="outline"))
    np.testing.assert_allclose(result.cartogram.area, np.divide(COUNTS, 1000) * 6e8, rtol=1e-3)
    assert result.density is result.transform is result.crs is result.report["max_mass_error"] is None


def test_the_result_is_what_the_command_writes(cli, write_map):
    source = write_map(crs=None)
    cli("run", source, "-c", "pop", "--grid", 32, "--res", 700)
    result = pycnocli.run(gpd.read_file(source), "pop", **FAST)
    assert result.cartogram.geom_equals_exact(gpd.read_file("map_cartogram.geojson"), 0).all()
    with rasterio.open("map_density.tif") as raster:
        np.testing.assert_array_equal(result.density, raster.read(1, masked=True).filled(np.nan))
        assert result.transform == raster.transform
        assert result.crs.equals(raster.crs)
    assert np.isnan(result.density).any()


def test_warnings_have_their_own_category_and_point_at_the_caller(frame):
    frame.iloc[1, 0] = pd.NA
    with pytest.warns(pycnocli.PycnocliWarning, match="no value for 1 feature") as caught:
        result = pycnocli.run(frame, "pop", missing="drop", **FAST)
    assert caught.pop(pycnocli.PycnocliWarning).filename == __file__
    assert result.cartogram.index.tolist() == [*"zyxwv"]


def test_options_take_python_values_and_the_report_stays_json(frame, folder):
    Path("t.csv").write_text("key,cases\n" + "".join(f"{k},{k + 1}\n" for k in range(6)))
    options = {"table": Path("t.csv"), "join": "key", "dst_crs": pyproj.CRS(4326), "work_crs": 3035}
    result = pycnocli.run(frame.assign(key=range(6)), "cases", grid=np.int64(32), density=False, **options)
    assert result.cartogram["cases"].tolist() == [1, 2, 3, 4, 5, 6]
    assert result.cartogram.crs == "EPSG:4326"
    assert json.loads(json.dumps(result.report))["options"]["table"] == "t.csv"


@pytest.mark.parametrize(
    ("column", "options", "error"),
    [
        ("people", {}, pycnocli.InputError),
        ("pop", {"tolerance": 2}, pycnocli.UsageError),
        ("pop", {"cartogram": False, "density": False}, pycnocli.UsageError),
        ("pop", {"max_iterations": 1}, pycnocli.PromiseError),
        ("pop", {"tollerance": 0.1}, TypeError),
        ("pop", {"where": "pop > 1"}, TypeError),
    ],
)
def test_errors(frame, column, options, error):
    with pytest.raises(error):
        pycnocli.run(frame, column, **FAST, **options)


def test_no_public_name_can_be_shadowed_by_a_module():
    assert not set(pycnocli.__all__) & {module.name for module in pkgutil.iter_modules(pycnocli.__path__)}
    assert all(callable(getattr(pycnocli, name)) for name in pycnocli.__all__)


def test_aggregate_gives_a_copy_of_the_zones_with_new_columns(frame):
    zones = gpd.GeoDataFrame(
        {"n": pd.array([1, None], "Int8")},
        geometry=[box(0, 0, 20, 10), box(20, 0, 30, 20)],
        crs=CRS,
        index=["b", "b"],
    )
    frame = frame.assign(rent=[4, 11, 1, 1, 1, 1])
    with pytest.warns(pycnocli.PycnocliWarning, match="falls in no zone") as caught:
        result = pycnocli.aggregate(frame, zones, "pop", mean="rent", shares=["kind"], res=700)
    assert caught[0].filename == __file__
    pd.testing.assert_frame_equal(result[zones.columns], zones)
    expected = [[350, 9, 2 / 7, 5 / 7, 0], [230, 1, 0, 0, 1]]
    np.testing.assert_allclose(result[["pop", "rent", "kind_a", "kind_b", "kind_c"]], expected)
    cells = pycnocli.aggregate(frame, "h3:5", ["pop"], res=700)
    assert (list(cells), cells.crs, cells["pop"].sum()) == (
        ["h3", "geometry", "pop"],
        "EPSG:4326",
        pytest.approx(1000),
    )
    with pytest.raises(TypeError, match=r"aggregate\(\) got .* 'tolerance'"):
        pycnocli.aggregate(frame, zones, "pop", tolerance=0.1)


@pytest.mark.filterwarnings("ignore::pycnocli.PycnocliWarning")
def test_weights_and_exclude_may_be_frames(frame):
    land = gpd.GeoDataFrame({"use": [1, 2]}, geometry=[box(0, 0, 30, 5), box(0, 5, 30, 20)], crs=CRS)
    options = {"weights": land, "weights_column": "use", "weights_classes": {1: 3, 2: 1}, "method": "plateau"}
    options |= {"exclude": gpd.GeoSeries([box(0, 0, 5, 10)], crs=CRS), "res": 1000}
    result = pycnocli.run(frame, "pop", cartogram=False, **options)
    np.testing.assert_allclose(result.density[[10, 19, 19], [7, 7, 2]], [1, 3, 0])
    assert json.loads(json.dumps(result.report))["options"]["weights"] == "GeoDataFrame"
    assert pycnocli.aggregate(frame, land, "pop", **options)["pop"][0] == pytest.approx(430 * 3 / 4)
