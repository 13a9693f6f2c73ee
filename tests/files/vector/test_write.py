import json
import time
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pyogrio
import pyogrio.raw
import pyproj
import pytest
import shapely

from pycnocli.errors import Notices, OutputError
from pycnocli.files.vector.write import write_layer
from tests.files.small_maps import BOXES, collection, feature, layer_of, polygon, read, save_json

SUFFIXES = [".geojson", ".gpkg", ".fgb", ".shp"]
NO_CODE = pyproj.CRS("+proj=laea +lat_0=45.5 +lon_0=16.25 +datum=WGS84")


def write(layer, path):
    notices = Notices()
    write_layer(layer, path, path, notices)
    return "\n".join(notices.messages)


@pytest.mark.parametrize("big", [2**63 - 1, -(10**30)])
def test_geojson_properties_come_out_as_they_went_in(tmp_path, big):
    features = [
        {"id": "a", **feature(polygon(), z=None, big=big, on=True, day="2020-01-02", one=1.0, 名="東京")},
        {"id": 0, **feature(None, nested={"b": [1, {"a": None}]}, z=3), "title": "foreign"},
        {**feature(polygon()), "properties": None},
    ]
    source = save_json(tmp_path / "in.geojson", collection(features, licence="CC0", bbox=[0, 0, 1, 1]))
    write(read(source)[0], tmp_path / "out.geojson")
    written = json.loads((tmp_path / "out.geojson").read_bytes())
    assert written == collection(features, licence="CC0")
    assert [repr(each["properties"]) for each in written["features"]] == [
        repr(each["properties"]) for each in features
    ]


def test_geojson_holds_only_json(tmp_path):
    layer = layer_of(x=[float("inf"), float("nan")], blob=[b"abc", None], half=["\ud800", ""])
    assert "infinity" in write(layer, tmp_path / "out.json")
    written = json.loads((tmp_path / "out.json").read_bytes(), parse_constant=pytest.fail)
    assert written["features"][0]["properties"] == {"x": None, "blob": "YWJj", "half": "\ud800"}


def test_geojson_winding(tmp_path):
    clockwise = shapely.Polygon(
        shapely.box(0, 0, 3, 3, ccw=False).exterior, [shapely.box(1, 1, 2, 2).exterior]
    )
    write(layer_of(a=[1]).with_shapes([clockwise], pyproj.CRS(4326)), tmp_path / "out.geojson")
    rings = json.loads((tmp_path / "out.geojson").read_bytes())["features"][0]["geometry"]["coordinates"]
    assert [shapely.LinearRing(ring).is_ccw for ring in rings] == [True, False]


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize(
    "crs", [pyproj.CRS(4326), pyproj.CRS(3035), NO_CODE], ids=["lonlat", "code", "no code"]
)
def test_order_precision_and_crs_survive(tmp_path, suffix, crs):
    corners = np.random.default_rng(1).uniform(0, 50, (20, 2))
    shapes = shapely.box(*corners.T, *(corners.T + 1e-9))
    shapes[3], shapes[4] = None, shapely.MultiPolygon([BOXES[0], BOXES[2]])
    write(layer_of(n=list(range(20))).with_shapes(shapes, crs), tmp_path / f"out{suffix}")
    written = gpd.read_file(tmp_path / f"out{suffix}")
    assert written["n"].tolist() == list(range(20))
    assert written.geometry[3] is None
    np.testing.assert_array_equal(written.bounds, shapely.bounds(shapes))
    assert pyproj.Transformer.from_crs(written.crs, crs, always_xy=True).transform(7, 9) == pytest.approx(
        (7, 9)
    )


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_bytes_depend_on_neither_the_time_nor_the_temporary_name(tmp_path, suffix):
    contents = []
    for name in "first", "second! one":
        (tmp_path / name).mkdir()
        write_layer(layer_of(a=[1]), tmp_path / name / f"{name}{suffix}", f"out{suffix}", Notices())
        contents.append({part.suffix: part.read_bytes() for part in (tmp_path / name).iterdir()})
        time.sleep(0.002)
    assert contents[0] == contents[1]
    assert contents[0].get(".dbf", b"\3\x64\1\1")[1:4] == bytes([100, 1, 1])


@pytest.mark.parametrize("suffix", [".gpkg", ".fgb"])
def test_field_types_survive(tmp_path, suffix):
    columns = {
        "small": np.array([1, 0], "int16"),
        "big": np.array([2**62 + 1, 0]),
        "flag": np.array([True, False]),
        "single": np.array([0.1, 0], "float32"),
        "seen": np.array(["2020-01-02T03:04:05.678", "NaT"], "datetime64[ms]"),
    }
    if suffix == ".gpkg":
        columns["day"] = np.array(["2020-01-02", "NaT"], "datetime64[D]")
    source, target = tmp_path / "in.gpkg", tmp_path / f"out{suffix}"
    nulls = [np.array([False, True])] * len(columns)
    pyogrio.raw.write(
        source,
        shapely.to_wkb(BOXES[:2]),
        list(columns.values()),
        list(columns),
        nulls,
        geometry_type="Polygon",
        crs="EPSG:4326",
        gdal_tz_offsets={"seen": np.array([108, 0])},
    )
    assert not write(read(source)[0], target)
    assert list(pyogrio.read_info(target)["dtypes"]) == [str(array.dtype) for array in columns.values()]
    first, second = (record["properties"] for record in read(target)[0].records)
    assert (first["big"], first["single"], first["seen"]) == (2**62 + 1, 0.1, "2020-01-02T03:04:05.678+02:00")
    assert set(second.values()) == {None}


@pytest.mark.parametrize(("ids", "as_fids"), [([5, 9], True), ([9, 5], False), (["a", "b"], False)])
def test_ids_and_reserved_names_in_a_geopackage(tmp_path, ids, as_fids):
    layer = layer_of(fid=["x", "x"], geom=[1, 2], a=[1, 2], A=[3, 4])
    layer = replace(
        layer, records=[{"id": each, **record} for each, record in zip(ids, layer.records, strict=True)]
    )
    assert "'A' as 'A_2'" in write(layer, tmp_path / "out.gpkg")
    written = gpd.read_file(tmp_path / "out.gpkg", fid_as_index=True)
    assert list(written.index if as_fids else written["id"]) == ids
    assert written[["fid", "geom", "a", "A_2"]].to_numpy().tolist() == [["x", 1, 1, 3], ["x", 2, 2, 4]]


def test_a_shapefile_owns_up_to_what_it_cannot_hold(tmp_path):
    layer = layer_of(
        population_2020=[1], population=[2], text=["é" * 200], tiny=[1e-20], tags=[[1]], big=[2**62]
    )
    warnings = write(layer, tmp_path / "out.shp")
    for loss in "'population_2020' as 'populati_2'", "254 bytes in: 'text'", "in: 'tiny'", "'tags', 'big'":
        assert loss in warnings
    written = gpd.read_file(tmp_path / "out.shp").iloc[0]
    assert (written["population"], written["text"], written["big"]) == (2, "é" * 127, str(2**62))


def test_points_and_lines(tmp_path):
    shapes = [
        shapely.Point(1, 2),
        shapely.LineString([(0, 0), (1, 1)]),
        shapely.GeometryCollection(BOXES[:1]),
    ]
    layer = layer_of(a=[1, 2, 3]).with_shapes(shapes, pyproj.CRS(4326))
    for suffix in SUFFIXES[:3]:
        write(layer, tmp_path / f"out{suffix}")
        assert list(gpd.read_file(tmp_path / f"out{suffix}").geometry) == shapes
    with pytest.raises(OutputError, match="one kind of geometry"):
        write(layer, tmp_path / "out.shp")


def test_infinite_coordinates_are_refused(tmp_path):
    layer = layer_of(a=[1]).with_shapes([shapely.Point(np.inf, 0)], pyproj.CRS(4326))
    with pytest.raises(OutputError, match="feature 1"):
        write(layer, tmp_path / "out.geojson")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_write_that_runs_out_of_room_at_the_very_end_fails(tmp_path, suffix):
    resource = pytest.importorskip("resource")
    layer = layer_of(n=list(range(50)))
    write(layer, path := tmp_path / f"out{suffix}")
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (path.stat().st_size - 10, usual[1]))
    try:
        with pytest.raises((OSError, OutputError)):
            write(layer, path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
